"""The law that the controller follows around a linear plant while no limit is active."""

from dataclasses import dataclass

import numpy as np

from rtmatch.control.tuning.riccati import runaway_cost, solve, solve_riccati, spectral_radius
from rtmatch.model.linear import Linear
from rtmatch.signals import Array

MARGINAL = 1 + 1e-6  # a pole at 1 is harmless: a free integrator, or a spare input
_LEAST_MOVE_WEIGHT = 1e-10  # doubling needs the weight's inverse


@dataclass(frozen=True, eq=False)
class Regulators:
    """A stack of laws: inputs(q) v + outputs(q) y + disturbance d = reference r, in the delay q.

    y and d are the estimator's. `inputs[0]` is the identity.
    """

    inputs: Array  # (laws, lags, nu, nu)
    outputs: Array  # (laws, order, nu, ny)
    disturbance: Array  # (laws, nu, ny)
    reference: Array  # (laws, nu, ny)
    radius: Array  # (laws,): of the slowest mode, were the state known


def regulators(
    plant: Linear, output_weight: Array, input_weight: Array, moves: Array, horizon: int | None
) -> Regulators:
    """The linear-quadratic law for each row of move weights. No horizon means an infinite one.

    The dead time is left out of the Riccati equation, whose gain then acts on the state that is
    predicted for the end of that time.
    """
    dead_time, prompt = plant.dead_time, plant.without_dead_time()
    a, b = prompt.state_space()
    (reach, ny, nu), n = prompt.b.shape, len(a)
    # The state is (the plant's, v(t - 1), d, r), and the decision is the move.
    moving, states = n + nu, np.eye(n + nu + 2 * ny)
    transition = states.copy()
    transition[:n, : moving + ny] = np.hstack([a, b, np.eye(n, ny)])
    push = np.vstack([b, np.eye(nu), np.zeros((2 * ny, nu))])
    error, level = states[:ny] - states[-ny:], states[n:moving]
    cost = (error.T * output_weight) @ error + (level.T * input_weight) @ level
    if horizon is None:
        cost += runaway_cost(transition, output_weight)

    moves = np.maximum(moves, _LEAST_MOVE_WEIGHT)[:, None]
    stages = horizon and max(horizon - dead_time, 1)
    to_go = solve_riccati(transition, (push / moves) @ push.T, cost, stages, moving)
    gain = solve(push.T @ to_go @ push + moves * np.eye(nu), push.T @ to_go @ transition)
    radius = spectral_radius((transition - push @ gain)[:, :moving, :moving])

    inputs = np.zeros((len(gain), dead_time + reach + 1, nu, nu))
    inputs[:, 0], inputs[:, 1] = np.eye(nu), gain[..., n:moving] - np.eye(nu)
    on_state, disturbance = gain[..., :n], gain[..., moving:-ny]
    for k in range(dead_time):
        inputs[:, 1 + k] += on_state @ b
        on_state, disturbance = on_state @ a, disturbance + on_state[..., :ny]

    # Block i > 0 of the state is what the samples before t add to y(t + i).
    outputs = np.zeros((len(gain), plant.order, nu, ny))
    outputs[:, 0] = on_state[..., :ny]
    for i in range(1, reach):
        block = on_state[:, None, :, i * ny : (i + 1) * ny]
        inputs[:, dead_time + 1 : dead_time + 1 + reach - i] += block @ prompt.b[i:]
        outputs[:, 1 : 1 + max(plant.order - i, 0)] += block @ plant.a[i : plant.order]
    return Regulators(inputs, outputs, disturbance, -gain[..., -ny:], radius)
