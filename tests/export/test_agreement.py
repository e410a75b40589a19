"""The C gives Python's inputs and statuses."""

import numpy as np
import pytest

import plants
import rtmatch
from bench.embedded.native import NativeController
from tests.control.rigs import Rig, fit_rig, model_of, rms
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
    assert {"bad_measurement", "bad_reference"} < twins.statuses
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
