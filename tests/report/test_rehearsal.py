"""The rehearsal on a fit's page, and the prediction beside it."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.signal import lfilter

import rtmatch
from rtmatch.model.recording import as_recordings
from rtmatch.report.prediction import predict
from rtmatch.report.rehearsal import rehearse, settling_samples

U = np.random.default_rng(0).normal(size=400)


def first_order(pole, gain=0.5):
    """A recording of y(t) = pole y(t - 1) + gain u(t - 1), under feedback."""
    y = lfilter([0, gain], [1, -0.5], U)
    return U - (pole - 0.5) / gain * y, y


@pytest.mark.parametrize("pole", [0.8, 1.0, 1.2])
def test_the_rehearsal_obeys_the_plant_and_both_steps_settle(pole):
    u, y = first_order(pole)
    run = rehearse(rtmatch.Controller(rtmatch.fit(u, y, [], 1)))
    load = run.load * (np.arange(len(run.u)) >= run.loaded)[:, None]
    assert run.y[1:] == pytest.approx(pole * run.y[:-1] + 0.5 * (run.u + load)[:-1], abs=1e-8)
    assert run.reference[run.stepped] - run.reference[0] == pytest.approx(0.5 * y.std(), rel=0.01)
    for errors in np.split((run.y - run.reference)[run.stepped :, 0], [run.loaded - run.stepped]):
        assert 0 < settling_samples(errors) < len(errors)


def test_with_more_outputs_than_inputs_the_setpoint_can_be_reached():
    y = np.column_stack([lfilter([0, 0.5], [1, -0.5], U), lfilter([0, -0.6], [1, -0.8], U)])
    run = rehearse(rtmatch.Controller(rtmatch.fit(U, y, [], 1)))
    step = run.reference[-1] - run.reference[0]
    assert step[1] / step[0] == pytest.approx(-3)  # the ratio of the two gains


def test_settling_is_counted_to_the_last_large_error():
    assert settling_samples(np.array([1, 0.5, 0.01, -0.2, 0.04, 0])) == 4
    assert settling_samples(np.array([1, 0.01, 0.5])) is None


def test_a_wrapped_angle_is_predicted_through_its_jumps():
    angle = lfilter([0, 0.3], [1, -1.5, 0.5], U)
    wrapped = (angle + np.pi) % (2 * np.pi) - np.pi
    assert np.abs(np.diff(wrapped)).max() > np.pi
    model = replace(rtmatch.fit(U, angle, [], 2), angles=(2 * np.pi,))
    assert predict(model, as_recordings(U, wrapped, None), restart=1).rmse[0] < 1e-8
