"""`model_mismatch` comes soon after a fault, and never in ordinary work."""

import numpy as np
import pytest

import rtmatch
from tests.control import rigs
from tests.control.rigs import Rig, jumps, linear_model

LAWS = [rigs.two_lags, rigs.dead_time, rigs.inverse_response, rigs.integrator]
FAULT = 200
STEPS = jumps([0.2, 0.2, -0.3, 0.1, 0.4, 0.0], 100)


def alarms(law, actuator, reference=STEPS, seed=0):
    """The samples with a mismatch, counted from the fault."""
    controller = rtmatch.Controller(linear_model(law), u_min=-1, u_max=1)
    rig, raised = Rig(law, noise=0.005, seed=seed), []
    for t, setpoint in enumerate(reference):
        u = controller.step(rig.measure(), setpoint)
        raised.append(controller.status == "model_mismatch")
        rig.apply(u if t < FAULT else actuator(t - FAULT, u, rig.u[0], controller))
    return np.flatnonzero(raised) - FAULT


FAULTS = {
    "reversed": (lambda t, u, last, controller: -u, 30),
    "stuck": (lambda t, u, last, controller: last, 30),
    "failed to a value": (lambda t, u, last, controller: 0 * u + 0.5, 60),
}


@pytest.mark.parametrize("fault", FAULTS)
@pytest.mark.parametrize("law", LAWS)
def test_a_faulty_actuator_is_reported_soon(law, fault):
    actuator, soon = FAULTS[fault]
    assert 0 < alarms(law, actuator)[0] <= soon


@pytest.mark.parametrize("law", LAWS)
def test_a_growing_oscillation_is_reported_while_it_is_small(law):
    controller = rtmatch.Controller(linear_model(law), u_min=-1, u_max=1)
    gain = 1.2 * controller.margins.gain
    run = rtmatch.closed_loop(controller, Rig(lambda y, u: law(y, gain * u), noise=0.005), 0, 600)
    first = list(run.statuses).index("model_mismatch")
    assert np.abs(run.y[:first]).max() < controller.model.y_range.std


@pytest.mark.parametrize("law", LAWS)
def test_the_status_clears_after_a_repair(law):
    raised = alarms(law, lambda t, u, *_: -u if t < 40 else u, np.r_[STEPS, STEPS])
    assert raised[-1] < 400


ORDINARY = {
    "load steps": (lambda t, u, *_: u + 0.4 * (-1) ** (t // 130), STEPS),
    "a drifting load": (lambda t, u, *_: u + 0.001 * t, STEPS),
    "half as much gain again": (lambda t, u, *_: 1.5 * u, STEPS),
    "setpoints out of reach": (lambda t, u, *_: u - 0.3, 10 * STEPS),
}


@pytest.mark.parametrize("work", ORDINARY)
@pytest.mark.parametrize("law", LAWS)
def test_ordinary_work_is_never_reported(law, work):
    assert not any(alarms(law, *ORDINARY[work], seed).size for seed in range(2))
