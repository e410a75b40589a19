"""`match`, `simulate` and `report`, against a plant whose equation is known."""

import json
from pathlib import Path

import numpy as np
import pytest

import rtmatch
from rtmatch.control.stand_in import StandIn, at_rest
from rtmatch.runs.writer import RecordingWriter

pytestmark = pytest.mark.usefixtures("fitted")


def columns(name):
    return np.genfromtxt(name, delimiter=",", names=True)


def test_the_matched_input_gives_the_reference_on_the_plant(cli, plant):
    cli("match model.npz --reference sine:0.5,1 -o input.csv")
    table = columns("input.csv")
    scored = table["time"] >= 0
    wish = 0.5 * np.sin(2 * np.pi * table["time"][scored])
    assert plant(table["volts"])[scored] == pytest.approx(wish, abs=1e-9)


def test_a_constant_reference_takes_the_input_of_rest(cli):
    facts = json.loads(cli("match model.npz --reference 1 --steps 10 --json").stdout)
    assert facts["feasible"] and facts["time"][0] == 0
    assert facts["u"][0] == pytest.approx([0.5 + 0.2 * np.sin(1)])


def test_an_impossible_reference_fails_with_the_closest_input(cli):
    result = cli("match model.npz --reference 50 --steps 5 --initial log.csv", 1)
    assert "no input gives this reference" in result.stderr
    assert float(result.stdout.split(",")[-1]) == pytest.approx(50)


def test_a_free_run_scores_the_samples_after_the_warm_up(cli, write):
    log = columns("log.csv")
    write("other.csv", a=log["volts"], b=log["angle"] + 0.25 * (np.arange(300) >= 50))
    result = cli("simulate model.npz other.csv --inputs a --outputs b -o out.csv --json")
    assert json.loads(result.stdout)["rmse"] == pytest.approx([0.25])
    assert columns("out.csv")["angle_predicted"][50:] == pytest.approx(log["angle"][50:])


def test_a_step_response(cli, plant):
    cli("simulate model.npz --drive steps:0,1@1 -o out.csv")
    assert columns("out.csv")["angle"] == pytest.approx(plant(np.arange(20) >= 10), abs=1e-9)


def test_a_closed_loop_gives_a_log_for_fit_and_report(cli, plant):
    cli("simulate model.npz --reference steps:0,1@2,-3@4,0.5@6 --u-min -1 --u-max 1 -o run.csv")
    run = rtmatch.read_run("run.csv")
    assert run.y.ravel() == pytest.approx(plant(run.u.ravel()), abs=1e-9)
    assert (run.u.min(), run.y[-1, 0]) == pytest.approx((-1, 0.5), abs=1e-3)
    assert "Verdict: exact" in cli("fit run.csv --terms 'sin(angle)' --lag 2 -o again.npz").stdout
    cli("report run.csv")
    assert "Inputs and their limits" in Path("run.html").read_text()


def test_a_fit_report_holds_the_verdict(cli):
    cli("report model.npz log.csv")
    assert "0.2*sin(angle[-1])" in Path("model.html").read_text()


def test_a_schedule_reaches_the_model(cli, write):
    u, p = np.random.default_rng(0).uniform(1, 2, (2, 100))
    write("lpv.csv", u=u, gain=p, y=np.r_[0, (u * p)[:-1]])
    cli("fit lpv.csv --inputs u --outputs y --scheduling gain --terms gain*u --lag 1")
    assert "--schedule" in cli("match model.npz --reference 3", 1).stderr
    facts = json.loads(cli("match model.npz --reference 3 --schedule 2 --json").stdout)
    assert facts["u"][0] == pytest.approx([1.5])


def test_a_stand_in_with_feedthrough_is_measured_after_its_input():
    u = np.random.default_rng(0).normal(size=50)
    model = rtmatch.fit(u, 2 * u, [], 1, feedthrough=True)
    plant = StandIn(model, at_rest(model, np.empty(0), u=np.ones(1)), np.empty((1, 0)))
    assert plant.measure() == pytest.approx([2])
    plant.apply(np.array([3.0]))
    assert plant.measure() == pytest.approx([6])


def test_a_recording_is_never_written_over(cli):
    with RecordingWriter("rig.csv", [["u"], ["y"], []], 0.1) as writer:
        writer.append([[0, 1, 2]])
    assert "is a recording" in cli("match model.npz --reference 1 -o rig.csv", 1).stderr
    assert Path("rig.csv").read_text().endswith("0,1.0,2.0\n")
