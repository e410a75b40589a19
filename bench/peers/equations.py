"""The true models, for the peers that are given one. They run on NumPy numbers and CasADi symbols.

In each, the outputs are the first states.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from plants.simulated import four_tanks, lpv, pendulum
from rtmatch.signals import Array

# The next state from (x, u, p, a module that has sin and sqrt).
Equations = Callable[[Any, Any, Any, Any], list[Any]]


def pendulum_equations(x: Any, u: Any, _p: Any, functions: Any) -> list[Any]:
    step = pendulum.Pendulum.sample_time
    stiffness = pendulum.MASS * pendulum.GRAVITY * pendulum.Pendulum.length / pendulum.INERTIA
    drive = (pendulum.MOTOR_GAIN * u[0] - x[1]) / pendulum.TIME_CONSTANT
    return [x[0] + step * x[1], x[1] + step * (drive - stiffness * functions.sin(x[0]))]


def tank_equations(x: Any, u: Any, _p: Any, functions: Any) -> list[Any]:
    sources = [u[0], u[1], *(four_tanks.OUTFLOW * functions.sqrt(x[tank]) for tank in range(4))]
    gains = np.hstack([four_tanks.PUMPS, four_tanks.DRAINS])
    gains *= four_tanks.FourTanks.sample_time / four_tanks.AREA
    return [
        x[tank] + sum(gain * source for gain, source in zip(row, sources, strict=True))
        for tank, row in enumerate(gains.tolist())
    ]


def lpv_equations(x: Any, u: Any, p: Any, _functions: Any) -> list[Any]:
    a1, a2, b1, b2 = (base + slope * p[0] for base, slope in (lpv.A1, lpv.A2, lpv.B1, lpv.B2))
    return [a1 * x[0] + b1 * u[0] + x[1], a2 * x[0] + b2 * u[0]]


def jacobian(equations: Equations, x: Array, u: Array, p: Array | None) -> Array:
    """Return [A B] at a point. A complex step makes the derivative exact to rounding."""
    points = np.concatenate([x, u])[:, None] + 1e-30j * np.eye(len(x) + len(u))
    return np.imag(equations(points[: len(x)], points[len(x) :], p, np)) / 1e-30


class KalmanFilter:
    """An extended Kalman filter on the true model, which starts at the true state."""

    def __init__(
        self, equations: Equations, x: Array, noise: float, disturbance: Array, process: Array
    ) -> None:
        self.equations = equations
        self.x = x
        self.covariance = np.zeros((len(x), len(x)))
        self.noise = noise
        self.disturbance = disturbance  # the deviation that it allows for at each input
        self.process = process  # the covariance that it allows for in the state itself

    def correct(self, y: Array) -> Array:
        ny = len(y)
        spread = self.covariance[:ny, :ny] + self.noise**2 * np.eye(ny)
        gain = np.linalg.solve(spread, self.covariance[:ny]).T
        self.x = self.x + gain @ (y - self.x[:ny])
        self.covariance = self.covariance - gain @ spread @ gain.T
        return self.x

    def predict(self, u: Array, p: Array | None) -> None:
        a, b = np.hsplit(jacobian(self.equations, self.x, u, p), [len(self.x)])
        b = b * self.disturbance
        self.covariance = a @ self.covariance @ a.T + b @ b.T + self.process
        self.x = np.array(self.equations(self.x, u, p, np))
