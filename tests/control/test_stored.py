"""A pickled controller goes on under other kernels than those that stored it."""

import pickle
from pathlib import Path

import numpy as np
import pytest

import rtmatch
from rtmatch.control import stored
from tests.control.rigs import Rig, dead_time, linear_model

# Made by `settled_under_a_load`.
SAMPLE = Path(__file__).parent / "samples" / "controller-v2.pickle"
LOAD = 0.2


def settled_under_a_load():
    controller = rtmatch.Controller(linear_model(dead_time), max_sensitivity=1.5, u_min=-1, u_max=1)
    rig = Rig(dead_time)
    rig.load = LOAD
    rtmatch.closed_loop(controller, rig, 0.5, 400)
    return controller


def test_a_pickle_of_version_2_holds_its_plant_without_a_bump():
    controller, rig = pickle.loads(SAMPLE.read_bytes()), Rig(dead_time, y0=0.5, u0=0.5)
    rig.load = LOAD
    assert (controller.max_sensitivity, controller.u_max) == (1.5, 1)
    assert controller.margins.sensitivity == pytest.approx(1.5, abs=0.03)
    assert rtmatch.closed_loop(controller, rig, 0.5, 30).u == pytest.approx(0.3, abs=1e-6)
    assert rtmatch.closed_loop(controller, rig, -0.2, 60).y[-1] == pytest.approx(-0.2, abs=1e-3)


def test_other_kernels_go_on_from_the_middle_of_a_transient(monkeypatch):
    controller, rig = settled_under_a_load(), Rig(dead_time, y0=0.5, u0=0.5, noise=0.005)
    rtmatch.closed_loop(controller, rig, -0.4, 12)
    content = pickle.dumps(controller)
    monkeypatch.setattr(stored, "SOURCES", b"other")
    twin = pickle.loads(content)
    run = rtmatch.closed_loop(controller, rig, -0.4, 50)
    assert np.array([twin.step(y, -0.4) for y in run.y]) == pytest.approx(run.u, abs=1e-6)


def test_a_newer_version_is_refused(monkeypatch):
    monkeypatch.setattr(stored, "VERSION", 1)
    with pytest.raises(rtmatch.RtmatchError, match=r"version 2.*upgrade rtmatch"):
        pickle.loads(SAMPLE.read_bytes())
