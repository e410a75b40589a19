"""OSQP, warm-started, on the same dense QP as DAQP."""

import numpy as np
import osqp
from scipy import sparse

from bench.peers.drivers.condensed import CondensedProblem
from bench.peers.tasks import Case, Past
from rtmatch.signals import Array

# At the default tolerance of 1e-3 the small move weights are lost in the residual.
SETTINGS = {"eps_abs": 1e-5, "eps_rel": 1e-5, "check_termination": 5, "verbose": False}


class Driver(CondensedProblem):
    takes_state = True

    def __init__(self, case: Case, past: Past) -> None:
        super().__init__(case, past)
        size = len(self.low)
        columns, rows = np.tril_indices(size)
        self.upper = rows * size + columns  # the upper triangle, column by column
        hessian = sparse.csc_matrix((self.hessian.take(self.upper), (rows, columns)))
        bounds = sparse.identity(size, format="csc")
        self.solver = osqp.OSQP()
        self.solver.setup(hessian, np.zeros(size), bounds, self.low, self.high, **SETTINGS)

    def step(self, state: Array, reference: Array, p: Array | None) -> Array | None:
        self.state[:] = state
        self.reference[:] = reference
        if p is None:
            self.solver.update(q=self.gradient.dot(self.known))
        else:
            self.reschedule(p)
            self.solver.update(q=self.gradient.dot(self.known), Px=self.hessian.take(self.upper))
        result = self.solver.solve(raise_error=False)
        if result.info.status_val > 2:  # neither solved, nor solved inaccurately
            return None
        self.previous[:] = u = result.x[: self.nu]
        return u
