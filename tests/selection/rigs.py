"""Simulated rigs of the kinds that users bring. None is among the product's own plants."""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import signal

from rtmatch.experiment.excitation import Excitation


@dataclass(frozen=True)
class Rig:
    """`advance(x, u)` gives the next state, and `output(x)` what the sensors see."""

    advance: Callable
    output: Callable
    rest: tuple
    low: tuple
    high: tuple
    samples: int
    noise: float
    hold: int = 1
    shape: str = "steps"
    dead_times: tuple = (0,)
    feedback: Callable | None = None  # (excitation, y, previous y) -> u, while recording
    drift: float = 0.0  # deviation of a slow unmeasured load on the input

    def record(self, seed, noisy=True, samples=None):
        """Return u, the measured y, and the true y."""
        plant = Running(self, seed, noisy)
        u = Excitation(self.low, self.high, self.shape, self.hold)
        u = u.rows(samples or self.samples, len(self.low), seed)
        y, true = [], []
        for row in u:
            y.append(plant.measure())
            true.append(plant.true())
            if self.feedback:
                row[:] = self.feedback(row, y[-1], y[max(len(y) - 2, 0)])
            plant.apply(row)
        return u, np.array(y), np.array(true)


class Running:
    """A rig as a `rtmatch.Plant`."""

    sample_time = 1.0

    def __init__(self, rig, seed=0, noisy=True):
        self.rig, self.state, self.noisy = rig, np.array(rig.rest, float), noisy
        self.n_inputs, self.n_outputs = len(rig.low), len(self.true())
        self.initial_input = (np.array(rig.low) + rig.high) / 2
        self.generator, self.load = np.random.default_rng([seed, 7]), 0.0
        waits = np.broadcast_to(rig.dead_times, self.n_inputs)
        self.pipes = [deque([u] * wait) for u, wait in zip(self.initial_input, waits, strict=True)]

    def true(self):
        return np.atleast_1d(self.rig.output(self.state)).astype(float)

    def measure(self):
        return self.true() + self.noisy * self.rig.noise * self.generator.normal(
            size=self.n_outputs
        )

    def apply(self, u):
        for pipe, value in zip(self.pipes, u, strict=True):
            pipe.append(value)
        self.load = 0.98 * self.load + 0.2 * self.noisy * self.rig.drift * self.generator.normal()
        arrived = np.array([pipe.popleft() for pipe in self.pipes]) + self.load
        self.state = np.array(self.rig.advance(self.state, arrived))


def sampled(slope, step, substeps=1):
    """Runge-Kutta over one sample, with the input held."""

    def advance(x, u):
        h = step / substeps
        for _ in range(substeps):
            k1 = np.array(slope(x, u))
            k2 = np.array(slope(x + h / 2 * k1, u))
            k3 = np.array(slope(x + h / 2 * k2, u))
            x = x + h / 6 * (k1 + 2 * k2 + 2 * k3 + np.array(slope(x + h * k3, u)))
        return x

    return advance


def first(x):
    return x[0]


def _duffing(x, u):
    return x[1], u[0] - 0.1 * x[1] - x[0] - 0.4 * x[0] ** 3


def _van_der_pol(x, u):
    return x[1], u[0] - (0.2 + 0.6 * x[0] ** 2) * x[1] - x[0] + 0.1 * x[0] ** 2


_FRONT = signal.tf2ss(*signal.cheby1(3, 0.5, 0.17))
_BACK = signal.tf2ss(*signal.cheby2(3, 40, 0.35))


def _wiener_hammerstein(x, u):
    (a, b, c, _), (e, f, _, _) = _FRONT, _BACK
    middle = (c @ x[:3])[0]
    diode = middle - 0.12 * np.logaddexp(0, 5 * (middle - 0.3))
    return np.r_[a @ x[:3] + b[:, 0] * u[0], e @ x[3:] + f[:, 0] * diode]


def _two_masses(x, u):
    spring = 2 * (x[2] - x[0]) + 0.1 * (x[3] - x[1])
    return x[1], spring - 0.3 * x[0] - 0.3 * x[1], x[3], u[0] - spring - 0.2 * x[3]


def _overflowing_tanks(x, u):
    upper = x[0] + 0.17 * u[0] - 0.19 * np.sqrt(x[0])
    lower = x[1] + 0.19 * np.sqrt(x[0]) - 0.21 * np.sqrt(x[1]) + 0.6 * max(upper - 10, 0)
    return np.clip([upper, lower], 0, 10)


def _heaters(x, u):
    core, sensor = x[:2], x[2:]
    loss = 0.005 * (core - 294) + 2e-11 * (core**4 - 294.0**4) + 0.002 * (core - core[::-1])
    return np.r_[np.array([0.0035, 0.002]) * u - loss, (core - sensor) / 20]


def _column(x, u):
    poles = np.exp(-1 / np.array([16.7, 21, 10.9, 14.4]))
    return poles * x + (1 - poles) * np.array([12.8, -18.9, 6.6, -19.4]) * u[[0, 1, 0, 1]]


def _stage(x, u):
    return x[1], 4 * u[0] - 2 * x[1] - 0.8 * np.tanh(x[1] / 0.01)


def _swing(sign):
    return sampled(lambda x, u: (x[1], 40 * u[0] - 1.5 * x[1] - sign * 60 * np.sin(x[0])), 0.02)


def _lags(x, u):
    return 0.9 * x[0] + 0.1 * x[1], 0.7 * x[1] + 0.6 * u[0]


_UNIT = ((-1.0,), (1.0,))
RIGS = {
    "duffing": Rig(sampled(_duffing, 0.7, 3), first, (0, 0), *_UNIT, 6000, 0.004, 2, "multisine"),
    "van-der-pol": Rig(sampled(_van_der_pol, 0.2), first, (0, 0), (-2,), (2,), 3000, 0.01, 8),
    "wiener-hammerstein": Rig(
        _wiener_hammerstein,
        lambda x: _BACK[2] @ x[3:],
        (0,) * 6,
        (-3,),
        (3,),
        8000,
        0.002,
        2,
        "multisine",
    ),
    "linear": Rig(sampled(_two_masses, 0.3), first, (0,) * 4, *_UNIT, 2000, 0.05, 5),
    "linear-drifting": Rig(_lags, first, (0, 0), *_UNIT, 800, 0.02, 8, drift=0.1),
    "dead-time": Rig(
        _lags, lambda x: x[0] + 300, (20, 20), (9,), (11,), 2000, 0.03, 6, dead_times=(25,)
    ),
    "column": Rig(
        _column,
        lambda x: x[::2] + x[1::2],
        (0,) * 4,
        (-1, -1),
        (1, 1),
        2000,
        0.05,
        10,
        dead_times=(2, 7),
    ),
    "tanks": Rig(_overflowing_tanks, lambda x: x[1], (6, 5), (0.5,), (5.2,), 1024, 0.02, 25),
    "heaters": Rig(
        sampled(_heaters, 4), lambda x: x[2:], (312, 306) * 2, (0, 0), (100, 100), 400, 0.08, 20
    ),
    "fast-sampled": Rig(
        sampled(lambda x, u: (x[1], u[0] - 0.5 * x[1] - x[0] - 0.4 * x[0] ** 3), 0.01),
        first,
        (0, 0),
        (-2,),
        (2,),
        20_000,
        0.002,
        150,
    ),
    "servo": Rig(
        sampled(_stage, 0.01, 2),
        first,
        (0, 0),
        *_UNIT,
        6000,
        1e-4,
        80,
        feedback=lambda r, y, before: 3 * (r - y) - 50 * (y - before),
    ),
    "swing": Rig(_swing(1), first, (0, 0), (-1.2,), (1.2,), 3000, 0.01, 5),
    "upright": Rig(
        _swing(-1),
        first,
        (0, 0),
        (-2.5,),
        (2.5,),
        3000,
        0.001,
        6,
        feedback=lambda r, y, before: r - 5 * y - 20 * (y - before),
    ),
}
