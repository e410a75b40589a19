"""Checks that the adapters share."""

import math
from importlib import import_module
from types import ModuleType

import numpy as np
from numpy.typing import ArrayLike

from plants.simulated.base import number
from rtmatch.errors import RtmatchError
from rtmatch.signals import Array, per_channel


def require(package: str, extra: str) -> ModuleType:
    """Import an optional package, or say how to get it."""
    try:
        return import_module(package)
    except ImportError as error:
        raise RtmatchError(
            f'this adapter needs {package} ({error}); run `pip install ".[{extra}]"` in the '
            f"folder of rtmatch, or `pip install {package}`"
        ) from None


def choose_sample_time(given: float | None, own: float | None, source: str) -> float:
    """Return the user's sample time, or else the one that the wrapped object states."""
    chosen = own if given is None else given
    if chosen is None:
        raise RtmatchError(f"{source} states no sample time; pass sample_time in seconds")
    return number(chosen, "sample_time", above=0)


def fixed_sample_time(given: float | None, own: float | None, source: str) -> float:
    """`choose_sample_time`, for an object whose step has one length only."""
    chosen = choose_sample_time(given, own, source)
    if own is not None and not math.isclose(own, chosen, rel_tol=1e-6):  # it may be a float32
        raise RtmatchError(
            f"sample_time is {given} s but {source}'s is {own} s; leave it out, "
            f"or change {source}'s dt"
        )
    return chosen


def input_limits(u_min: ArrayLike, u_max: ArrayLike, channels: int) -> tuple[Array, Array]:
    """Return ordered limits, one a channel."""
    low, high = per_channel(u_min, "u_min", channels), per_channel(u_max, "u_max", channels)
    if np.any(low > high):
        raise RtmatchError(f"u_min {low.tolist()} is above u_max {high.tolist()}; swap them")
    return low, high
