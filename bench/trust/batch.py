"""The 133 processes of Astrom and Hagglund's test batch (J. Process Control 14, 2004).

Each is compared with that paper's AMIGO PID, tuned on the true step response.
"""

from dataclasses import dataclass
from functools import reduce

import numpy as np
import scipy.linalg
import scipy.signal

LIMIT = 2.0  # of the input
_SAMPLES, _NOISE = 2000, 0.01  # of a recording; the noise is a share of its output's deviation
_REST, _LOAD = 40, 0.4
_SETTLED = 0.03  # the mean error that may be left, in the recorded output's deviations


def _lags(*times):
    return reduce(np.convolve, ([t, 1.0] for t in times if t), np.ones(1))


def _catalogue():
    """Numerator, denominator and dead time."""
    times = 0.02, 0.05, 0.1, 0.2, 0.3, 0.5, 0.7, 1, 1.3, 1.5, 2, 4, 6, 8, 10, 20, 50, 100, 200, 500
    shares = 0.01, 0.02, 0.05, 0.1, 0.3, 0.5, 0.7, 0.9, 1.0
    tenths = [k / 10 for k in range(1, 12)]
    for t in (*times, 1000):
        yield f"P1-{t}", ([1], _lags(t), 1)
    for t in (0.01, *times):
        yield f"P2-{t}", ([1], _lags(t, t), 1)
    for t in (0.005, 0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 2, 5, 10):
        yield f"P3-{t}", ([1], _lags(1, t, t), 0)
    for n in range(3, 9):
        yield f"P4-{n}", ([1], _lags(*[1] * n), 0)
    for a in tenths[:9]:
        yield f"P5-{a}", ([1], _lags(1, a, a**2, a**3), 0)
    for d in shares:
        yield f"P6-{d}", ([1], np.r_[_lags(1 - d), 0], d)
    for t in (1, 2, 5, 10):
        for d in shares:
            yield f"P7-{t}-{d}", ([t], _lags(t, 1 - d), d)
    for a in tenths:
        yield f"P8-{a}", ([-a, 1], _lags(1, 1, 1), 0)
    for t in tenths[:10]:
        yield f"P9-{t}", ([1], np.convolve([1, 1], [t * t, 1.4 * t, 1]), 0)


PROCESSES = dict(_catalogue())


class Sampled:
    """A process behind a zero-order hold. Its dead time need not be whole samples."""

    def __init__(self, numerator, denominator, dead_time, ts):
        a, b, c, _ = scipy.signal.tf2ss(numerator, denominator)
        whole = int(dead_time / ts + 1e-9)
        part = max(dead_time - whole * ts, 0.0)
        held = np.vstack([np.hstack([a, b]), np.zeros(len(a) + 1)])
        self._first, self._rest = (scipy.linalg.expm(held * t) for t in (part, ts - part))
        self._c, self._x, self._line = c[0], np.zeros(len(a) + 1), [0.0] * whole

    def step(self, u):
        """The last state is the input that has arrived, which changes within the sample."""
        self._line.append(u)
        self._x = self._first @ self._x
        self._x[-1] = self._line.pop(0)
        self._x = self._rest @ self._x
        return float(self._c @ self._x[:-1])


class Amigo:
    def __init__(self, case):
        lag, dead = max(case.t63 - case.dead, 1e-3), case.dead + case.ts / 2
        if case.gain is None:
            self._k, ti, td, self._weight = 0.45 / dead, 8 * dead, 0.5 * dead, 0.0
        else:
            self._k, self._weight = (0.2 + 0.45 * lag / dead) / case.gain, float(dead > lag)
            ti = dead * (0.4 * dead + 0.8 * lag) / (dead + 0.1 * lag)
            td = 0.5 * dead * lag / (0.3 * dead + lag)
        self._ki, self._kd = self._k * case.ts / ti, self._k * td / case.ts
        self._share = 1 - np.exp(-case.ts / (0.1 * dead))
        self._integral = self._y = 0.0

    def step(self, y, reference):
        change = self._share * (y - self._y)
        self._y += change
        direct = self._k * (self._weight * reference - self._y) - self._kd * change
        u = min(max(direct + self._integral + self._ki * (reference - self._y), -LIMIT), LIMIT)
        self._integral = u - direct
        return [u]


@dataclass(frozen=True)
class Response:
    setpoint: float  # summed errors, in the recorded output's deviations
    load: float
    jitter: float  # the deviation of the input's moves, at the end
    settled: bool
    statuses: list


class Case:
    """One process, with its sample time and its recording `u`, `y`."""

    def __init__(self, name, seed=0):
        self._process, self._seed = PROCESSES[name], seed
        self.dead, self.t63, self.gain = self._features()
        self.ts = max(np.sqrt(self.dead * self.t63) / 10, self.t63 / 100)
        rng, rise = np.random.default_rng(seed), self.t63 / self.ts
        plant, u, y = Sampled(*self._process, self.ts), [], [0.0]
        while len(u) < _SAMPLES:
            level = rng.uniform(-1, 1)
            if self.gain is None and abs(y[-1]) > 3:  # an operator keeps an integrator in range
                level = -np.copysign(level, y[-1])
            held = [level] * max(2, round(rise * rng.uniform(0.05, 1)))
            u, y = u + held, y + [plant.step(v) for v in held]
        self.u, self.size = np.array(u[:_SAMPLES]), np.std(y[:_SAMPLES])
        self.y = y[:_SAMPLES] + _NOISE * self.size * rng.normal(size=_SAMPLES)
        self.phase = round(min(6 * rise, 40 * (self.dead / self.ts + 1)) + 60)

    def _features(self):
        """The apparent dead time, the time to 63% and the gain, which an integrator lacks."""
        numerator, denominator, dead_time = self._process
        if denominator[-1] == 0:
            return 1.0, 10.0, None
        dt = (denominator[-2] + 1e-3) / 1000
        plant = Sampled(numerator, denominator, 0, dt)
        y = np.array([0.0, *(plant.step(1 / numerator[-1]) for _ in range(3000))])
        k = np.diff(y).argmax()
        tangent = k - y[k] / (y[k + 1] - y[k])
        return dead_time + dt * tangent, dead_time + dt * np.argmax(y > 0.632), numerator[-1]

    def run(self, controller, gain=1.0, late=0.0, actuator=None):
        """Rest, a setpoint step, then a load. `late` adds that share of the apparent dead time."""
        numerator, denominator, dead_time = self._process
        plant = Sampled(numerator, denominator, dead_time + late * self.dead, self.ts)
        rng, n = np.random.default_rng(self._seed + 1), self.phase
        y, u, errors, statuses = 0.0, [], [], []
        for t in range(-_REST, 2 * n):
            reference = 0.5 * self.size * (t >= 0)
            u.append(float(controller.step(y + _NOISE * self.size * rng.normal(), reference)[0]))
            errors.append(abs(y - reference) / self.size)
            statuses.append(getattr(controller, "status", None))
            y = gain * plant.step((actuator(t, u[-1]) if actuator else u[-1]) + _LOAD * (t >= n))
        end = -n // 4
        settled = bool(np.mean(errors[end:]) < _SETTLED)
        jitter = float(np.diff(u[end:]).std())
        return Response(sum(errors[_REST:-n]), sum(errors[-n:]), jitter, settled, statuses)
