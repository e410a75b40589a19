"""Loads, a wrong basis, wind-up, start-up and noise."""

import numpy as np
import pytest

import plants
import rtmatch
from plants.simulated.four_tanks import steady_state
from tests.control.rigs import Rig, fit_rig, jumps, model_of, regression_of, rms, sine


def lag_law(y, u):
    return 0.9 * y[0] + 0.1 * u[0]


@pytest.mark.parametrize(
    ("name", "load", "setpoint"),
    [("pendulum", 2.0, 1.0), ("bilinear", 0.2, [0.5, 0.5]), ("paper-pendulum", 0.1, 0.5)],
)
def test_a_load_leaves_no_offset(name, load, setpoint):
    plant = plants.make(name)
    controller = rtmatch.Controller(model_of(name), u_min=plant.u_min, u_max=plant.u_max)
    rtmatch.closed_loop(controller, plant, setpoint, 100)
    plant.load = load
    errors = np.abs(rtmatch.closed_loop(controller, plant, setpoint, 400).y - setpoint)
    assert errors.max() > 1e-3
    assert errors[-50:].max() < 1e-6


@pytest.mark.parametrize("lag", [2, 4, 8])
def test_a_wrong_basis_leaves_no_offset(lag):
    u, y, _ = plants.record(plants.make("pendulum"), 1000)
    controller = rtmatch.Controller(rtmatch.fit(u, y, [], lag), u_min=-10, u_max=10)
    run = rtmatch.closed_loop(controller, plants.make("pendulum"), 1.2, 600)
    assert np.abs(run.y[-50:] - 1.2).max() < 1e-4


def test_a_long_stay_on_a_limit_winds_nothing_up():
    def recovery(stay):
        rig = Rig(lag_law)
        rig.load = np.array([-0.3])
        controller = rtmatch.Controller(fit_rig(Rig(lag_law)), u_min=-1, u_max=1)
        assert rtmatch.closed_loop(controller, rig, 5.0, stay).u[-1] == 1
        return rtmatch.closed_loop(controller, rig, 0.0, 40)

    short, long = recovery(300), recovery(3000)
    assert long.u[0] == -1
    assert long.y == pytest.approx(short.y, abs=1e-4)
    assert abs(long.y[-1, 0]) < 1e-4


@pytest.mark.parametrize("with_reset", [False, True])
def test_a_plant_at_its_setpoint_keeps_its_input(with_reset):
    speeds, levels = steady_state([10.0, 10.0])
    controller = rtmatch.Controller(model_of("four-tanks"), u_min=0, u_max=100, du_max=1)
    if with_reset:
        controller.reset([speeds] * 3, [levels] * 3)
    run = rtmatch.closed_loop(controller, plants.make("four-tanks"), levels, 20)
    assert run.u == pytest.approx(np.tile(speeds, (20, 1)), abs=1e-6)


@pytest.mark.parametrize("lag", [2, 12])
def test_a_noisy_model_starts_without_a_bump(lag):
    plant = plants.make("pendulum", angle=0.8)
    controller = rtmatch.Controller(model_of("pendulum", 0.001, lag), u_min=-10, u_max=10)
    assert np.abs(rtmatch.closed_loop(controller, plant, 0.8, 100).y - 0.8).max() < 0.03


def test_reset_takes_over_a_loaded_plant_without_a_bump():
    rig = Rig(lag_law, y0=0.5, u0=0.5)
    rig.load = np.array([0.3])
    controller = rtmatch.Controller(fit_rig(Rig(lag_law)))
    controller.reset([0.2] * 5, [0.5] * 5)
    assert rtmatch.closed_loop(controller, rig, 0.5, 30).u == pytest.approx(0.2, abs=1e-9)


def test_reset_forgets_everything():
    controller = rtmatch.Controller(model_of("pendulum"), u_min=-10, u_max=10)
    first = rtmatch.closed_loop(controller, plants.make("pendulum", load=1), 1.0, 50)
    controller.reset()
    again = rtmatch.closed_loop(controller, plants.make("pendulum", load=1), 1.0, 50)
    assert (again.u == first.u).all()


def true_errors(noise, seed):
    plant, reference = plants.make("pendulum", noise=noise, seed=seed + 1000), sine(1.5, 250, 600)
    model = model_of("pendulum", noise, 16, seed)
    controller = rtmatch.Controller(model, 15, move_weight=1e-3, u_min=-10, u_max=10)
    errors = []
    for t in range(len(reference) - 15):
        errors.append(plant.state_output() - reference[t])
        plant.apply(controller.step(plant.measure(), reference[t + 1 :]))
    return np.array(errors)


@pytest.mark.parametrize("seed", range(3))
def test_error_grows_smoothly_with_noise(seed):
    levels = np.array([0.0, 1e-9, 1e-6, 1e-4, 1e-3, 1e-2, 0.03, 0.045])
    errors = np.array([rms(true_errors(noise, seed)[50:]) for noise in levels])
    assert (errors < 0.002 + 0.8 * levels).all()


@pytest.mark.parametrize("noise_model", [False, True])
def test_the_defaults_of_a_noisy_model_calm_the_input(noise_model):
    model = model_of("pendulum", 0.01) if noise_model else regression_of("pendulum", 0.01, 2)
    quiet, noisy = rtmatch.Controller(model_of("pendulum")), rtmatch.Controller(model)
    assert noise_model or noisy.move_weight > 2 * quiet.move_weight
    runs = [
        rtmatch.closed_loop(controller, plants.make("pendulum", noise=0.01), jumps([0.5], 400))
        for controller in (quiet, noisy)
    ]
    assert rms(np.diff(runs[1].u[100:, 0])) < 0.6 * rms(np.diff(runs[0].u[100:, 0]))
