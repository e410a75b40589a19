"""The paper's four tanks, with every inflow raising a level."""

import math

import numpy as np
from numpy.typing import ArrayLike

from plants.simulated.base import SimulatedPlant, number
from plants.simulated.recipe import Recipe
from rtmatch.errors import RtmatchError
from rtmatch.experiment.excitation import Excitation
from rtmatch.signals import Array

AREA = 730.0  # cm^2
OUTFLOW = 2.3 * math.sqrt(2 * 981.0)  # cm^3/s at a level of 1 cm: a sqrt(2 g)
_K1, _K2 = 5.51, 6.58
_GAMMA1, _GAMMA2 = 0.333, 0.307

# The flow into each tank (rows) for a unit of each pump's speed, and of each tank's outflow.
PUMPS = np.array(
    [[_GAMMA1 * _K1, 0], [0, _GAMMA2 * _K2], [0, (1 - _GAMMA2) * _K2], [(1 - _GAMMA1) * _K1, 0]]
)
DRAINS = np.array([[-1.0, 0, 1, 0], [0, -1, 0, 1], [0, 0, -1, 0], [0, 0, 0, -1]])


def steady_state(lower_levels: ArrayLike) -> tuple[Array, Array]:
    """Return the pump speeds that hold the two lower levels, and all four levels there."""
    root_levels = np.linalg.solve(-OUTFLOW * DRAINS, PUMPS)
    speeds = np.linalg.solve(root_levels[:2], np.sqrt(lower_levels))
    return speeds, (root_levels @ speeds) ** 2


class FourTanks(SimulatedPlant):
    """Tanks 3 and 4 drain into 1 and 2, which start steady at `level` cm. Non-minimum phase."""

    n_inputs = 2
    n_outputs = 4
    sample_time = 5.0
    limits = (0.0, 100.0)
    recipe = Recipe(
        # Around the steady speeds, and never so low that an upper tank runs dry.
        excitation=Excitation((25.0, 10.0), (100.0, 80.0)),
        terms=("sqrt(y1)", "sqrt(y2)", "sqrt(y3)", "sqrt(y4)"),
        lag=1,
        horizon=40,
        output_weight=(1.0, 1.0, 0.0, 0.0),
        move_weight=1e-3,
        centre=tuple(steady_state([10.0, 10.0])[1].tolist()),
        amplitude=(1.5, 1.5, 0.0, 0.0),
        period=200,
    )

    def __init__(
        self, *, noise: ArrayLike = 0.0, load: ArrayLike = 0.0, seed: int = 0, level: float = 10.0
    ) -> None:
        super().__init__(noise, load, seed)
        self.initial_input, self.levels = steady_state([number(level, "level", above=0)] * 2)
        if (self.initial_input > self.u_max).any():
            raise RtmatchError(f"the pumps cannot hold a level of {level} cm; pass a lower one")

    def state_output(self) -> Array:
        return self.levels.copy()

    def _advance(self, *u: float) -> None:
        flow = PUMPS @ u + OUTFLOW * DRAINS @ np.sqrt(self.levels)
        self.levels = np.maximum(self.levels + self.sample_time / AREA * flow, 0.0)
