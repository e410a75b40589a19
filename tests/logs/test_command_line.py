"""`rtmatch fit` on logs with bad samples."""

import json

import numpy as np
import pytest
from click.testing import CliRunner

from rtmatch.cli import main
from tests.logs.rig import HEATER, lines, write


@pytest.fixture
def fit(tmp_path):
    def fit(logs, *flags, code=0):
        usual = ["--terms", "1", "--lag", "1", "--json", "-o", tmp_path / "model.npz"]
        result = CliRunner().invoke(main, ["fit", *map(str, [*logs, *usual, *flags])])
        assert result.exit_code == code, result.output
        return result

    return fit


def test_a_wild_reading_is_named_by_its_line(tmp_path, fit):
    rows = lines("{t},{u},{y}")
    rows[10], rows[70] = "5.0,nan,nan", f"35.0,{HEATER[70]},-127"
    log = write(tmp_path / "log.csv", ["# oven", "time,heater,temp", *rows])
    assert "-127 at line 73;" in fit([log], "--inputs", "heater", "--outputs", "temp").stderr


def test_a_wild_reading_of_joined_logs_is_named_by_its_file(tmp_path, fit):
    rows = lines("{t},{y}")
    rows[70] = "35.0,-127"
    heater = write(tmp_path / "heater.csv", ["time,data", *lines("{t},{u}")[8:]])
    temp = write(tmp_path / "temp.csv", ["time,data", *rows])
    result = fit([heater, temp], "--inputs", "heater", "--outputs", "temp")
    assert f"-127 at line 72 of {temp};" in result.stderr


def test_a_recording_that_skipped_every_fifth_sample_is_fitted_and_scored(tmp_path, fit):
    heading = ["# rtmatch recording, version 1", "# sample_time: 0.5", "# channels: 1 1 0"]
    rows = [row for n, row in enumerate(lines("{t},{u},{y}")) if n % 5 != 4 or n % 8 == 0]
    log, model = write(tmp_path / "log.csv", [*heading, "time,u,y", *rows]), tmp_path / "model.npz"
    assert "marked as missing" in fit([log]).stderr
    result = CliRunner().invoke(main, ["simulate", str(model), str(log), "--json"])
    assert json.loads(result.stdout)["rmse"][0] < 0.05  # the noise is 0.02


def test_angles_go_by_name_or_as_they_were_chosen(tmp_path, fit):
    speed = np.tile(HEATER - 50, 2)
    rows = [f"{u:.1f},{y % 360:.1f}" for u, y in zip(speed, np.cumsum(speed) - speed, strict=True)]
    log = write(tmp_path / "log.csv", ["speed,Shaft (deg)", *rows])
    flags = ["--inputs", "1", "--outputs", "2", "--angles"]
    for angles in ("shaft", "2=deg", "Shaft=360"):
        assert json.loads(fit([log], *flags, angles).stdout)["angles"] == [360]
    assert "which is no output" in fit([log], *flags, "speed", code=1).stderr
