"""From time stamps to a sample time, and to the places where the recording broke off."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from rtmatch.signals import Array

_NEIGHBOURS = 5


@dataclass(frozen=True)
class Pace:
    step: float  # in the stamps' unit
    breaks: NDArray[np.intp]  # rows that do not follow on from the row before
    coarse: bool = False  # several rows share each stamp


def find_pace(times: Array) -> Pace | None:
    """Return the pace of finite stamps, or None if they are not evenly spaced at all."""
    steps = np.diff(times)
    forward = steps[steps > 0]
    if len(forward) == 0 or np.mean(steps < 0) > 0.1:
        return None
    usual = float(np.quantile(forward, 0.5, method="lower"))
    if np.mean(steps == 0) > 0.2:
        return _coarse_pace(steps, usual)
    regular = np.abs(steps / usual - 1) < 0.5
    if np.mean(regular) < 0.7:
        return None
    broken = _is_break(times, float(np.mean(steps[regular])))
    if np.mean(broken) > 0.2 and broken.sum() > 2:
        return None
    return Pace(
        _simplest(steps[~broken] if not broken.all() else forward), np.flatnonzero(broken) + 1
    )


def _is_break(times: Array, step: float) -> NDArray[np.bool_]:
    """A late sample is jitter if those after it are on time again; a gap shifts them all."""
    steps = np.diff(times) / step
    lateness = (times - times[0]) / step - np.arange(len(times))
    odd = np.flatnonzero((steps > 1.4) | (steps < 0.25))[:, None]
    around = np.arange(_NEIGHBOURS)
    before = np.median(lateness[np.maximum(odd - around, 0)], axis=1)
    after = np.median(lateness[np.minimum(odd + 1 + around, len(times) - 1)], axis=1)
    broken = (steps < 0) | (steps > _NEIGHBOURS)
    broken[odd[np.abs(after - before) > 0.5, 0]] = True
    return broken


def _coarse_pace(steps: Array, tick: float) -> Pace | None:
    broken = (steps < 0) | (steps > 1.5 * tick)
    ticks = np.flatnonzero(steps != 0)
    whole = ~broken[ticks[1:]] & ~broken[ticks[:-1]]
    rows = np.diff(ticks)[whole]
    if len(rows) == 0 or np.mean(np.abs(rows - np.median(rows)) <= 1) < 0.9:
        return None
    step = float(np.sum(steps[ticks[1:]][whole]) / np.sum(rows))
    return Pace(float(f"{step:.4g}"), np.flatnonzero(broken) + 1, coarse=True)


def _simplest(steps: Array) -> float:
    """Return the mean step with no more digits than the jitter lets one tell apart."""
    mean = float(np.mean(steps))
    doubt = 3 * float(np.std(steps)) / len(steps) + 1e-10 * mean
    rounded = (float(f"{mean:.{digits}g}") for digits in range(1, 12))
    return next((value for value in rounded if abs(value - mean) <= doubt), mean)
