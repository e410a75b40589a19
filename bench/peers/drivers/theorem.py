"""The paper's Theorem 1 as printed, in closed loop."""

from time import perf_counter_ns

import numpy as np

from bench.peers.drivers.rtmatch import fit_model
from bench.peers.tasks import Case, Past
from rtmatch.identify.theorem import hankel_matrices, theorem1
from rtmatch.signals import Array


class Driver:
    """Outputs that the past has fixed are put in the window as measured or predicted.

    With wishes in their place the loop diverges. "Solve alone" is the theorem without that help.
    """

    takes_state = False

    def __init__(self, case: Case, past: Past) -> None:
        (u, y, p), self.model = case.recording(), fit_model(case)
        self.data = hankel_matrices(
            u, y, self.model.terms, length=case.task.horizon + 1, t_ini=self.model.lag, p=p
        )
        self.u, self.y, self.p = (
            None if signal is None else signal[-self.data.past :] for signal in past
        )
        self.solve_us: list[float] = []
        # The samples from an input to the first output that it moves.
        self.delay = int(np.flatnonzero(self.model.coefficients[0, :, 0])[0])
        if self.delay > 1:
            self.model.simulate([0.0], self.u, self.y, None)  # loads its kernel outside the timing

    def step(self, y: Array, reference: Array, p: Array | None) -> Array | None:
        schedule = None if p is None else np.vstack([self.p, p])
        window = np.vstack([y, reference])
        if self.delay > 1:
            known = None if schedule is None else schedule[: len(self.u) + self.delay]
            fixed = self.model.simulate(np.zeros(self.delay), self.u, self.y, known)
            window[1 : self.delay] = fixed[1:]
        start = perf_counter_ns()
        solution = theorem1(self.data, window, self.u, self.y, schedule)
        self.solve_us.append((perf_counter_ns() - start) / 1000)
        self.u, self.y = np.vstack([self.u[1:], solution.u[0]]), np.vstack([self.y[1:], y])
        self.p = None if schedule is None else schedule[1 : len(self.u) + 1]
        return solution.u[0] if solution.feasible else None
