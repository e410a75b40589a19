"""Plants that defeat a naive predictive controller, each on default settings."""

import numpy as np
import pytest

import plants
import rtmatch
from plants.simulated.catalogue import NAMES
from plants.simulated.four_tanks import steady_state
from tests.control.rigs import Rig, StateSpace, fit_rig, jumps, model_of, rms

pytestmark = pytest.mark.filterwarnings("error:with horizon")


def final_error(run):
    assert set(run.statuses) <= {"ok", "out_of_range"}
    return np.abs(run.y - run.reference)[-20:].max(axis=0)


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("noisy", [False, True])
def test_defaults_follow_a_reference_on_every_plant(name, noisy):
    noise = 0.01 * min(a for a in plants.make(name).recipe.amplitude if a > 0) * noisy
    plant = plants.make(name, noise=noise, seed=1)
    controller = rtmatch.Controller(
        model_of(name, noise, 8 if noisy else None), u_min=plant.u_min, u_max=plant.u_max
    )
    reference = plant.recipe.reference(600)
    if name == "four-tanks":  # two pumps cannot follow four sines
        reference = jumps([steady_state([11.5, 11.0])[1]], 600)
    run = rtmatch.closed_loop(controller, plant, reference)
    assert rms((run.y - reference)[300:]) < 0.05 * max(plant.recipe.amplitude)
    assert np.isin(run.u[300:], [plant.u_min, plant.u_max]).mean() < 0.05


@pytest.mark.parametrize("levels", [(12.0, 11.0), (8.0, 9.0)])
def test_the_non_minimum_phase_tanks_settle_with_the_default_horizon(levels):
    controller = rtmatch.Controller(
        model_of("four-tanks"), output_weight=[1, 1, 0, 0], u_min=0, u_max=100
    )
    run = rtmatch.closed_loop(controller, plants.make("four-tanks"), [*levels, 0, 0], 1000)
    assert final_error(run)[:2].max() < 1e-3
    assert run.u[-1] == pytest.approx(steady_state(levels)[0], abs=0.1)


def test_a_horizon_too_short_to_be_stable_is_named_with_one_that_is():
    settings = {"output_weight": [1, 1, 0, 0], "move_weight": 1e-3, "u_min": 0, "u_max": 100}
    with pytest.warns(rtmatch.RtmatchWarning, match="horizon 15 .* unstable") as caught:
        rtmatch.Controller(model_of("four-tanks"), 15, **settings)
    advised = int(str(caught[0].message).split("horizon=")[1].split(",")[0])
    controller = rtmatch.Controller(model_of("four-tanks"), advised, **settings)
    run = rtmatch.closed_loop(controller, plants.make("four-tanks"), [12, 11, 0, 0], 1000)
    assert final_error(run)[:2].max() < 1e-3


@pytest.mark.parametrize("horizon", [None, 200])
def test_an_unstable_plant_is_held(horizon):
    def law(y, u):
        return 1.3 * y[0] + 0.2 * np.sin(y[0]) + u[0]

    model = fit_rig(Rig(law), ["sin(y1)"], feedback=lambda y: -y)
    controller = rtmatch.Controller(model, horizon, u_min=-2, u_max=2)
    run = rtmatch.closed_loop(controller, Rig(law, y0=1.0), jumps([2.0, -2.0], 250))
    assert final_error(run) < 1e-6


def test_dead_time_longer_than_the_usual_horizon():
    def law(y, u):
        return 0.9 * y[0] + 0.1 * u[20]

    model = fit_rig(Rig(law), lag=21)
    run = rtmatch.closed_loop(rtmatch.Controller(model, u_min=-3, u_max=3), Rig(law), 1.0, 120)
    assert final_error(run) < 1e-6
    with pytest.raises(rtmatch.RtmatchError, match="takes 21 samples to reach y1"):
        rtmatch.Controller(model, horizon=10)


def test_an_inverse_response():
    def law(y, u):
        return 1.7 * y[0] - 0.72 * y[1] - 0.2 * u[0] + 0.21 * u[1]

    controller = rtmatch.Controller(fit_rig(Rig(law), lag=2), u_min=-20, u_max=20)
    assert final_error(rtmatch.closed_loop(controller, Rig(law), 1.0, 600)) < 1e-4


def test_more_inputs_than_outputs():
    def law(y, u):
        return 0.8 * y[0] + u[0] @ [0.5, -0.2, 0.1]

    controller = rtmatch.Controller(fit_rig(Rig(law, 3)), u_min=-1, u_max=1)
    assert final_error(rtmatch.closed_loop(controller, Rig(law, 3), 3.8, 100)) < 1e-6


def test_fewer_inputs_than_outputs_settle_on_the_best_compromise():
    def law(y, u):
        return 0.5 * y[0] + u[0, 0] * np.array([0.5, 1.0])

    controller = rtmatch.Controller(fit_rig(Rig(law, 1, 2)), output_weight=1)
    run = rtmatch.closed_loop(controller, Rig(law, 1, 2), [1.0, 1.0], 100)
    assert run.y[-1] == pytest.approx([0.6, 1.2], abs=1e-4)


@pytest.mark.parametrize(
    ("a", "sample_time"),
    [
        ([[0, 1], [0, 0]], 0.05),
        ([[0, 1], [-25, -0.1]], 0.01),
        ([[0, 1, 0], [0, 0, 1], [-1, -3, -3]], 0.1),
        ([[0, 1, 0], [0, 0, 1], [-1, -3, -3]], 0.01),
    ],
    ids=["double integrator", "resonance", "third order", "sampled fast"],
)
def test_sampled_continuous_plants(a, sample_time):
    def make():
        return StateSpace(a, np.eye(len(a))[:, -1:], np.eye(len(a))[0], sample_time)

    model = fit_rig(make(), lag=len(a))
    setpoint = float(model.y_range.std[0])
    run = rtmatch.closed_loop(rtmatch.Controller(model, u_min=-1, u_max=1), make(), setpoint, 1500)
    assert final_error(run) < 1e-4 * setpoint


@pytest.mark.parametrize("mode", ["track", "match"])
def test_units_do_not_matter(mode):
    def run_in(u_unit, y_unit):
        def law(y, u):
            y, u = y[0] / y_unit, u[0] / u_unit
            return y_unit * ([[0.8, 0.1], [-0.2, 0.7]] @ y + [[0.5, 0.1], [0.2, -0.4]] @ u)

        model = fit_rig(Rig(law, 2, 2), size=u_unit)
        controller = rtmatch.Controller(model, mode=mode, u_min=-u_unit, u_max=u_unit)
        run = rtmatch.closed_loop(controller, Rig(law, 2, 2), jumps([[1, -1], [0, 1]], 30) * y_unit)
        return run.y / y_unit

    plain = run_in(np.ones(2), np.ones(2))
    assert plain[-1] == pytest.approx([0, 1], abs=1e-6)
    assert run_in(np.array([1e-3, 1e3]), np.array([1e4, 1e-2])) == pytest.approx(plain, abs=1e-6)
