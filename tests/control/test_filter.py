"""The compiled Kalman filter beside a textbook EKF, and what a controller lets its user read."""

from dataclasses import replace

import numpy as np
import pytest

import rtmatch
from tests.control.rigs import (
    Rig,
    dead_time,
    fit_rig,
    jumps,
    linear_model,
    rms,
    two_lags,
    with_noise,
)

SENSOR, ORDER, SAMPLES = 0.02, 2, 700


def law(y, u, p):
    """Row k of each signal is that of k + 1 samples ago. The inputs act after three samples."""
    v = u[2] + 0.3 * u[2] ** 3
    return np.array(
        [
            1.1 * y[0, 0] - 0.3 * y[1, 0] + 0.1 * np.sin(y[0, 1]) + 0.2 * v[0] + 0.05 * v[1],
            0.6 * y[0, 1] + 0.1 * y[1, 0] + 0.2 * p[0] * y[0, 1] + 0.3 * v[1],
        ]
    )


def respond(u, p, load=0.0):
    y = np.zeros((len(u), 2))
    for t in range(3, len(u)):
        y[t] = law(y[t - 1 :: -1], u[t - 1 :: -1], p[t - 1 :: -1]) + load
    return y


def extended_kalman_filter(u, readings, variances, p, equation, drift):
    """The state is (d, y(t), y(t - 1)), and its Jacobian is taken by differences."""
    x, covariance, estimates = np.zeros(6), 0.01 * np.eye(6), np.zeros_like(readings)
    process = np.zeros((6, 6))
    process[:4, :4] = np.tile(drift, (2, 2)) + np.diag(np.r_[0, 0, equation])
    for t in range(3, len(u)):

        def move(x, t=t):
            y = law(x[2:].reshape(ORDER, 2), u[t - 1 :: -1], p[t - 1 :: -1])
            return np.r_[x[:2], y + x[:2], x[2:4]]

        jacobian = np.array([move(x + h) - move(x - h) for h in 1e-6 * np.eye(6)]).T / 2e-6
        x, covariance = move(x), jacobian @ covariance @ jacobian.T + process
        read = np.isfinite(readings[t])
        c = np.eye(6)[2:4][read]
        innovation = c @ covariance @ c.T + np.diag(variances[t, read])
        gain = covariance @ c.T @ np.linalg.inv(innovation)
        x = x + gain @ (readings[t, read] - c @ x)
        covariance = covariance - gain @ c @ covariance
        estimates[t] = x[2:4]
    return estimates


@pytest.mark.parametrize("horizon", [None, 12])
@pytest.mark.parametrize("mapped", [False, True])
def test_the_estimate_is_that_of_an_extended_kalman_filter(mapped, horizon):
    rng = np.random.default_rng(0)
    u, p = rng.uniform(-1, 1, (SAMPLES, 2)), rng.uniform(-1, 1, SAMPLES)
    to_y, to_z = (np.exp, np.log) if mapped else (np.positive, np.positive)
    root = "sinh(asinh(h{}*{})/3)*{}"  # of the cubic
    sizes = 1.5 * 0.9**0.5, 2 / 0.9**0.5
    model = rtmatch.fit(
        u,
        to_y(respond(u, p)),
        ["sin(y2)", "p1*y2"],
        3,
        p=p,
        h=["u1 + 0.3*u1**3", "u2 + 0.3*u2**3"],
        h_inverse=[root.format(1, *sizes), root.format(2, *sizes)],
        output_map=(["log(y1)", "log(y2)"], ["exp(z1)", "exp(z2)"]) if mapped else None,
    )
    controller = rtmatch.Controller(with_noise(model, SENSOR, 0.004), horizon)

    truth = to_y(respond(u, p, load=np.array([0.03, -0.02])))
    y = truth + SENSOR * rng.standard_normal(truth.shape)
    y[rng.random(y.shape) < 0.15] = y[600:610] = np.nan
    ours = []
    for t in range(SAMPLES):
        controller.step(y[t], 1.0, p[t], applied=u[t - 1])
        ours.append(controller.estimate)

    scale = model.behind_output_map().y_range.scale
    sensor, equation, drift = controller.__getstate__()["covariances"]
    variances = np.maximum(sensor * scale**2, (to_z(y + SENSOR) - to_z(y)) ** 2)
    noises = equation * scale**2, drift * np.outer(scale, scale)
    theirs = to_y(extended_kalman_filter(u, to_z(y), variances, p, *noises))
    assert np.array(ours)[500:] == pytest.approx(theirs[500:], abs=1e-6)


def test_the_estimate_is_closer_than_the_readings():
    controller, rig = rtmatch.Controller(linear_model(two_lags)), Rig(two_lags, noise=0.005)
    assert np.isnan(controller.estimate).all()
    errors = []
    for _ in range(600):
        u = controller.step(rig.measure(), 0.3)
        errors.append(controller.estimate - rig.y[0])
        rig.apply(u)
    assert rms(errors[50:]) < 0.8 * 0.005


@pytest.mark.parametrize("rule", [two_lags, dead_time])
def test_the_disturbance_is_the_load_in_the_inputs_units(rule):
    controller, rig = rtmatch.Controller(linear_model(rule)), Rig(rule)
    rig.load = 0.25
    rtmatch.closed_loop(controller, rig, 0.3, 300)
    assert controller.disturbance == pytest.approx([0.25], abs=1e-6)


@pytest.mark.parametrize("horizon", [None, 25])
@pytest.mark.parametrize("rule", [two_lags, dead_time])
def test_the_plant_follows_the_plan(rule, horizon):
    controller, rig = rtmatch.Controller(linear_model(rule), horizon, u_max=0.6), Rig(rule)
    rtmatch.closed_loop(controller, rig, 0.1, 5)
    first = controller.step(rig.measure(), 0.5)
    plan, outputs = controller.plan, []
    for u in plan.u:
        rig.apply(u)
        outputs.append(rig.measure())
    assert len(plan.u) == controller.horizon and plan.u[0] == first == 0.6
    assert plan.y == pytest.approx(np.array(outputs), abs=1e-9)


@pytest.mark.parametrize("rule", [two_lags, dead_time])
def test_a_sensor_that_reports_once_in_20_samples_holds_the_setpoint_under_a_load(rule):
    controller = rtmatch.Controller(linear_model(rule), u_min=-1, u_max=1)
    rig, errors, statuses = Rig(rule, noise=0.005), [], set()
    for t in range(900):
        rig.load = 0.2 * (t > 300)
        rig.apply(controller.step(np.nan if t % 20 else rig.measure(), 0.4))
        errors.append(rig.y[0, 0] - 0.4)
        statuses.add(controller.status)
    assert np.abs(errors[100:300] + errors[500:]).max() < 0.03
    assert statuses == {"ok", "bad_measurement"}


def warm(y, u):
    return 0.95 * y[0] + 0.025 * u[1] + 1.0


@pytest.fixture(scope="module", params=["exact", "noisy"])
def heater(request):
    """A controller and its plant, which reads 45 under an input of 50."""
    rig, y = Rig(warm, y0=45, u0=50), []
    u = np.random.default_rng(0).uniform(0, 100, (40, 1)).repeat(20, axis=0)
    for row in u:
        y.append(rig.measure())
        rig.apply(row)
    model, noise = rtmatch.fit(u, np.array(y), ["1"], 2), 0.1 * (request.param == "noisy")
    model = with_noise(model, noise) if noise else model

    def make():
        controller, rig = (
            rtmatch.Controller(model, u_min=0, u_max=100),
            Rig(warm, y0=45, u0=50, noise=noise),
        )
        rtmatch.closed_loop(controller, rig, 45.0, 60)
        return controller, rig

    return make


@pytest.mark.parametrize("wild", [85.0, -127.0, 9999.0, 0.0])
@pytest.mark.parametrize("repeats", [1, 3])
def test_a_wild_reading_counts_as_missing(heater, wild, repeats):
    (controller, rig), (twin, _) = heater(), heater()
    for t in range(30):
        y = rig.measure()
        u = controller.step(wild if t < repeats else y, 45.0)
        assert u == pytest.approx(twin.step(np.nan if t < repeats else y, 45.0), abs=1e-9)
        assert controller.status == ("outlier" if t < repeats else "ok")
        rig.apply(u)


def test_a_jump_that_lasts_is_believed(heater):
    controller, rig = heater()
    rig.y[:] -= 22  # the door of the oven was opened
    run = rtmatch.closed_loop(controller, rig, 45.0, 200)
    assert list(run.statuses[:4]) == ["outlier"] * 3 + ["ok"] and run.u[3] == 100
    assert run.y.max() < 46 and np.abs(run.y[100:] - 45).max() < 0.5


@pytest.mark.parametrize("noise", [0.0, 0.005])
def test_an_angle_takes_the_short_way_round(noise):
    def rotor(y, u):
        return 1.8 * y[0] - 0.8 * y[1] + 0.02 * u[0]

    model = fit_rig(Rig(rotor), lag=2)
    model = replace(with_noise(model, noise) if noise else model, angles=(2 * np.pi,))
    controller, rig = rtmatch.Controller(model, u_min=-1, u_max=1), Rig(rotor, y0=2.9, noise=noise)
    path = []
    for _ in range(120):
        rig.apply(controller.step((rig.measure() + np.pi) % (2 * np.pi) - np.pi, -2.9))
        assert controller.status == "ok"
        path.append(rig.y[0, 0])
    assert min(path) > 2.88 and path[-1] == pytest.approx(2 * np.pi - 2.9, abs=0.02)


@pytest.mark.parametrize("noise", [0.0, 0.005])
@pytest.mark.parametrize("settings", [{}, {"move_weight": 0.1, "horizon": 15}, {"du_max": 0.1}])
def test_a_square_law_actuator_starts_from_zero(noise, settings):
    def fan(y, u):
        return 0.9 * y[0] + 0.1 * u[0] ** 2

    model = fit_rig(Rig(fan), h=["u1**2"], h_inverse=["sqrt(h1)"], size=0.5, centre=0.5)
    model = with_noise(model, noise) if noise else model
    controller = rtmatch.Controller(model, u_min=0, u_max=1, **settings)
    run = rtmatch.closed_loop(controller, Rig(fan), jumps([0.0, 0.5, 0.0, 0.25], 150))
    assert run.y[[280, -1], 0] == pytest.approx([0.5, 0.25], abs=1e-3)


@pytest.mark.parametrize("wild", [85.0, -127.0, 9999.0])
def test_a_wild_first_reading_is_soon_forgotten(heater, wild):
    controller, rig = heater()
    controller.reset()
    rig.apply(controller.step(wild, 45.0))
    run = rtmatch.closed_loop(controller, rig, 45.0, 150)
    assert np.abs(run.y - 45).max() < 6 and np.abs(run.y[80:] - 45).max() < 0.5
    assert "model_mismatch" not in run.statuses
