"""Small plants written as difference equations, and ways to fit and drive them."""

from dataclasses import replace
from functools import cache

import numpy as np
import scipy.signal

import plants
import rtmatch
from rtmatch.identify.hankel.laws import fit_laws
from rtmatch.model.narx import NoiseModel
from rtmatch.model.recording import as_recordings
from rtmatch.terms.basis import Basis


class Rig:
    """y(t) = law(y, u), where y[k] and u[k] are the rows of k + 1 samples ago."""

    sample_time = 1.0

    def __init__(self, law, nu=1, ny=1, y0=0.0, u0=0.0, noise=0.0, seed=0, depth=30):
        self.law, self.n_inputs, self.n_outputs, self.noise = law, nu, ny, noise
        self.y = np.full((depth, ny), y0, float)
        self.u = np.full((depth, nu), u0, float)
        self.load = 0.0
        self.rng = np.random.default_rng(seed)

    def measure(self):
        return self.y[0] + self.noise * self.rng.standard_normal(self.n_outputs)

    def apply(self, u):
        self.u = np.vstack([u + self.load, self.u[:-1]])
        self.y = np.vstack([self.law(self.y, self.u), self.y[:-1]])


class StateSpace:
    """x' = a x + b u and y = c x, sampled with the input held."""

    def __init__(self, a, b, c, sample_time):
        a, b, self.c = map(np.atleast_2d, (a, b, c))
        self.a, self.b, *_ = scipy.signal.cont2discrete((a, b, self.c, 0), sample_time)
        self.n_inputs, self.n_outputs, self.sample_time = b.shape[1], len(self.c), sample_time
        self.x = np.zeros(len(a))

    def measure(self):
        return self.c @ self.x

    def apply(self, u):
        self.x = self.a @ self.x + self.b @ u


def record(rig, samples=400, size=1.0, centre=0.0, feedback=None, seed=0):
    rng = np.random.default_rng(seed)
    u, y = np.empty((samples, rig.n_inputs)), np.empty((samples, rig.n_outputs))
    for t in range(samples):
        y[t] = rig.measure()
        u[t] = (
            centre + size * rng.uniform(-1, 1, rig.n_inputs) + (feedback(y[t]) if feedback else 0)
        )
        rig.apply(u[t])
    return u, y


def fit_rig(rig, terms=(), lag=1, h=None, h_inverse=None, **recording):
    return rtmatch.fit(*record(rig, **recording), list(terms), lag, h=h, h_inverse=h_inverse)


def with_noise(model, sensor, equation=0.0):
    """Exact laws as a noisy fit would give them, were it perfect."""
    sensor, equation = np.full(model.ny, sensor), np.full(model.ny, equation)
    noise = NoiseModel(sensor, equation, 0 * sensor)
    return replace(model, noise=np.hypot(sensor, equation), noise_model=noise)


def two_lags(y, u):
    return 1.6 * y[0] - 0.63 * y[1] + 0.02 * u[0] + 0.01 * u[1]


def dead_time(y, u):
    return 0.85 * y[0] + 0.15 * u[8]


def integrator(y, u):
    return y[0] + 0.05 * u[2]


def inverse_response(y, u):
    return 1.5 * y[0] - 0.56 * y[1] - 0.1 * u[0] + 0.16 * u[1]


def unstable(y, u):
    return 2.01 * y[0] - y[1] + 0.005 * (u[0] + u[1])


@cache
def linear_model(law):
    """Of one of the laws above, for a sensor whose noise is 0.005."""
    rng = np.random.default_rng(0)
    rig, u, y = Rig(law), rng.uniform(-1, 1, (60, 1)).repeat(12, axis=0), []
    u += rng.uniform(-0.1, 0.1, u.shape)
    for row in u:
        y.append(rig.measure())
        if law in (integrator, unstable):
            row -= 2 * rig.y[0] + 15 * (law is unstable) * (rig.y[0] - rig.y[1])
        rig.apply(row)
    lag = {dead_time: 9, integrator: 3}.get(law, 2)
    return with_noise(rtmatch.fit(u, np.array(y), [], lag), 0.005)


@cache
def model_of(name, noise=0.0, lag=None, seed=0):
    """A model of one of the bundled plants, fitted as its recipe says."""
    plant = plants.make(name, noise=noise, seed=seed)
    u, y, p = plants.record(plant, plant.recipe.samples, seed)
    return rtmatch.fit(u, y, p=p, **plant.recipe.fit_keywords | ({"lag": lag} if lag else {}))


@cache
def regression_of(name, noise, lag, seed=0):
    """Laws without a noise model, whose long lag is their observer, as in a file of version 1."""
    plant = plants.make(name, noise=noise, seed=seed)
    recipe = plant.recipe
    recordings = as_recordings(*plants.record(plant, recipe.samples, seed))
    basis = Basis.parse(*recordings[0].sizes, recipe.terms, recipe.h, recipe.h_inverse)
    return fit_laws(basis, recordings, lag)


def sine(amplitude, period, samples):
    return amplitude * np.sin(2 * np.pi * np.arange(samples) / period)


def jumps(levels, hold):
    return np.repeat(np.array(levels, float), hold, axis=0)


def rms(values):
    return float(np.sqrt(np.mean(np.square(values))))
