"""The unbalanced disk, with the physics that G. Beintema published for the rig."""

import math

import numpy as np
from numpy.typing import ArrayLike

from plants.simulated.base import SimulatedPlant, number
from plants.simulated.recipe import Recipe
from rtmatch.experiment.excitation import Excitation
from rtmatch.signals import Array

NATURAL_FREQUENCY = 11.34
VISCOUS_FRICTION = 1.333
COULOMB_FRICTION = 6.063
MOTOR_GAIN = 28.14
ENCODER_STEP = 2 * math.pi / 2000


class Disk(SimulatedPlant):
    """th'' = -w^2 sin(th) - g th' - F tanh(th' / friction_width) + K u, read by an encoder."""

    sample_time = 0.025
    limits = (-3.0, 3.0)
    recipe = Recipe(
        excitation=Excitation(-2.0, 2.0, hold=2),
        samples=2000,
        terms=("sin(y1)", "sign(y1 - y1[-1])"),
        lag=3,
        move_weight=1e-2,
        amplitude=(0.5,),
        period=80,
    )

    def __init__(
        self,
        *,
        noise: ArrayLike = 0.0,
        load: ArrayLike = 0.0,
        seed: int = 0,
        angle: float = 0.0,
        friction_width: float = 0.001,
    ) -> None:
        # Imported here: it would slow the start of every other plant, or this one's first sample.
        from scipy.integrate import odeint

        super().__init__(noise, load, seed)
        self._integrate = odeint
        self.friction_width = number(friction_width, "friction_width", above=1e-7)
        self.state = np.array([number(angle, "angle"), 0.0])

    def state_output(self) -> Array:
        return self.state[:1].copy()

    def measure(self) -> Array:
        return np.round(super().measure() / ENCODER_STEP) * ENCODER_STEP

    def _advance(self, *u: float) -> None:
        # Near rest the friction's time constant is a 150th of a sample, where an explicit method
        # chatters. LSODA changes to an implicit one there.
        self.state = self._integrate(
            self._slope, self.state, (0.0, self.sample_time), u, rtol=1e-8, atol=1e-10, mxstep=5000
        )[1]

    def _slope(self, state: Array, _time: float, u: float) -> tuple[float, float]:
        angle, velocity = state.tolist()
        friction = COULOMB_FRICTION * math.tanh(velocity / self.friction_width)
        gravity = NATURAL_FREQUENCY**2 * math.sin(angle)
        return velocity, MOTOR_GAIN * u - gravity - VISCOUS_FRICTION * velocity - friction
