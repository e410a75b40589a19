"""The paper's rotational pendulum, and a more nonlinear one for benchmarks."""

import math

import numpy as np
from numpy.typing import ArrayLike

from plants.simulated.base import SimulatedPlant, number
from plants.simulated.recipe import Recipe
from rtmatch.experiment.excitation import Excitation
from rtmatch.signals import Array

MASS = 0.07
GRAVITY = 9.8
INERTIA = 2.2e-4
TIME_CONSTANT = 0.5971
MOTOR_GAIN = 15.3145


class Pendulum(SimulatedPlant):
    """Euler's form of y'' = -(m g l / J) sin(y) - y' / tau + (Km / tau) u, at rest at `angle`."""

    length = 0.042
    sample_time = 0.01
    limits = (-10.0, 10.0)
    recipe = Recipe(
        excitation=Excitation(-5.0, 5.0),
        terms=("sin(y1)",),
        lag=2,
        move_weight=1e-4,
        amplitude=(1.0,),
        period=200,
    )

    def __init__(
        self, *, noise: ArrayLike = 0.0, load: ArrayLike = 0.0, seed: int = 0, angle: float = 0.0
    ) -> None:
        super().__init__(noise, load, seed)
        self.angle = number(angle, "angle")
        self.velocity = 0.0

    def state_output(self) -> Array:
        return np.array([self.angle])

    def _advance(self, *u: float) -> None:
        gravity = MASS * GRAVITY * self.length / INERTIA * math.sin(self.angle)
        acceleration = (MOTOR_GAIN * u[0] - self.velocity) / TIME_CONSTANT - gravity
        self.angle += self.sample_time * self.velocity
        self.velocity += self.sample_time * acceleration


class PaperPendulum(Pendulum):
    """The same equation with the constants and the recording of the paper's first simulation."""

    length = 0.42e-3
    sample_time = 0.075
    limits = (-1.0, 1.0)
    recipe = Recipe(
        excitation=Excitation(0.0, 0.08),
        terms=("sin(y1)",),
        lag=2,
        move_weight=1e-2,
        centre=(0.6,),
        amplitude=(0.3,),
        period=100,
    )
