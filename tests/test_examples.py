"""Each script in docs/examples runs as a user would run it, and ends where its physics says."""

import os
import re
import socket
import subprocess
import sys
from pathlib import Path

import pytest

import rtmatch

ROOT = Path(__file__).parents[1]

# Python loads this in each of an example's processes. Left alone, Dask can look for a route out.
LOOPBACK_ONLY = """
import sys

def refuse_other_hosts(event, arguments):
    if event in ("socket.bind", "socket.connect") and isinstance(arguments[1], tuple):
        assert arguments[1][0] in ("127.0.0.1", "::1"), f"{event} to {arguments[1]}"

sys.addaudithook(refuse_other_hosts)
"""


@pytest.fixture
def numbers_printed(tmp_path):
    """Run an example, and return the numbers of each line that it prints."""
    (tmp_path / "sitecustomize.py").write_text(LOOPBACK_ONLY, "utf-8")

    def run(name, *arguments):
        result = subprocess.run(
            [sys.executable, ROOT / "docs" / "examples" / name, *arguments],
            cwd=tmp_path,
            env=os.environ | {"PYTHONPATH": f"{tmp_path}{os.pathsep}{ROOT}"},
            capture_output=True,
            text=True,
        )
        assert result.returncode == 0, result.stderr
        assert "RtmatchWarning" not in result.stderr
        lines = result.stdout.splitlines()
        return [[float(n) for n in re.findall(r"\b\d+(?:\.\d+)?", line)] for line in lines]

    return run


def test_own_arrays(numbers_printed):
    *_, (error,), (level, flow) = numbers_printed("own_arrays.py")
    assert error < 2 * 0.002  # the sensor's noise
    assert (level, flow) == pytest.approx((2.25, 2.25**0.5), abs=0.005)


def test_own_plant(numbers_printed):
    ((temperature, power),) = numbers_printed("own_plant.py")
    assert (temperature, power) == pytest.approx((900, 1e-10 * (900**4 - 293**4)), abs=0.1)


def test_over_the_link(numbers_printed, tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    assert numbers_printed("over_the_link.py", f"tcp://127.0.0.1:{port}") == [[0.5, 300]]
    assert len(rtmatch.read_run(tmp_path / "run.csv").y) == 300


def test_monte_carlo(numbers_printed):
    pytest.importorskip("distributed")
    ((loops, median, worst),) = numbers_printed("monte_carlo.py")
    assert loops == 100
    assert 0 < median < worst < 0.01  # 2% of the setpoint
