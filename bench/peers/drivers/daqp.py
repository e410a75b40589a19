"""DAQP, on one workspace that keeps its factors and its active set between steps."""

import daqp
import numpy as np

from bench.peers.drivers.condensed import CondensedProblem
from bench.peers.tasks import Case, Past
from rtmatch.signals import Array


class Driver(CondensedProblem):
    takes_state = True

    def __init__(self, case: Case, past: Past) -> None:
        super().__init__(case, past)
        size = len(self.low)
        self.solver = daqp.Model()
        self.solver.setup(self.hessian, np.zeros(size), np.zeros((0, size)), self.high, self.low)

    def step(self, state: Array, reference: Array, p: Array | None) -> Array | None:
        self.state[:] = state
        self.reference[:] = reference
        if p is None:
            self.solver.update(None, self.gradient.dot(self.known))
        else:
            self.reschedule(p)
            self.solver.update(self.hessian, self.gradient.dot(self.known))
        plan, _, flag, _ = self.solver.solve()
        if flag <= 0:
            return None
        self.previous[:] = u = plan[: self.nu]
        return u
