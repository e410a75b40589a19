"""Isolated wild readings, found without a model."""

import math

import numpy as np
from numpy.typing import NDArray

from rtmatch.signals import Array

REACH = 4  # samples on each side that count as neighbours; also the longest wild run
_MARGIN = 4  # how many times a wild reading exceeds all that is ordinary
_FEWEST_SAMPLES = 30  # to tell what is ordinary
_FALSE_ALARMS = 0.01  # expected in a recording, if its noise has a power-law tail


def wild_readings(values: Array, turn: float = 0.0) -> NDArray[np.bool_]:
    """Mark wild readings. An angle with a full `turn` is judged on the circle."""
    if not turn:
        return _spikes(values)
    return _spikes(np.cos(math.tau / turn * values)) | _spikes(np.sin(math.tau / turn * values))


def _spikes(values: Array) -> NDArray[np.bool_]:
    """Mark short runs that leave the signal and come back, by far more than it ever bends.

    Suspects come from a running median. Each is then compared with the signal that is left without
    them, nearby and as a whole, and those that pass as ordinary join it, until none does.
    """
    from scipy.ndimage import maximum_filter1d, median_filter

    steps = np.abs(np.diff(values))
    if len(values) < _FEWEST_SAMPLES or not steps.any():
        return np.zeros(len(values), dtype=bool)
    resolution = steps.min(where=steps > 0, initial=np.inf)
    usual = np.maximum(median_filter(steps, 4 * REACH + 1, mode="mirror"), resolution)
    level = median_filter(values, 2 * REACH + 1, mode="mirror")
    wild = np.abs(values - level) > _MARGIN * np.append(usual, usual[-1])
    while wild.any():
        rows, good = np.flatnonzero(wild), np.flatnonzero(~wild)
        mended = values.copy()
        mended[rows] = np.interp(rows, good, values[good])
        bends = np.abs(np.diff(np.pad(mended, 1, mode="edge"), 2))
        nearby = maximum_filter1d(bends, 2 * REACH + 1)[rows]
        least = max(_noise_bound(bends[good] / 2), mended.std() / _MARGIN)
        ordinary = np.abs(values - mended)[rows] <= np.maximum(_MARGIN * nearby, least)
        if not ordinary.any():
            break
        wild[rows[ordinary]] = False
    return wild


def _noise_bound(sizes: Array) -> float:
    """Return a size that the noise will not reach, by extending its tail as a power law."""
    tenth, hundredth = np.quantile(sizes, [0.9, 0.99])
    far_above_all = _MARGIN * float(sizes.max())
    if tenth <= 1e-9 * hundredth:
        return far_above_all
    decades = math.log10(0.01 * len(sizes) / _FALSE_ALARMS)
    return min(float(hundredth * (hundredth / tenth) ** decades), far_above_all)
