import json
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner

import plants
import rtmatch
from rtmatch.cli import main


def demo(*arguments):
    return CliRunner().invoke(main, ["demo", *map(str, arguments)], catch_exceptions=False)


def parent_while_running(folder):
    """The parent's id of the process with this folder under /proc, or None once it has ended."""
    try:
        state, parent = (folder / "stat").read_text().rpartition(") ")[2].split()[:2]
    except OSError:
        return None
    return None if state == "Z" else int(parent)


@pytest.mark.parametrize("name", plants.NAMES)
def test_every_plant_follows_its_sine(name, tmp_path):
    facts = json.loads(demo(name, "--json", "-o", tmp_path).stdout)
    recipe = plants.make(name).recipe
    assert facts["rmse"] < 0.05 * recipe.amplitude[0]
    for timing in ("step_us", "round_trip_us"):
        assert 0 < facts[timing]["p50"] <= facts[timing]["p99"]
    run = rtmatch.read_run(tmp_path / "demo-run.csv")
    errors = (run.y - recipe.reference(len(run.y)))[
        recipe.period :, np.flatnonzero(recipe.amplitude)
    ]
    assert facts["rmse"] == pytest.approx(np.sqrt(np.mean(errors**2)))


def test_it_runs_in_any_folder_and_ends_by_naming_its_report(tmp_path, monkeypatch):
    (tmp_path / "plants.py").write_text("raise SystemExit('a file of the user')")
    (tmp_path / "rtmatch-demo").write_text("in the way")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    result = demo()
    assert "compiles" in result.stderr
    report = Path(result.stdout.splitlines()[-1].removeprefix("Report:").strip())
    assert "Demo: pendulum" in report.read_text()
    assert (tmp_path / "rtmatch-demo").read_text() == "in the way"


def test_an_unknown_plant_gets_a_suggestion():
    result = demo("pendulm")
    assert result.exit_code == 1
    assert "pendulum" in result.stderr


@pytest.mark.skipif(sys.platform != "linux", reason="finds the plant's process through /proc")
@pytest.mark.parametrize("name", ["SIGINT", "SIGKILL"])
def test_an_ended_demo_leaves_no_process(name, tmp_path, monkeypatch):
    monkeypatch.setenv("TMPDIR", str(tmp_path))
    command = [sys.executable, "-m", "rtmatch", "demo", "-o", tmp_path]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
        next(line for line in process.stderr if line.startswith("2/4"))
        others = Path("/proc").glob("[0-9]*")
        (plant,) = (other for other in others if parent_while_running(other) == process.pid)
        process.send_signal(getattr(signal, name))
        assert "Traceback" not in process.stderr.read()
    end = time.monotonic() + 60
    while parent_while_running(plant) and time.monotonic() < end:
        time.sleep(0.05)
    assert not parent_while_running(plant)
