"""Linear MPC as a dense QP in the inputs, which is the fastest form at these sizes."""

import numpy as np

from bench.peers.equations import jacobian
from bench.peers.tasks import Case, Past
from rtmatch.signals import Array


class CondensedProblem:
    """min u'Hu / 2 + f'u, linearised where the plant starts, with f = `gradient` @ `known`.

    `known` holds (1, state, previous input, reference), so a step is one product. A plant with p
    is linear for a given preview, and `reschedule` builds its exact QP anew.
    """

    def __init__(self, case: Case, past: Past) -> None:
        task, plant = case.task, case.plant()
        x, u = task.state(plant), plant.initial_input
        nx, nu, ny, horizon = len(x), len(u), plant.n_outputs, task.horizon
        self.nu = nu
        self.low, self.high = (np.tile(side, horizon) for side in case.bounds())

        self.known = np.concatenate([[1.0], x, u, np.zeros(horizon * ny)])
        _, self.state, self.previous, reference = np.split(self.known, np.cumsum([1, nx, nu]))
        self.reference = reference.reshape(horizon, ny)
        self.gradient = np.zeros((horizon * nu, len(self.known)))
        self._by_start, by_previous, self._by_reference = np.hsplit(
            self.gradient, np.cumsum([1 + nx, nu])
        )
        by_previous[:nu] = -task.move_weight * np.eye(nu)
        moves = np.eye(horizon * nu) - np.eye(horizon * nu, k=-nu)
        self._move_hessian = task.move_weight * moves.T @ moves
        self._weight = np.tile(task.output_weight, horizon)

        # The next state is (_base + p * _slope) @ (1, state, input).
        self._base, with_p = (_affine_model(case, x, u, np.array([p])) for p in (0.0, 1.0))
        self._slope = with_p - self._base
        # Each stage's (1, state, input) as a map from (1, first state, all inputs).
        self._stages = np.zeros((horizon + 1, 1 + nx + nu, 1 + nx + horizon * nu))
        self._stages[:, 0, 0] = 1.0
        self._stages[0, : 1 + nx, : 1 + nx] = np.eye(1 + nx)
        self._stages[:-1, 1 + nx :, 1 + nx :] = np.eye(horizon * nu).reshape(horizon, nu, -1)
        self._links = list(zip(self._stages[:-1], self._stages[1:, 1 : 1 + nx], strict=True))
        self._outputs = self._stages[1:, 1 : 1 + ny]
        self.reschedule(np.zeros((horizon + 1, 1)))

    def reschedule(self, p: Array) -> None:
        models = self._base + p[:-1, :, None] * self._slope
        for model, (stage, following) in zip(models, self._links, strict=True):
            model.dot(stage, following)
        outputs = self._outputs.reshape(len(self._weight), -1)
        split = self._by_start.shape[1]
        weighted = outputs[:, split:].T * self._weight
        product = weighted.dot(outputs)
        self.hessian = product[:, split:] + self._move_hessian
        self._by_start[:] = product[:, :split]
        np.negative(weighted, out=self._by_reference)


def _affine_model(case: Case, x: Array, u: Array, p: Array) -> Array:
    slopes = jacobian(case.task.equations, x, u, p)
    constant = np.array(case.task.equations(x, u, p, np)) - slopes @ np.concatenate([x, u])
    return np.column_stack([constant, slopes])
