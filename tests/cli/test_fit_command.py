import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import rtmatch
from rtmatch.cli import COMMANDS

FIT = "fit log.csv --inputs volts --outputs angle"
RANDOM = np.random.default_rng(1).uniform(-1, 1, (2, 200))


def test_help_imports_no_numba():
    command = [sys.executable, "-X", "importtime", "-m", "rtmatch", "--help"]
    result = subprocess.run(command, capture_output=True, text=True, check=True)
    assert all(name in result.stdout for name in COMMANDS)
    assert "click" in result.stderr and "numba" not in result.stderr


def test_fit_prints_the_equation_and_the_verdict(fitted):
    assert "angle = 1*volts[-2] + 0.5*angle[-1] - 0.2*sin(angle[-1])" in fitted.stdout
    assert "Verdict: exact" in fitted.stdout
    assert rtmatch.load("model.npz").sample_time == 0.1


def test_columns_alone_are_enough(cli, fitted):
    facts = json.loads(cli(f"{FIT} --json").stdout)
    assert (facts["terms"], facts["verdict"]["grade"]) == (["sin(angle)"], "exact")


def test_several_logs_are_not_joined(cli, plant, write):
    for name, u in zip(("a.csv", "b.csv"), RANDOM, strict=True):
        write(name, u=u, y=plant(u))
    line = "fit a.csv b.csv --inputs 1 --outputs 2 --terms 'sin(y), max(y, 9)' --lag 2 --json"
    facts = json.loads(cli(line).stdout)
    assert (facts["samples"], facts["verdict"]["grade"]) == (400, "exact")


def test_a_repeated_flag_adds_columns(cli, plant, write):
    write("log.csv", a=RANDOM[0], b=RANDOM[1], y=plant(RANDOM.sum(axis=0)))
    result = cli("fit log.csv --inputs a --inputs b --outputs y --terms none --lag 2 --json")
    assert json.loads(result.stdout)["inputs"] == ["a", "b"]


def test_an_output_map(cli, plant, write):
    write("log.csv", u=RANDOM[0], y=np.exp(plant(RANDOM[0])))
    line = "fit log.csv --inputs u --outputs y --terms 'sin(y1)' --lag 2 --output-map 'log(y)'"
    assert "Verdict: exact" in cli(f"{line} --output-map-inverse 'exp(z1)'").stdout
    assert rtmatch.load("model.npz").output_map is not None


def test_scheduling_input_map_and_feedthrough(cli, write):
    u, p = RANDOM
    write("log.csv", volts=u, speed=p, angle=2 * p * u**3)
    cli(
        f"{FIT} --scheduling speed --h volts**3 --h-inverse 'cbrt(h1)' --terms speed*h1 "
        "--feedthrough --lag 1"
    )
    assert str(rtmatch.load("model.npz")).endswith("angle = 2*speed*h1")


def test_a_candidate_joins_the_search(cli, write):
    u, y = RANDOM[0], np.zeros(200)
    for t in range(1, 200):
        y[t] = u[t - 1] + 0.5 * np.cos(7.3 * y[t - 1])
    write("log.csv", volts=u, angle=y)
    facts = json.loads(cli(f"{FIT} --candidates 'cos(7.3*angle)' --json").stdout)
    assert facts["terms"] == ["cos(7.3*angle)"]


def test_a_gap_gets_a_notice(cli, plant, write):
    y = plant(RANDOM[0])
    y[80] = np.nan
    write("log.csv", volts=RANDOM[0], angle=y)
    assert "Notice: log.csv: left out 1 row" in cli(f"{FIT} --terms none --lag 2").stderr


def test_an_idle_input_is_refused_by_name(cli, write):
    write("log.csv", volts=np.ones(200), angle=RANDOM[0])
    assert "volts never moves" in cli(FIT, 1).stderr


@pytest.mark.parametrize(
    ("line", "code", "cause"),
    [
        ("fti", 2, "did you mean 'fit'"),
        ("fit log.csv", 1, "2 'volts', 3 'angle'"),
        ("fit absent.csv --inputs 1 --outputs 2", 2, "does not exist"),
        (f"{FIT} --terms 'sin(angel)'", 1, "angel"),
        (f"{FIT} --terms '0,5*angle'", 2, "decimal comma"),
        (f"{FIT} --lag many", 2, "whole number"),
        (f"{FIT} --lag 100000", 1, "to 200"),
        (f"{FIT} --rows 1-50", 2, ":5000"),
        (f"{FIT} --sample-time 0", 1, "above 0"),
        (f"{FIT} -o ./log.csv", 1, "also an input"),
        (f"{FIT} -o absent/model.npz", 1, "create the folder"),
        ("match model.npz --reference 1 -o model.npz", 1, "also an input"),
        ("match model.npz --reference log.csv -o log.csv", 1, "also an input"),
        ("match model.npz --reference 1 --initial log.csv -o log.csv", 1, "also an input"),
        ("match model.npz --reference 1 --schedule 2", 1, "no scheduling signal"),
        ("match log.csv --reference 1", 1, "log.csv"),
        ("simulate model.npz log.csv -o log.csv", 1, "also an input"),
        ("simulate model.npz", 2, "give one of these"),
        ("simulate model.npz log.csv --u-max 1", 2, "--u-max has no effect"),
        ("simulate model.npz log.csv --time-unit ms", 1, "the model every 0.1 s"),
        ("simulate model.npz log.csv --inputs 1,2", 1, "the model takes 1"),
        ("simulate model.npz log.csv --warm-up 300", 1, "longer log"),
        ("report model.npz log.csv -o log.csv", 1, "also an input"),
        ("report model.npz -o log.csv", 1, "ending in .html"),
        ("report log.csv", 1, "not a run log"),
        ("report log.csv model.npz", 1, "a model and then its logs"),
    ],
)
def test_a_mistake_is_named_and_changes_no_file(cli, fitted, line, code, cause):
    before = {name: Path(name).read_bytes() for name in os.listdir()}
    assert cause in cli(line, code).stderr
    assert {name: Path(name).read_bytes() for name in os.listdir()} == before


def test_a_fault_of_our_own_is_one_line_unless_asked(cli, fitted, monkeypatch):
    monkeypatch.setattr(rtmatch, "fit", lambda *_, **__: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        cli(FIT)
    monkeypatch.delenv("RTMATCH_DEBUG")
    assert "RTMATCH_DEBUG=1" in cli(FIT, 1).stderr
