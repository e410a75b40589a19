"""The C gives Python's inputs and statuses."""

import numpy as np
import pytest

import plants
import rtmatch
from bench.embedded.native import NativeController
from tests.control.rigs import Rig, fit_rig, model_of, record, rms
from tests.export.twins import Twins, quiet_controller


def preview(model, size=0.5, rows=30):
    covered = model.y_range
    return lambda t: covered.mean + size * covered.std * np.sin((t + np.arange(rows)) / 12)[:, None]


@pytest.mark.parametrize("mode", ["track", "match"])
@pytest.mark.parametrize("name", plants.NAMES)
def test_every_bundled_plant_in_double_precision(name, mode, tmp_path):
    plant, model = plants.make(name), model_of(name)
    controller = quiet_controller(model, mode=mode, u_min=plant.u_min, u_max=plant.u_max)
    twins = Twins(controller, tmp_path)
    spoil = {40: np.nan, 41: np.inf, 70: 5 * model.y_range.std}
    inputs = twins.drive(plant, preview(model), 100, spoil)
    assert "bad_measurement" in twins.statuses and np.ptp(inputs) > 0


def test_noise_every_kind_of_limit_and_every_kind_of_bad_number(tmp_path):
    plant, model = plants.make("pendulum", noise=0.01), model_of("pendulum", 0.01, 4)
    limits = {"u_min": -2, "u_max": 2.5, "du_max": 0.7, "y_max": 0.3}
    twins = Twins(quiet_controller(model, **limits), tmp_path)
    spoil = {0: np.nan, 1: np.nan, 30: 2.0, 50: 1e300, 51: -np.inf}
    spoil |= dict.fromkeys(range(80, 100), np.nan)
    inputs = twins.drive(plant, lambda t: np.nan if t == 20 else 0.5, 130, spoil)
    assert {"bad_measurement", "bad_reference", "outlier"} < twins.statuses
    assert inputs.max() == 2.5 and np.abs(np.diff(inputs[:, 0])).max() == pytest.approx(0.7)


AWKWARD = {
    "dead time": (lambda y, u: 0.8 * y[0] + 0.3 * u[3], {"lag": 4}),
    "a dead zone": (
        lambda y, u: 0.7 * y[0] + np.sign(u[0]) * np.maximum(np.abs(u[0]) - 0.2, 0),
        {"h": ["sign(u1)*max(abs(u1) - 0.2, 0)"], "h_inverse": ["h1 + 0.2*sign(h1)"]},
    ),
    "a term with a domain": (
        lambda y, u: 0.5 * y[0] + 0.1 * np.log(np.abs(y[0] + 3)) + u[0] / np.cosh(y[0]),
        {"terms": ["log(y1 + 3)", "u1/cosh(y1)"]},
    ),
}


@pytest.mark.parametrize("kind", AWKWARD)
def test_awkward_plants(kind, tmp_path):
    law, fitting = AWKWARD[kind]
    model = fit_rig(Rig(law), **fitting)
    twins = Twins(quiet_controller(model, u_min=-1, u_max=0.8, du_max=0.5), tmp_path)
    twins.drive(Rig(law), lambda t: 0.5 if t < 20 else -0.4, 60, dict.fromkeys(range(40, 50), -4.0))


def test_both_precisions_find_the_resting_input_behind_a_steepening_curve(tmp_path):
    def law(y, u):
        return 0.5 * y[0] + 0.2 * u[0] + 1.8 * np.maximum(u[0] - 1, 0) - 0.38

    curve = {"h": ["0.2*u1 + 1.8*max(u1 - 1, 0)"], "h_inverse": ["5*h1 - 4.5*max(h1 - 0.2, 0)"]}
    model = fit_rig(Rig(law), ["1"], centre=1.0, **curve)
    controller = quiet_controller(model, u_min=0, u_max=2)
    for stepper in (controller, NativeController(controller, tmp_path, float32=True)):
        assert stepper.step(0.0, 0.0) == pytest.approx([1.09], abs=1e-4)


def test_a_longer_input_curve_takes_no_more_ram(tmp_path):
    def law(y, u):
        return 0.5 * y[0] + u[0] + 0.1 * np.tanh(y[0])

    sizes = []
    for knots in ([5], range(5, 15)):  # beyond the inputs' range, so that the inverse is h1
        curve = "u1" + "".join(f" + {1 / knot}*max(u1 - {knot}, 0)" for knot in knots)
        model = fit_rig(Rig(law), ["tanh(y1)"], h=[curve], h_inverse=["h1"])
        twins = Twins(quiet_controller(model, 10, u_min=-1, u_max=1), tmp_path)
        twins.drive(Rig(law), 0.5, 20)
        sizes.append(twins.c.state.size)
    assert sizes[0] == sizes[1]


@pytest.mark.parametrize("sign", [1, -1])
def test_readings_references_weights_and_limits_go_through_an_output_map(sign, tmp_path):
    def law(y, u):
        return 50 * (y[0] / 50) ** 0.8 * np.exp(0.3 * u[0])

    u, y = record(Rig(law, y0=50.0, noise=0.05))
    curve = f"{sign}*log(y1/50)", f"50*exp({sign}*y1)"
    model = rtmatch.fit(u, y, [], 1, output_map=curve)
    twins = Twins(quiet_controller(model, u_min=-1, u_max=1, y_min=-5, y_max=70), tmp_path)
    plant = Rig(law, y0=50.0, noise=0.05)
    twins.drive(plant, 90.0, 30, {10: -1e3, 20: 200.0})
    assert plant.y[0] == pytest.approx(70, abs=0.5)
    assert {"bad_measurement", "outlier"} <= twins.statuses

    twins.python.update(y_min=40)
    assert twins.c.call("set_output_limits", [40], None) == 0
    twins.drive(plant, lambda t: -1.0 if t == 5 else 20.0, 30)
    assert plant.y[0] == pytest.approx(40, abs=0.5) and "bad_reference" in twins.statuses

    twins.python.reset(u[:9], y[:9])
    assert twins.c.reset(u[:9], y[:9]) == 0
    twins.drive(Rig(law, y0=y[9]), 60.0, 5)


def test_an_angle_goes_the_short_way_round(tmp_path):
    def law(y, u):
        return (y[0] + 20 * u[0] + 180) % 360 - 180

    model = rtmatch.fit(*record(Rig(law)), [], 1, angles={"y1": 360})
    twins, plant = Twins(quiet_controller(model, u_min=-1, u_max=1), tmp_path), Rig(law, y0=170.0)
    inputs = twins.drive(plant, -150.0, 40, {20: 360.0, 25: np.nan})
    assert plant.y[0] == pytest.approx(-150, abs=0.1) and inputs.sum() == pytest.approx(2, abs=0.01)


def test_a_reversed_actuator_is_reported_at_the_same_sample(tmp_path):
    def rig(gain):
        return Rig(lambda y, u: 0.9 * y[0] + gain * u[0], noise=0.01)

    twins = Twins(quiet_controller(fit_rig(rig(0.1)), u_min=-1, u_max=1), tmp_path)
    twins.drive(rig(-0.1), 0.3, 60)
    assert "model_mismatch" in twins.statuses


@pytest.mark.filterwarnings("ignore::rtmatch.RtmatchWarning")
@pytest.mark.parametrize("unit", [1.0, 1e-9, 1e9])
def test_single_precision_tracks_as_well_whatever_the_units(unit, tmp_path):
    def law(y, u):
        return 1.7 * y[0] - 0.72 * y[1] + unit * (0.02 * u[0] + 0.6)

    def rig(seed):
        return Rig(law, y0=30 * unit, noise=0.002 * unit, seed=seed)

    controller = quiet_controller(fit_rig(rig(0), ["1"], lag=3), u_min=-0.7, u_max=0.7)
    errors = []
    for stepper in (controller, NativeController(controller, tmp_path, float32=True)):
        plant, trace = rig(1), []
        for t in range(200):
            reference = unit * (30.3 if t < 100 else 29.8)
            u = stepper.step(plant.measure(), reference)
            assert -0.7 <= u[0] <= 0.7 and stepper.status != rtmatch.Status.SOLVE_FAILED
            plant.apply(u)
            trace.append((plant.y[0, 0] - reference) / unit)
        errors.append(rms(trace))
    assert errors[1] == pytest.approx(errors[0], rel=1e-3) and abs(trace[-1]) < 0.02
