"""What differs between systems, tested on each."""

import socket

import pytest

import plants
import rtmatch
from rtmatch.link.serving.child import PlantProcess

LATE_IMPORT = """
import sys, time, plants

def make():
    time.sleep(0.2)  # by now, a thread waits for the end of the parent's pipe
    assert sys.stdin.read() == ""
    import scipy.linalg
    return plants.make("disk")
"""


def test_a_plant_may_use_standard_input_and_load_libraries_in_its_process(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "late.py").write_text(LATE_IMPORT, "utf-8")
    with PlantProcess("late:make") as plant:
        assert plant.stop()["samples"] == 0


def test_without_ipc_the_message_names_tcp(tmp_path, monkeypatch):
    monkeypatch.delattr(socket, "AF_UNIX", raising=False)
    with pytest.raises(rtmatch.LinkError, match="no ipc endpoints; use tcp://"):
        rtmatch.serve(plants.make("pendulum"), f"ipc://{tmp_path}/plant")
