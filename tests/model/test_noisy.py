"""Fits to noisy and band-limited recordings, judged by the loops that they close."""

import numpy as np
import pytest
from scipy.integrate import odeint
from scipy.signal import lfilter

import plants
import rtmatch

SWING = 1.5 * np.sin(2 * np.pi * 0.4 * 0.01 * np.arange(1015))


def noisy_pendulum(noise, samples, lag, seed):
    u, y, _ = plants.record(plants.make("pendulum", noise=noise, seed=seed), samples, seed)
    return rtmatch.fit(u, y, ["sin(y1)"], lag)


def swing_error(model, noise, seed):
    """RMSE of the true angle, after the first second, which the input limit decides."""
    plant = plants.make("pendulum", noise=noise, seed=1000 + seed)
    controller = rtmatch.Controller(model, 15, move_weight=1e-3, u_min=-10, u_max=10)
    errors = []
    for t in range(1000):
        errors.append(plant.state_output()[0] - SWING[t])
        plant.apply(controller.step(plant.measure(), SWING[t + 1 : t + 16]))
    return np.sqrt(np.mean(np.square(errors[100:])))


@pytest.mark.parametrize("seed", range(20))
def test_sensor_noise_is_filtered(seed):
    assert swing_error(noisy_pendulum(0.01, 2000, 16, seed), 0.01, seed) <= 0.008


@pytest.mark.parametrize("seed", [3, 13, 15])
def test_a_short_recording_of_small_swings_still_gives_a_stable_loop(seed):
    assert swing_error(noisy_pendulum(0.01, 400, 16, seed), 0.01, seed) <= 0.05


@pytest.mark.parametrize("lag", [2, 3, 6])
@pytest.mark.parametrize("seed", range(3))
def test_strong_noise_at_a_short_lag_gives_a_stable_loop(lag, seed):
    assert swing_error(noisy_pendulum(0.03, 1000, lag, seed), 0.03, seed) <= 0.08


@pytest.mark.parametrize("cause", ["sensor", "equation"])
def test_noise_does_not_bias_the_laws(cause):
    u, noise = np.random.default_rng(0).normal(size=(2, 4000))
    denominator = [1, -1.5, 0.7]
    noise = 0.5 * (noise if cause == "sensor" else lfilter([1], denominator, noise))
    model = rtmatch.fit(u, lfilter([0, 1, 0.5], denominator, u) + noise + 3, ["1"], 2)
    np.testing.assert_allclose(model.coefficients[0, 1:, :2], [[1, 1.5], [0.5, -0.7]], atol=0.03)


@pytest.mark.parametrize("noise", [1e-12, 1e-9, 1e-6, 1e-4])
def test_the_penalties_vanish_with_the_noise(noise):
    u, y, _ = plants.record(plants.make("pendulum"), 200, seed=9)
    found = noisy_pendulum(noise, 1000, 16, 0).simulate(u[16:], u[:16], y[:16])
    assert np.abs(found - y[16:]).max() <= 10 * noise


@pytest.fixture(scope="module")
def sampled_spring():
    """x'' = u - x' - x - x^3, whose samples lie close to the class but not in it."""

    def slope(state, _time, force):
        return state[1], force - state[1] - state[0] - state[0] ** 3

    u, states = np.repeat(np.random.default_rng(0).uniform(-6, 6, 400), 2), [np.zeros(2)]
    for force in u[:-1]:
        states.append(odeint(slope, states[-1], [0, 0.1], (force,), rtol=1e-11, atol=1e-12)[1])
    return u, np.array(states)[:, :1]


@pytest.mark.filterwarnings("error::rtmatch.RtmatchWarning")
@pytest.mark.parametrize("lag", [2, 3, 5, 8, 12])
def test_a_spare_lag_adds_no_unstable_mode(sampled_spring, lag):
    u, y = sampled_spring
    model = rtmatch.fit(u[:500], y[:500], ["y1**3"], lag)
    np.testing.assert_allclose(model.simulate(u[500:], u[:500], y[:500]), y[500:], atol=0.01)


def test_a_plant_that_is_unstable_stays_so():
    dither, noise = np.random.default_rng(0).normal(size=(2, 1000))
    y = lfilter([0, 1], [1, -0.6], dither)  # y(t) = 1.2 y(t-1) + u(t-1), under feedback
    model = rtmatch.fit(dither - 0.6 * y, y + 1e-4 * noise, [], 3)
    poles = np.roots(np.r_[1, -model.coefficients[0, 1:, 1]])
    assert np.abs(poles).max() == pytest.approx(1.2, abs=1e-3)


@pytest.mark.parametrize("lag", range(3, 13))
def test_the_band_limited_disk_recording_controls_at_every_lag(data_dir, lag):
    log = np.genfromtxt(data_dir / "unbalanced_disk.csv", delimiter=",", names=True)
    model = rtmatch.fit(log["u"], log["th"], ["sin(th)"], lag, output_names=["th"])
    reference = 0.5 * np.sin(2 * np.pi * 0.5 * 0.025 * np.arange(240))
    for weights in ({"move_weight": 0.01}, {}):
        controller = rtmatch.Controller(model, u_min=-3, u_max=3, **weights)
        assert rtmatch.closed_loop(controller, plants.make("disk"), reference).rmse <= 0.025
