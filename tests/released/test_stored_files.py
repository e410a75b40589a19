"""What release 0.1.0 stored opens whole."""

import pickle
import shutil
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner

import plants
import rtmatch
from rtmatch.cli import main

SAMPLES = Path(__file__).parent / "samples"
MODELS = ["bilinear", "disk_automatic", "four_tanks_noisy", "lpv", "pendulum", "pendulum_noisy"]


def unpickled(name):
    return pickle.loads((SAMPLES / f"{name}.pickle").read_bytes())


def assert_same_free_run(model, name):
    with np.load(SAMPLES / "free_runs.npz") as stored:
        u, y, p, expected = (stored.get(f"{name}.{key}") for key in ("u", "y", "p", "free_run"))
    free_run = model.simulate(u[30:], u[:30], y, p)
    np.testing.assert_allclose(free_run, expected, rtol=1e-9, atol=1e-9)


@pytest.mark.parametrize("name", MODELS)
def test_a_model_file_gives_its_free_run_also_when_saved_again(name, tmp_path):
    model = rtmatch.load(SAMPLES / f"{name}.npz")
    assert_same_free_run(model, name)
    model.save(tmp_path / "again.npz")
    again = rtmatch.load(tmp_path / "again.npz")
    assert_same_free_run(again, name)
    assert again.findings == model.findings and again.findings["verdict"]["grade"]


@pytest.mark.parametrize("name", MODELS)
def test_a_model_file_still_gets_its_page(name, tmp_path):
    arguments = ["report", str(SAMPLES / f"{name}.npz"), "-o", str(tmp_path / "page.html")]
    assert CliRunner().invoke(main, arguments).exit_code == 0
    assert "Verdict" in (tmp_path / "page.html").read_text("utf-8")


def test_a_pickled_model_gives_its_free_run():
    assert_same_free_run(unpickled("model"), "pendulum")


def test_a_pickled_controller_goes_on_where_it_settled():
    controller = unpickled("controller")
    plant, twin = plants.make("pendulum"), rtmatch.Controller(controller.model)
    for _ in range(300):
        plant.apply(holding := twin.step(plant.measure(), 0.5))
    assert controller.step(plant.measure(), 0.5) == pytest.approx(holding, rel=1e-4)
    run = rtmatch.closed_loop(controller, plant, 0.8, steps=200)
    assert run.y[-1] == pytest.approx([0.8], abs=1e-4)


def test_a_recording_and_a_run_log_give_their_rows():
    rows = np.loadtxt(SAMPLES / "recording.csv", delimiter=",", skiprows=4)
    log = rtmatch.read_log(SAMPLES / "recording.csv", ["u1"], ["y1"], ["p1"])
    assert np.array_equal(np.hstack([*log.u, *log.y, *log.p]), rows[:, 1:])
    rows = np.loadtxt(SAMPLES / "run.csv", delimiter=",", skiprows=6, usecols=range(5))
    run = rtmatch.read_run(SAMPLES / "run.csv")
    assert np.array_equal(np.column_stack([run.time, run.reference, run.y, run.u, run.p]), rows)
    assert (run.sample_time, run.u_max[0], run.statuses[0]) == (0.02, 2.0, "ok")


def test_a_settings_file_still_runs(tmp_path, monkeypatch):
    for name in ("settings.toml", "pendulum.npz"):
        shutil.copy(SAMPLES / name, tmp_path)
    monkeypatch.chdir(tmp_path)
    result = CliRunner().invoke(main, ["simulate", "--config", "settings.toml", "-o", "run.csv"])
    assert result.exit_code == 0, result.output
    run = rtmatch.read_run("run.csv")
    assert len(run.u) == 200 and run.y[-1] == pytest.approx([1.0], abs=1e-3)
