"""Closed-loop cost beside nonlinear MPC that has the true equations and is solved by SciPy."""

import copy

import numpy as np
import pytest
import scipy.optimize

import plants
import rtmatch
from plants.simulated.four_tanks import steady_state
from rtmatch.kernels.codes import APPLIED
from tests.control.rigs import jumps, model_of, regression_of, sine

TANK_LEVELS = [steady_state(levels)[1] for levels in ([13.0, 12.0], [8.0, 8.5])]
TASKS = {
    "pendulum-sine": ("pendulum", sine(1.5, 60, 70), 10, 1e-3, (-4.0, 4.0), None),
    "pendulum-upright": ("pendulum", jumps([3.0, -1.0], 35), 10, 1e-4, (-10.0, 10.0), None),
    "pendulum-rate": ("pendulum", jumps([1.5, -1.0], 25), 10, 1e-3, (-6.0, 6.0), 1.0),
    "four-tanks": ("four-tanks", jumps(TANK_LEVELS, 12), 8, 1e-4, (25.0, 80.0), None),
    "lpv": ("lpv", jumps([2.0, -2.0, 0.5], 12), 8, 1e-2, (-0.6, 0.6), None),
    "bilinear": ("bilinear", jumps([[2, 1.5], [1, 0.3]], 12), 5, 1e-2, (0.1, 1.0), 0.4),
}


def scheduling(plant, rows):
    return plant.scheduling_preview(rows) if hasattr(plant, "scheduling") else None


def stage_costs(plant, inputs, before, wishes, output_weight, move_weight):
    total = 0.0
    for u, wish in zip(inputs, wishes, strict=True):
        plant.apply(u)
        total += np.sum(output_weight * (plant.state_output() - wish) ** 2)
        total += move_weight * np.sum((u - before) ** 2)
        before = u
    return total


def true_mpc(plant, before, wishes, guess, weights, limits, du_max):
    def cost(flat):
        return stage_costs(copy.copy(plant), flat.reshape(guess.shape), before, wishes, *weights)

    n, nu = guess.size, guess.shape[1]
    first = np.r_[before, np.zeros(n - nu)]
    moves, most = np.eye(n) - np.eye(n, k=-nu), du_max or 1e3
    rate = scipy.optimize.LinearConstraint(moves, first - most, first + most)
    result = scipy.optimize.minimize(
        cost, guess.ravel(), method="SLSQP", bounds=[limits] * n, constraints=rate, tol=1e-9
    )
    return result.x.reshape(guess.shape)


@pytest.mark.filterwarnings("ignore:with horizon")
@pytest.mark.parametrize("task", TASKS)
def test_cost_is_within_two_percent_of_true_model_mpc(task):
    name, reference, horizon, move_weight, limits, du_max = TASKS[task]
    reference = reference.reshape(len(reference), -1)
    wishes = np.vstack([reference, reference[[-1] * horizon]])
    start = plants.make(name)
    weights = 1.0, move_weight
    controller = rtmatch.Controller(
        model_of(name),
        horizon,
        output_weight=weights[0],
        move_weight=move_weight,
        u_min=limits[0],
        u_max=limits[1],
        du_max=du_max,
    )
    resting = np.clip(start.initial_input, *limits)

    plant, ours = plants.make(name), []
    for t in range(len(reference)):
        ours.append(controller.step(plant.measure(), wishes[t:], scheduling(plant, horizon + 1)))
        assert controller.status in ("ok", "out_of_range")
        plant.apply(ours[-1])

    plant, theirs, plan = plants.make(name), [resting], np.tile(resting, (horizon, 1))
    for t in range(len(reference)):
        plan = true_mpc(plant, theirs[-1], wishes[t : t + horizon], plan, weights, limits, du_max)
        theirs.append(plan[0])
        plant.apply(plan[0])
        plan = np.vstack([plan[1:], plan[-1:]])

    our_cost, their_cost = (
        stage_costs(plants.make(name), inputs, resting, reference, *weights)
        for inputs in (ours, theirs[1:])
    )
    assert np.isin(ours, limits).sum() >= 3, "the limits should be active"
    assert our_cost == pytest.approx(their_cost, rel=0.02)


@pytest.mark.parametrize(("name", "lag"), [("four-tanks", 5), ("pendulum", 16), ("lpv", 8)])
@pytest.mark.parametrize("share", [1.0, 0.5])
def test_aged_factors_give_the_inputs_of_fresh_ones(name, lag, share):
    model, plant = regression_of(name, 0.01, lag), plants.make(name, noise=0.01)
    limits = {"u_min": share * plant.u_min, "u_max": (0.2 + 0.8 * share) * plant.u_max}
    aging, fresh = (
        rtmatch.Controller(model, **plant.recipe.controller_keywords | limits) for _ in range(2)
    )
    fresh.port.workspace.factors_age = False
    served, reference = [], plant.recipe.reference(400)
    for t in range(300):
        for port in (aging.port, fresh.port):
            port.measurement[:], port.reference[:] = plant.measure(), reference[t:][: fresh.horizon]
            port.schedule[:] = scheduling(plant, 1) if model.n_p else 0
            port.applied[:] = fresh.port.command if t else plant.initial_input
        aging.port.step(APPLIED), fresh.port.step(APPLIED)
        assert aging.port.command == pytest.approx(
            fresh.port.command, abs=0.01 * model.u_range.std[0]
        )
        served.append(aging.port.workspace.aged)
        plant.apply(fresh.port.command)
    assert 0 < np.mean(served) < 1
