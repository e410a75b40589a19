"""The search on noisy recordings, with odd ones among them."""

import json

import numpy as np
import pytest
from scipy.signal import lfilter

import plants
import rtmatch
from tests.selection.rigs import RIGS

pytestmark = pytest.mark.filterwarnings("ignore::rtmatch.RtmatchWarning")

U, NOISE = np.random.default_rng(0).normal(size=(2, 600))
Y = lfilter([0, 0.5, 0.2], [1, -1.2, 0.5], U) + 0.02 * NOISE


def impulse_error(model, numerator=(0, 0.5, 0.2), denominator=(1, -1.2, 0.5), gain=1.0):
    pulse, rest = np.eye(60)[0], np.zeros(model.past)
    response = model.simulate(pulse, rest, rest) - model.simulate(0 * pulse, rest, rest)
    return np.abs(response[:, 0] / gain - lfilter(numerator, denominator, pulse)).max()


@pytest.mark.parametrize("seed", range(3))
def test_a_linear_plant_under_a_drifting_load_gets_no_nonlinear_term(seed):
    u, y, _ = RIGS["linear-drifting"].record(seed)
    assert set(rtmatch.fit(u, y).terms) <= {"1"}


@pytest.mark.parametrize("name", ["lpv", "bilinear"])
def test_true_terms_through_noise(name):
    plant = plants.make(name, noise=0.02)
    u, y, p = plants.record(plant, 1000)
    model = rtmatch.fit(u, y, p=p, h=plant.recipe.h, h_inverse=plant.recipe.h_inverse)
    assert sorted(model.terms) == sorted(plant.recipe.terms)


def test_a_candidate_is_found_through_noise():
    y = np.zeros(600)
    for t in range(1, 600):
        y[t] = 0.5 * y[t - 1] + U[t - 1] + 0.4 * np.sin(3 * y[t - 1]) / 3
    model = rtmatch.fit(U, y + 0.002 * NOISE, candidates=["sin(3*y1)", "atan(y1)"])
    assert model.terms == ["sin(3*y1)"]


@pytest.mark.parametrize(("step_at", "delay"), [(5, 15), (50, 9)])
def test_dead_time_from_one_step(step_at, delay):
    u = 1.0 * (np.arange(600) >= step_at)
    y = 20 + lfilter([0] * delay + [0.05], [1, -0.95], u) + 0.005 * NOISE
    assert rtmatch.fit(u, y).findings["verdict"]["delays"] == {"u1": delay}


def test_what_is_given_stays():
    model = rtmatch.fit(U, Y, lag=5)
    assert (model.lag, model.terms) == (5, [])
    model = rtmatch.fit(U, Y, terms=["y1**2"])
    assert model.terms == ["y1**2"]
    assert impulse_error(model) < 0.01


def test_without_refinement():
    assert impulse_error(rtmatch.fit(U, Y, refine=False)) < 0.01


def test_recordings_are_not_joined():
    order = np.random.default_rng(0).permutation(20)
    model = rtmatch.fit(list(U.reshape(20, 30)[order]), list(Y.reshape(20, 30)[order]))
    assert impulse_error(model) < 0.01
    assert model.findings["verdict"]["held_out"]["model"][0] < 0.03


def test_units_do_not_matter():
    model = rtmatch.fit(1e6 * U, 1e-9 * Y)
    assert model.terms == []
    assert model.coefficients[0, 1, 0] == pytest.approx(0.5e-15, rel=0.01)


def test_feedthrough():
    model = rtmatch.fit(U, Y + U, feedthrough=True)
    assert impulse_error(model, (1, -0.7, 0.7)) < 0.01


def test_an_output_that_never_moves_harms_no_other():
    model = rtmatch.fit(U, np.c_[Y, np.full(600, 2.0)])
    assert model.findings["verdict"]["held_out"]["model"] == pytest.approx([0.02, 0], abs=0.004)


@pytest.mark.parametrize("samples", [6, 15, 25, 60])
def test_a_short_recording_gets_a_model_and_a_verdict(samples):
    model = rtmatch.fit(U[:samples], Y[:samples])
    assert np.isfinite(model.coefficients).all()
    assert set(model.terms) <= {"1"}
    json.dumps(model.findings, allow_nan=False)


def test_progress_rises_to_one_and_results_repeat():
    calls = []
    model = rtmatch.fit(U, Y, progress=lambda stage, share: calls.append(share))
    assert len(set(calls)) > 10
    assert calls == sorted(calls)
    assert (calls[0], calls[-1]) == (0, 1)
    np.testing.assert_array_equal(model.coefficients, rtmatch.fit(U, Y).coefficients)


@pytest.mark.parametrize(
    ("candidate", "cause"),
    [("u1**2", "not affine"), ("sqrt(y1)", "not finite"), ("sin(z)", "unknown name")],
)
def test_a_bad_candidate_is_refused(candidate, cause):
    with pytest.raises(rtmatch.RtmatchError, match=cause):
        rtmatch.fit(U, Y, candidates=[candidate])
