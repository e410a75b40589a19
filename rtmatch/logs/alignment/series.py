"""One signal with its own times, and how it was sampled."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import NDArray

from rtmatch.errors import RtmatchError
from rtmatch.logs.names import shorten
from rtmatch.logs.table import Places
from rtmatch.logs.time.timing import evened, find_pace, lossy_pace, usual_step, without_events
from rtmatch.signals import Array

_GAP = 2.5  # an uneven step is a gap if it is this many times longer than nine in ten
_DISORDER = 5  # steps by which a late row may go back, where more is a clock that starts again
_FEWEST_PAUSES = 5  # to tell logging on change from lost readings


@dataclass(frozen=True, eq=False)
class Series:
    name: str
    seconds: Array
    values: Array  # NaN where the log says that the value was unknown
    rows: NDArray[np.intp]
    source: str
    places: Places

    def __getitem__(self, chosen: NDArray[np.intp] | NDArray[np.bool_] | slice) -> Self:
        return replace(
            self, seconds=self.seconds[chosen], values=self.values[chosen], rows=self.rows[chosen]
        )

    def place(self, index: int) -> str:
        return self.places(self.rows[index])


@dataclass(frozen=True, eq=False)
class Sampling:
    """A series in rising order, without unknown values."""

    series: Series
    step: float
    gaps: NDArray[np.bool_]  # one for each pair of neighbours
    is_even: bool
    on_change: bool  # each value holds until the next, however long that takes
    known_until: Array  # for each value, when the log next says that it is unknown


def one_clock(seconds: Array) -> Array:
    """Return a table's times with a long gap wherever its clock starts again."""
    known = np.isfinite(seconds)
    steps, usual = np.diff(seconds[known]), usual_step(seconds[known])
    back = steps < -_DISORDER * usual
    if not back.any() or np.sum(steps < 0) > np.sum(steps > 0):
        return seconds
    shifted = seconds.copy()
    shifted[known] += np.append(0, np.cumsum(back * (2 * np.ptp(seconds[known]) - steps)))
    return shifted


def sampling(series: Series, *, held: bool) -> Sampling:
    """Find how a signal was logged. `held` says that it is an input, and not a measurement."""
    series = _in_order(series[np.isfinite(series.seconds)])
    known = np.isfinite(series.values)
    outages = np.append(series.seconds[~known], np.inf)
    series = series[known]
    if len(series.values) == 0:
        raise RtmatchError(f"{series.source}: {shorten(series.name)} holds no numbers")
    if not held and series.seconds[0] == series.seconds[-1]:
        raise RtmatchError(
            f"{series.source}: {shorten(series.name)} was read only once; choose another output"
        )
    samples = without_events(series.seconds, series.values[:, None], sure=False)
    if samples is not None and not held:
        series = series[samples]
    pace = find_pace(series.seconds) if samples is None else None
    if pace and pace.coarse and np.all(np.diff(evened(series.seconds, pace)) > 0):
        series = replace(series, seconds=evened(series.seconds, pace))
    else:
        spread = _spread(series.seconds) if samples is None and not pace else None
        series = series if spread is None else replace(series, seconds=spread)
        series = series[np.diff(series.seconds, append=np.inf) > 0]
        pace = find_pace(series.seconds) if spread is None else None
    until = outages[np.searchsorted(outages, series.seconds, "right")]
    steps, changes = np.diff(series.seconds), np.abs(np.diff(series.values))
    if not held and (scan := _scan_period(steps, changes)):
        # A change far larger than any from scan to scan cannot have come at once.
        gaps = (steps > 1.5 * scan) & (changes > 2 * changes[steps < 1.5 * scan].max())
        return Sampling(series, scan, gaps | (until[:-1] < series.seconds[1:]), False, True, until)
    if pace := pace or lossy_pace(series.seconds):
        gaps = np.isin(np.arange(1, len(series.values)), pace.breaks)
        step = float(f"{pace.step:.7g}")
        return Sampling(series, step, gaps, True, held and bool(changes.all()), until)
    gaps = steps > _GAP * np.quantile(steps, 0.9) if len(steps) else steps > 0
    step = float(f"{np.mean(steps[~gaps]):.2g}") if len(steps) else np.inf
    return Sampling(series, step, gaps | (until[:-1] < series.seconds[1:]), False, held, until)


def _in_order(series: Series) -> Series:
    steps = np.diff(series.seconds)
    if np.sum(steps < 0) > np.sum(steps > 0):
        series, steps = series[::-1], -steps[::-1]
    if not np.any(steps < 0):
        return series
    ordered = series[np.argsort(series.seconds, kind="stable")]
    back = np.flatnonzero(steps < -_DISORDER * usual_step(series.seconds))
    # Pages that come in any order, or overlap and agree, sort into one run; two runs do not.
    runs = np.searchsorted(back, np.argsort(series.seconds, kind="stable"))
    agree = (np.diff(ordered.seconds) == 0) & (np.diff(ordered.values) == 0)
    repeated = np.append(agree, False) | np.append(False, agree)
    if np.count_nonzero(np.diff(runs[~repeated])) > 2 * len(back) + 2:
        raise RtmatchError(
            f"{series.source}, {series.place(back[0] + 1)}: the clock of {shorten(series.name)} "
            "starts again; give each run a file of its own"
        )
    return ordered


def _spread(seconds: Array) -> Array | None:
    """Share each tick of a coarse clock among its rows, however many. None for a fine clock."""
    steps, tick = np.diff(seconds), usual_step(seconds)
    if not tick or np.mean(steps == 0) < 0.2 or np.mean(np.isclose(steps[steps > 0], tick)) < 0.7:
        return None
    _, first, ticks, counts = np.unique(seconds, True, True, True)
    return seconds + tick * (np.arange(len(seconds)) - first[ticks]) / counts[ticks]


def _scan_period(steps: Array, changes: Array) -> float | None:
    """Return the period of a logger that writes only changes, or None for any other.

    Its values never repeat, and a long pause ends with a change as small as they come.
    """
    if len(steps) < 2 * _FEWEST_PAUSES or not changes.all():
        return None
    shortest = float(np.quantile(steps, 0.02, method="lower"))
    on_lattice = np.abs(steps / shortest - np.round(steps / shortest)).max() < 0.1
    scan = shortest if on_lattice and shortest > np.median(steps) / 20 else np.quantile(steps, 0.25)
    pauses = changes[steps > 1.5 * scan]
    if len(pauses) < _FEWEST_PAUSES or np.median(pauses) > 1.5 * np.quantile(changes, 0.1):
        return None
    return float(f"{scan:.{4 if on_lattice else 2}g}")
