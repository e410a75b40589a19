"""`rtmatch record` against plants in other processes."""

import json
import signal
import subprocess
import sys
import time

import numpy as np
import pytest
from click.testing import CliRunner

import plants
import rtmatch
from rtmatch.cli import main
from rtmatch.experiment.excitation import SHAPES
from rtmatch.link.client import Client
from rtmatch.link.serving.child import PlantProcess


def served(name):
    return PlantProcess(name, "--deadline", "inf")


def record(plant, log, flags=""):
    arguments = ["record", "--connect", plant.endpoint, "--timeout", "60", "-o", str(log)]
    return CliRunner().invoke(main, [*arguments, *flags.split()], catch_exceptions=False)


def rows_of(log):
    return np.loadtxt(log, delimiter=",", skiprows=4, ndmin=2)


def assert_is_a_run_of(name, rows):
    twin = plants.make(name)
    for row in rows:
        u, y = np.split(row[1:], [twin.n_inputs])
        np.testing.assert_array_equal(y[: twin.n_outputs], twin.measure())
        twin.apply(u)


def input_in_force(plant):
    with Client(plant.endpoint, timeout=60) as client:
        client.claim()
        return client.receive().applied.tolist()


@pytest.fixture(scope="module")
def idle_tanks():
    with served("four-tanks") as plant:
        yield plant
        assert plant.stop()["samples"] == 0


@pytest.mark.parametrize("shape", SHAPES)
def test_fit_finds_the_plant_in_the_log(shape, tmp_path):
    log, model = tmp_path / "log.csv", tmp_path / "model.npz"
    with served("lpv") as plant:
        flags = f"--signal {shape} --samples 200 --u-min -1 --u-max 0.5 --inputs volts --json"
        result = record(plant, log, flags)
    assert (result.exit_code, json.loads(result.stdout)["samples"]) == (0, 200)
    rows = rows_of(log)
    assert_is_a_run_of("lpv", rows)
    assert -1 <= rows[:, 1].min() < -0.7 < 0.2 < rows[:, 1].max() <= 0.5
    CliRunner().invoke(main, ["fit", str(log), "--terms=p1*y1,p1*volts", "--lag=2", f"-o{model}"])
    fitted = rtmatch.load(model)
    assert fitted.exact
    assert fitted.sample_time == 0.02


def test_the_envelope_stops_the_experiment_and_keeps_the_log(tmp_path):
    log = tmp_path / "log.csv"
    with served("pendulum") as plant:
        result = record(plant, log, "--u-min 3 --u-max 6 --y-max 0.5")
        assert input_in_force(plant) == [0]
    assert result.exit_code == 1
    assert "outside its envelope of -inf to 0.5" in result.stderr
    rows = rows_of(log)
    assert_is_a_run_of("pendulum", rows)
    assert rows[:-1, 2].max() <= 0.5 < rows[-1, 2]


def test_a_plant_that_starts_outside_the_envelope_is_not_excited(tmp_path):
    old, new = tmp_path / "old.csv", tmp_path / "new.csv"
    old.write_text("last week's")
    with served("pendulum") as plant:
        for log in (old, new):
            assert "after 0 samples" in record(plant, log, "--y-min 1 --overwrite").stderr
    assert old.read_text() == "last week's"
    assert not new.exists()


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_loses_nothing(number, tmp_path):
    log = tmp_path / "log.csv"
    with served("pendulum") as plant:
        flags = ["--connect", plant.endpoint, "-o", log, "--samples=1000000", "--u-min=1", "--json"]
        command = [sys.executable, "-m", "rtmatch", "record", "--timeout=60", *flags]
        with subprocess.Popen(command, stdout=subprocess.PIPE) as process:
            while process.poll() is None and not (log.exists() and log.stat().st_size > 2000):
                time.sleep(0.02)
            process.send_signal(number)
            facts = json.load(process.stdout)
        assert process.returncode == 128 + number
        assert input_in_force(plant) == [0]
        # The two samples more are those under the safe input, one after each release.
        assert plant.stop()["samples"] - 2 == facts["samples"] == len(rows_of(log))
    assert_is_a_run_of("pendulum", rows_of(log))


def test_a_dry_run_says_how_many_samples_are_needed(idle_tanks, tmp_path):
    flags = "--dry-run --expect-lag 1 --expect-terms 4 --hold 10 --u-max 150,80 --json"
    result = record(idle_tanks, tmp_path / "log.csv", flags)
    plan = json.loads(result.stdout)
    assert (plan["minimum"], plan["planned"]) == (17, 1700)  # 17 is the paper's figure
    assert plan["u_max"] == [100, 80]
    assert "the plant accepts" in result.stderr
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--u-min 200", "no room to excite"),
        ("--u-min 5 --u-max 5", "no room to excite"),
        ("--u-max 1,2,3", "one a channel"),
        ("--y-max nan", "NaN"),
        ("--y-min 3 --y-max 2", "not below"),
        ("--du-max 0", "above 0"),
        ("--inputs pump", "has 1 names, and the plant 2"),
        ("--inputs a,Y1", "a name of its own"),
        ("--inputs 1,2", "a letter"),
    ],
)
def test_bad_settings_leave_the_plant_alone(idle_tanks, tmp_path, flags, message):
    result = record(idle_tanks, tmp_path / "log.csv", flags)
    assert result.exit_code == 1
    assert message in result.stderr


def test_an_older_log_is_not_replaced_unasked(idle_tanks, tmp_path):
    log = tmp_path / "log.csv"
    log.write_text("last week's")
    assert "--overwrite" in record(idle_tanks, log).stderr
    assert log.read_text() == "last week's"
