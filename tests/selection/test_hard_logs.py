"""Logs under feedback, under a drifting load and through curves, from plants that are known."""

import numpy as np
import pytest
from scipy.signal import lfilter

import rtmatch

pytestmark = pytest.mark.filterwarnings("ignore::rtmatch.RtmatchWarning")
SAMPLES = 1500


def levels(rng, hold, size=1.0):
    return size * np.repeat(rng.uniform(-1, 1, SAMPLES), hold)[:SAMPLES]


def under_pi(seed, pole, gain, kp, ki, dither=0.0, setpoints=0.0, drift=0.0, delay=1, digits=12):
    """y(t) = pole y(t - 1) + gain (u(t - delay) + load), read with a noise of 0.02."""
    rng = np.random.default_rng(seed)
    r, extra = levels(rng, 60, setpoints), levels(rng, 3, dither)
    load, noise = drift * rng.normal(size=SAMPLES).cumsum(), 0.02 * rng.normal(size=SAMPLES)
    u, y, x, integral = np.zeros(SAMPLES), np.zeros(SAMPLES), 0.0, 0.0
    for t in range(SAMPLES):
        y[t] = x + noise[t]
        integral += ki * (r[t] - y[t])
        u[t] = kp * (r[t] - y[t]) + integral + extra[t]
        x = pole * x + gain * (u[max(t + 1 - delay, 0)] + load[t])
    return u.round(digits), y.round(digits)


def response_of(model):
    return model.findings["verdict"]["responses"][0]


@pytest.mark.parametrize(
    ("pole", "kind", "drift"),
    [(0.9, "stable", 0), (0.9, "stable", 0.02), (1, "integrating", 0), (1.05, "unstable", 0.01)],
)
@pytest.mark.parametrize("seed", range(2))
def test_feedback_and_drift_leave_the_laws_unbiased(pole, kind, drift, seed):
    model = rtmatch.fit(*under_pi(seed, pole, 0.1, 3, 0.2, dither=0.5, setpoints=1, drift=drift))
    rest = np.zeros(model.past)
    step = model.simulate(np.ones(10), rest, rest) - model.simulate(np.zeros(10), rest, rest)
    np.testing.assert_allclose(step[:, 0], lfilter([0, 0.1], [1, -pole], np.ones(10)), rtol=0.04)
    assert response_of(model)["kind"] == kind
    assert model.noise_model.sensor[0] == pytest.approx(0.02, rel=0.15)
    # A load that explains most of the output's movement may earn a caution.
    assert model.findings["verdict"]["control"] in ("ready", "caution")[: 2 if drift else 1]


@pytest.mark.parametrize(
    "loop",
    [
        {"pole": 0.95, "gain": 0.04, "kp": 4, "ki": 0.3, "drift": 0.05},
        {"pole": 0.9, "gain": 0.1, "kp": 1, "ki": 0.05, "drift": 0.02, "delay": 6, "digits": 3},
        {"pole": 1.03, "gain": 0.1, "kp": 3, "ki": 0.1, "digits": 2},
        {"pole": 0.8, "gain": -0.5, "kp": -0.7, "ki": 0.0, "drift": 0.03, "digits": 4},
    ],
)
@pytest.mark.parametrize("structure", [{}, {"terms": [], "lag": 2}])
def test_a_log_at_one_setpoint_without_dither_is_unfit(loop, structure):
    verdict = rtmatch.fit(*under_pi(0, **loop), **structure).findings["verdict"]
    assert verdict["control"] == "unfit"
    assert "feedback" in verdict["reasons"][0]
    assert "--dither" in verdict["advice"][0]
    assert not any("Close the loop" in line for line in verdict["advice"])


def test_a_long_dead_time_is_found():
    rng = np.random.default_rng(0)
    u = np.repeat(rng.uniform(-1, 1, 300), 10)
    y = lfilter([0] * 181 + [0.2], [1, -0.9], u) + 0.02 * rng.normal(size=len(u))
    response = response_of(rtmatch.fit(u, y))
    assert (response["dead_time"], response["gain"]) == (180, pytest.approx(2, rel=0.02))
    assert response["gain_range"][0] < 2.02 and response["gain_range"][1] > 1.98


def test_no_dead_time_outlasts_the_recordings():
    u, noise = np.random.default_rng(0).normal(size=(2, 1500))
    y = lfilter([0, 0.5, 0.2], [1, -1.2, 0.5], u) + 0.02 * noise
    assert rtmatch.fit(list(u.reshape(-1, 5, 1)[:, :4]), list(y.reshape(-1, 5, 1)[:, :4])).lag < 4


CURVED = {
    "input": lambda u: lfilter([0, 0.1, 0.1], [1, -1.3, 0.4], np.tanh(3 * u) + 0.1 * u),
    "output": lambda u: np.tanh(lfilter([0, 0.1, 0.1], [1, -1.3, 0.4], u)),
}


@pytest.mark.parametrize("place", CURVED)
def test_a_curve_is_found_where_it_is(place):
    rng = np.random.default_rng(0)
    u, new = levels(rng, 8), levels(rng, 8, 0.9)
    model = rtmatch.fit(u, CURVED[place](u) + 0.005 * rng.normal(size=SAMPLES))
    assert (bool(model.basis.h), bool(model.output_map)) == (place == "input", place == "output")
    y = CURVED[place](new)
    assert (model.simulate(new[20:], new[:20], y[:20])[:, 0] - y[20:]).std() < 0.02 * y.std()


def test_an_output_map_can_be_refused_or_given():
    u = levels(np.random.default_rng(0), 8)
    y = np.exp(-lfilter([0, 0.2], [1, -0.8], u))
    assert rtmatch.fit(u, CURVED["output"](u).round(2), output_map=None).output_map is None
    model = rtmatch.fit(u, y, [], 1, output_map=("-log(y1)", "exp(-z1)"))
    np.testing.assert_allclose(model.coefficients[0, 1], [0.2, 0.8], atol=1e-9)
    np.testing.assert_allclose(model.simulate(u[1:], u[:1], y[:1])[:, 0], y[1:], atol=1e-9)
    assert response_of(model)["gain"] < 0


@pytest.mark.parametrize(
    ("formulas", "cause"),
    [
        (("y1**2", "sqrt(z1)"), "not finite and monotone"),
        (("2*y1", "z1"), "does not invert"),
        ("log(y1)", "with its inverse"),
    ],
)
def test_a_bad_output_map_is_refused(formulas, cause):
    u = levels(np.random.default_rng(0), 8)
    with pytest.raises(rtmatch.RtmatchError, match=cause):
        rtmatch.fit(u, CURVED["output"](u), output_map=formulas)


def test_a_double_integrator_has_no_gain():
    u = np.diff(np.random.default_rng(0).normal(size=202), 2)
    assert response_of(rtmatch.fit(u, lfilter([0, 1], [1, -2, 1], u), [], 2))["gain"] is None


def test_a_double_integrator_under_a_load_is_not_called_poor():
    rng = np.random.default_rng(0)
    r, u, y, place, speed = levels(rng, 60), levels(rng, 3, 0.5), np.zeros(SAMPLES), 0.0, 0.0
    for t in range(SAMPLES):
        y[t] = place + 0.005 * rng.normal()
        u[t] += 2 * (r[t] - y[t]) - 20 * (y[t] - y[max(t - 1, 0)])
        speed += 0.01 * (u[t] + 0.1 * rng.normal())
        place += speed
    assert rtmatch.fit(u, y).findings["verdict"]["control"] == "ready"
