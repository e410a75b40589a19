"""The loop that the controller would close around a linear plant, without limits."""

from dataclasses import dataclass

import numpy as np

from rtmatch.model.linear import Linear
from rtmatch.signals import Array

_DOUBLINGS = 12  # sums run over 2**12 samples
_RIDGE = 1e-12


@dataclass(frozen=True, eq=False)
class Weights:
    """The cost's weights, for signals divided by their scales."""

    output: Array
    move: Array
    input: Array


@dataclass(frozen=True)
class Behaviour:
    radius: float  # of the slowest or most unstable mode
    cost: float  # of a unit step in each setpoint
    moves: float  # the largest RMS move that the noise causes in an input


class LinearLoop:
    """The state is (the plant's, v(t - 1), the setpoints); the decision is the move."""

    def __init__(self, plant: Linear, weights: Weights, noise: Array) -> None:
        transition, gain = plant.state_space()
        _, ny, nu = plant.b.shape
        n = len(transition)
        self._moving = n + nu
        self._transition = np.eye(n + nu + ny)
        self._transition[:n, : n + nu] = np.hstack([transition, gain])
        self._gain = np.vstack([gain, np.eye(nu), np.zeros((ny, nu))])
        states = np.eye(n + nu + ny)
        error, level = states[:ny] - states[n + nu :], states[n : n + nu]
        self._state_cost = (error.T * weights.output) @ error + (level.T * weights.input) @ level
        self._move_cost = np.diag(weights.move)
        self._noise = states[:, :ny] * noise
        self._to_go = np.zeros_like(states)
        self._feedbacks: list[Array] = []

    def behaviour(self, horizon: int) -> Behaviour:
        with np.errstate(all="ignore"):
            feedback = self._feedback(horizon)
            closed = self._transition - self._gain @ feedback
            if not np.isfinite(closed).all():
                return Behaviour(np.inf, np.inf, np.inf)
            n = self._moving
            radius = np.abs(np.linalg.eigvals(closed[:n, :n])).max()
            cost = _summed(closed, self._state_cost + feedback.T @ self._move_cost @ feedback)
            spread = _summed(closed.T, self._noise @ self._noise.T)
            moves = np.sqrt(np.abs(np.diag(feedback @ spread @ feedback.T)).max())
        figures = np.nan_to_num([radius, np.trace(cost[n:, n:]), moves], nan=np.inf, posinf=np.inf)
        return Behaviour(*figures.tolist())

    def _feedback(self, horizon: int) -> Array:
        while len(self._feedbacks) < horizon:
            to_go = self._to_go + self._state_cost
            curvature = self._gain.T @ to_go @ self._gain + self._move_cost
            curvature += np.diag(_RIDGE * np.abs(np.diag(curvature)) + _RIDGE**2)
            try:
                feedback = np.linalg.solve(curvature, self._gain.T @ to_go @ self._transition)
            except np.linalg.LinAlgError:
                feedback = np.full(self._gain.T.shape, np.nan)
            closed = self._transition - self._gain @ feedback
            self._to_go = closed.T @ to_go @ closed + feedback.T @ self._move_cost @ feedback
            self._feedbacks.append(feedback)
        return self._feedbacks[horizon - 1]


def _summed(transition: Array, weight: Array) -> Array:
    """sum_k (transition^k)' weight transition^k"""
    for _ in range(_DOUBLINGS):
        weight = weight + transition.T @ weight @ transition
        transition = transition @ transition
    return weight
