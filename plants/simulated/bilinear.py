"""A bilinear plant behind the input map of the paper's fourth example."""

import numpy as np
from numpy.typing import ArrayLike

from plants.simulated.base import SimulatedPlant
from plants.simulated.recipe import Recipe
from rtmatch.experiment.excitation import Excitation
from rtmatch.signals import Array


class Bilinear(SimulatedPlant):
    """Two coupled outputs, driven through h = (u1 + u2^2, u2^3) with gains that depend on y1."""

    n_inputs = 2
    n_outputs = 2
    sample_time = 0.02
    limits = ((-2.0, -1.5), (2.0, 1.5))
    recipe = Recipe(
        excitation=Excitation(*limits),
        terms=("y1*h1", "y1*h2"),
        lag=1,
        h=("u1 + u2**2", "u2**3"),
        h_inverse=("h1 - cbrt(h2)**2", "cbrt(h2)"),
        move_weight=1e-3,
        centre=(0.5, 0.5),
        amplitude=(0.8, -0.8),
        period=100,
    )

    def __init__(self, *, noise: ArrayLike = 0.0, load: ArrayLike = 0.0, seed: int = 0) -> None:
        super().__init__(noise, load, seed)
        self.outputs = (0.0, 0.0)

    def state_output(self) -> Array:
        return np.array(self.outputs)

    def _advance(self, *u: float) -> None:
        y1, y2 = self.outputs
        h1, h2 = u[0] + u[1] * u[1], u[1] * u[1] * u[1]
        self.outputs = (
            0.6 * y1 + 0.1 * y2 + (0.5 - 0.08 * y1) * h1,
            0.7 * y2 - 0.1 * y1 + (0.4 + 0.05 * y1) * h2,
        )
