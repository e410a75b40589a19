"""Small plants written as difference equations, and ways to fit and drive them."""

from functools import cache

import numpy as np
import scipy.signal

import plants
import rtmatch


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


@cache
def model_of(name, noise=0.0, lag=None, seed=0):
    """A model of one of the bundled plants, fitted as its recipe says."""
    plant = plants.make(name, noise=noise, seed=seed)
    u, y, p = plants.record(plant, plant.recipe.samples, seed)
    return rtmatch.fit(u, y, p=p, **plant.recipe.fit_keywords | ({"lag": lag} if lag else {}))


def sine(amplitude, period, samples):
    return amplitude * np.sin(2 * np.pi * np.arange(samples) / period)


def jumps(levels, hold):
    return np.repeat(np.array(levels, float), hold, axis=0)


def rms(values):
    return float(np.sqrt(np.mean(np.square(values))))
