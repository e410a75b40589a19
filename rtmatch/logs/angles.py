"""Readings that wrap round: degrees, radians, or an encoder's counts."""

import math
from collections.abc import Iterable

import numpy as np

from rtmatch.signals import Array

TURNS = {"deg": 360.0, "rad": math.tau}
_MARGIN = 4  # how many times the speed may change more at a wrap than elsewhere
_FEWEST_SAMPLES = 30


def turn_of(values: Array) -> float:
    """Return the period at which readings wrap round, or 0 if they do not.

    They wrap if they keep within one turn, and their jumps, less a turn, continue their motion.
    """
    if len(values) < _FEWEST_SAMPLES:
        return 0.0
    steps = np.diff(values)
    low, high = np.quantile(values, [0.02, 0.98])
    if np.abs(steps).max() <= (high - low) / 2 or len(np.unique(values)) < 5:
        return 0.0
    turns = [*TURNS.values()]
    if np.array_equal(values, np.round(values)):  # an encoder's counts
        from scipy.ndimage import median_filter

        jumps = np.abs(steps - median_filter(steps, 5))[np.abs(steps) > (high - low) / 2]
        jump = max(float(np.median(jumps)), high - low, 200)
        unit = 10 ** max(math.floor(math.log10(jump)) - 1, 2)
        turns += [2.0 ** round(math.log2(jump)), float(unit * round(jump / unit))]
    misfit, turn = min((_misfit(values, steps, turn), turn) for turn in turns)
    return turn if misfit < np.inf else 0.0


def is_within(parts: Iterable[Array], turn: float) -> bool:
    """Whether all but a few readings lie from 0 to a turn, or within half a turn of 0."""
    inside, count = np.zeros(2), 0
    for values in parts:
        inside += [np.sum(np.abs(values - middle) <= 0.5005 * turn) for middle in (0, turn / 2)]
        count += len(values)
    return bool(inside.max() >= 0.98 * count)


def _misfit(values: Array, steps: Array, turn: float) -> float:
    """Return the typical change of speed across a wrap, or infinity if the jumps are no wraps."""
    laps = np.round(steps / turn)
    if not (np.abs(laps) == 1).any() or not is_within([values], turn):
        return np.inf
    speed = steps - turn * laps
    if np.median(np.abs(speed[laps != 0])) > turn / 4:
        return np.inf
    changes = np.abs(np.diff(np.pad(speed, 1, mode="reflect")))
    at_wraps = float(np.quantile(np.maximum(changes[1:], changes[:-1])[np.abs(laps) == 1], 0.25))
    resolution = np.abs(steps).min(where=steps != 0, initial=np.inf)
    usual = max(float(np.quantile(changes, 0.9)), resolution)
    return at_wraps if usual < turn / 16 and at_wraps <= _MARGIN * usual else np.inf
