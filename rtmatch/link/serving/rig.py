"""A user's plant, checked against the Plant protocol and wrapped for serving."""

from typing import Any

import numpy as np

from rtmatch.control.plant import Plant
from rtmatch.errors import RtmatchError
from rtmatch.limits import MAX_CHANNELS
from rtmatch.link.process import positive
from rtmatch.signals import Array, as_count, as_floats, per_channel

_REQUIRED = ("n_inputs", "n_outputs", "sample_time", "measure", "apply")


class Rig:
    """A plant's sizes, limits and special inputs, and calls to it that fail in plain words."""

    def __init__(self, plant: Plant, safe_input: Any = None) -> None:
        if missing := [name for name in _REQUIRED if not hasattr(plant, name)]:
            raise RtmatchError(
                f"{type(plant).__name__} is not a plant: it has no {', '.join(missing)}; "
                "see rtmatch.Plant"
            )
        self._plant = plant
        self.n_inputs = as_count(plant.n_inputs, "n_inputs", 1, MAX_CHANNELS)
        self.n_outputs = as_count(plant.n_outputs, "n_outputs", 1, MAX_CHANNELS)
        self.sample_time = positive(plant.sample_time, "sample_time")
        self.u_min = self._per_input("u_min", -np.inf)
        self.u_max = self._per_input("u_max", np.inf)
        if (self.u_min > self.u_max).any():
            raise RtmatchError(f"the plant's u_min {self.u_min} is above its u_max {self.u_max}")
        nearest_zero = np.clip(0.0, self.u_min, self.u_max)
        self.safe_input = self._admissible("safe_input", nearest_zero, safe_input)
        self.initial_input = self._admissible("initial_input", self.safe_input)
        self.reads_back = getattr(plant, "read_inputs", None) is not None
        self.n_scheduling = 0
        if getattr(plant, "scheduling", None) is not None:
            count = len(self._read("scheduling"))
            self.n_scheduling = as_count(count, "the length of scheduling()", 0, MAX_CHANNELS)

    def measure(self) -> tuple[list[float], list[float]]:
        """Return y and p."""
        y = self._read("measure", self.n_outputs)
        return y, self._read("scheduling", self.n_scheduling) if self.n_scheduling else []

    def read_inputs(self) -> list[float]:
        """Return the inputs in force, of a plant that `reads_back`."""
        return self._read("read_inputs", self.n_inputs)

    def apply(self, u: tuple[float, ...]) -> bool:
        """Hand the plant an array of its own, and return whether the write arrived."""
        return self._call("apply", np.array(u)) is not False

    def close(self) -> None:
        """Close the plant, if it can be closed."""
        if hasattr(self._plant, "close"):
            self._call("close")

    def _per_input(self, name: str, default: Any, given: Any = None) -> Array:
        value = getattr(self._plant, name, None) if given is None else given
        return per_channel(default if value is None else value, name, self.n_inputs)

    def _admissible(self, name: str, default: Array, given: Any = None) -> Array:
        u = self._per_input(name, default, given)
        if not (np.isfinite(u) & (self.u_min <= u) & (u <= self.u_max)).all():
            raise RtmatchError(
                f"{name} is {u}; choose finite values from {self.u_min} to {self.u_max}"
            )
        return u

    def _read(self, method: str, count: int | None = None) -> list[float]:
        values = as_floats(self._call(method), f"the result of the plant's {method}()").ravel()
        if count not in (None, len(values)):
            raise RtmatchError(
                f"the plant's {method}() returned {len(values)} values; it must return {count}"
            )
        return values.tolist()

    def _call(self, method: str, *arguments: Any) -> Any:
        try:
            return getattr(self._plant, method)(*arguments)
        except Exception as error:
            raise RtmatchError(
                f"the plant's {method}() failed with {type(error).__name__}: {error}"
            ) from error
