"""A second-order plant whose coefficients follow a known signal."""

import numpy as np
from numpy.typing import ArrayLike

from plants.simulated.base import SimulatedPlant
from plants.simulated.recipe import Recipe
from rtmatch.experiment.excitation import Excitation
from rtmatch.signals import Array

# Each coefficient is (constant, slope in p). Every frozen p in [-1, 1] is stable and minimum phase.
A1, A2 = (1.2, 0.2), (-0.5, -0.1)
B1, B2 = (0.5, 0.25), (0.15, -0.05)


class Lpv(SimulatedPlant):
    """y(t) = sum over k = 1, 2 of a_k(p(t-k)) y(t-k) + b_k(p(t-k)) u(t-k), from rest."""

    sample_time = 0.02
    limits = (-2.0, 2.0)
    recipe = Recipe(
        excitation=Excitation(-2.0, 2.0),
        terms=("p1*y1", "p1*u1"),
        lag=2,
        move_weight=1e-2,
        amplitude=(1.0,),
        period=100,
    )

    def __init__(self, *, noise: ArrayLike = 0.0, load: ArrayLike = 0.0, seed: int = 0) -> None:
        super().__init__(noise, load, seed)
        self.sample = 0
        self.output = 0.0
        self.carried = 0.0  # what the previous sample adds to the next output

    def state_output(self) -> Array:
        return np.array([self.output])

    def scheduling(self) -> Array:
        """Return p at this sample."""
        return self.scheduling_preview(1)[0]

    def scheduling_preview(self, rows: int) -> Array:
        """Return (rows, 1) values of p, from this sample on. They do not depend on the seed."""
        phase = 2 * np.pi * self.sample_time * np.arange(self.sample, self.sample + rows)
        return (0.7 * np.sin(0.31 * phase) + 0.3 * np.sin(1.13 * phase))[:, None]

    def _advance(self, *u: float) -> None:
        p = float(self.scheduling()[0])
        a1, a2, b1, b2 = (constant + slope * p for constant, slope in (A1, A2, B1, B2))
        y = self.output
        self.output = a1 * y + b1 * u[0] + self.carried
        self.carried = a2 * y + b2 * u[0]
        self.sample += 1
