"""What the simulated plants share: sensor noise, a load, and recording in-process."""

from abc import ABC, abstractmethod

import numpy as np
from numpy.typing import ArrayLike

from plants.simulated.recipe import Recipe
from rtmatch.errors import RtmatchError
from rtmatch.signals import Array, as_count, per_channel


def finite(values: ArrayLike, name: str, channels: int) -> Array:
    """Return one finite value a channel."""
    vector = per_channel(values, name, channels)
    if not np.isfinite(vector).all():
        raise RtmatchError(f"{name} is {values!r}; pass finite numbers")
    return vector


def number(value: float, name: str, *, above: float = -np.inf) -> float:
    """Return a checked parameter."""
    checked = float(finite(value, name, 1)[0])
    if checked <= above:
        raise RtmatchError(f"{name} is {value!r}; pass a number above {above:g}")
    return checked


class SimulatedPlant(ABC):
    """A plant with Gaussian sensor noise of deviation `noise`, and `load` added to its input.

    `apply` does not clip to `u_min` and `u_max`: a controller that crosses them should show.
    """

    n_inputs = 1
    n_outputs = 1
    sample_time: float
    recipe: Recipe
    limits: tuple[ArrayLike, ArrayLike]

    def __init__(self, noise: ArrayLike, load: ArrayLike, seed: int) -> None:
        self.u_min, self.u_max = (finite(side, "a limit", self.n_inputs) for side in self.limits)
        self.initial_input = np.zeros(self.n_inputs)
        self.load = load
        self.noise = finite(noise, "noise", self.n_outputs)
        if (self.noise < 0).any():
            raise RtmatchError(f"noise is {noise!r}; pass a standard deviation of 0 or more")
        # A stream of its own, so that the noise is independent of an excitation of equal seed.
        self._generator = np.random.default_rng([as_count(seed, "seed", 0, 2**63), 1])
        self._draw_noise()

    @property
    def load(self) -> Array:
        """An unmeasured constant added to the input. It may be set during a run."""
        return self._load

    @load.setter
    def load(self, values: ArrayLike) -> None:
        self._load = finite(values, "load", self.n_inputs)

    def measure(self) -> Array:
        """Return the sensors' reading, which stays the same until the next `apply`."""
        return self.state_output() + self._sensor_error

    def apply(self, u: ArrayLike) -> None:
        """Advance one sample."""
        self._advance(*(self._load + np.reshape(u, self.n_inputs)).tolist())
        self._draw_noise()

    @abstractmethod
    def state_output(self) -> Array:
        """Return the outputs without the sensors' errors."""

    @abstractmethod
    def _advance(self, *u: float) -> None:
        """Move the state one sample on, under an input that includes the load."""

    def _draw_noise(self) -> None:
        self._sensor_error = self.noise * self._generator.standard_normal(self.n_outputs)
