"""From time stamps to a sample time, and to the places where the recording broke off."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from rtmatch.signals import Array

_NEIGHBOURS = 5
_FEWEST_SKIPS = 4  # of a rounded clock, to tell them from lost samples
_LATENCY = 0.1  # seconds for which USB and a terminal may hold a line back


@dataclass(frozen=True)
class Pace:
    step: float  # in the stamps' unit
    breaks: NDArray[np.intp]  # rows that do not follow on from the row before
    coarse: bool = False  # the stamps are too rough to show each step


def usual_step(times: Array) -> float:
    """Return the median size of the steps that are not 0, or 0 if there are none."""
    steps = np.abs(np.diff(times))
    return float(np.median(steps[steps > 0])) if (steps > 0).any() else 0.0


def rises_evenly(values: Array) -> bool:
    steps = np.diff(values)
    return len(steps) >= 2 * _NEIGHBOURS and bool(0 < steps.max() < 1.1 * steps.min())


def find_pace(times: Array) -> Pace | None:
    """Return the pace of finite stamps, or None if they are not evenly spaced at all."""
    pace = _plain_pace(times)
    if pace is None or len(pace.breaks) >= _FEWEST_SKIPS:
        return _rounded_pace(times) or pace
    return pace


def arrival_pace(times: Array) -> Pace | None:
    """Return the pace of lines that a terminal stamped, in seconds, as they came in bursts."""
    steps = np.diff(times)
    if len(steps) < 2 * _NEIGHBOURS or not steps.any():
        return None
    broken = (steps < 0) | (steps > np.quantile(steps, 0.9) * 1.5 + _LATENCY)
    step = float(np.mean(steps[~broken])) if not broken.all() else 0.0
    return Pace(float(f"{step:.3g}"), np.flatnonzero(broken) + 1, coarse=True) if step else None


def lossy_pace(times: Array) -> Pace | None:
    """Return the pace of an even clock of which up to half the samples were lost at random."""
    steps = np.diff(times)
    if len(steps) < 2 * _NEIGHBOURS or steps.min() <= 0:
        return None
    counts = steps / np.quantile(steps, 0.25)
    single = np.round(counts) == 1
    if single.mean() < 0.5 or np.quantile(counts, 0.95) > 4.5:
        return None
    if np.quantile(np.abs(counts - np.round(counts)), 0.99) > 0.15:
        return None
    return Pace(_simplest(steps[single]), np.flatnonzero(~single) + 1)


def evened(times: Array, pace: Pace) -> Array:
    """Return rough stamps spread evenly over each unbroken run."""
    if not pace.coarse:
        return times
    runs = np.split(times, pace.breaks)
    return np.concatenate([np.linspace(run[0], run[-1], len(run)) for run in runs])


def without_events(times: Array, outputs: Array, *, sure: bool) -> NDArray[np.intp] | None:
    """Return the rows on a solver's output grid, or None unless the others are its events.

    A solver adds rows before and after each event. Events only shorten steps, the grid stays whole,
    and a state is the same on both sides, which tells them from the rows of a coarse clock.
    """
    steps = np.diff(times)
    if len(steps) < 2 * _NEIGHBOURS or steps.min() < 0 or steps.min() >= 0.6 * steps.max():
        return None
    longest = np.quantile(steps[steps > 0], 0.9, method="lower")
    step = float(np.mean(steps[np.abs(steps / longest - 1) < 0.01]))
    count = (times - times[0]) / step
    if abs(count[-1] - round(count[-1])) < 0.1:
        count *= round(count[-1]) / count[-1]
    on_grid = np.flatnonzero(np.abs(count - np.round(count)) < 0.01)
    moves = np.diff(np.round(count[on_grid]), append=np.inf)
    rows = on_grid[moves > 0]  # the last row at each time has the values that then hold
    if np.any(moves[:-1] > 1) or len(rows) == len(times) or len(rows) < 0.9 * count[-1]:
        return None
    repeats = steps < 1e-4 * step
    if sure or (repeats.any() and len(on_grid) < len(times)):
        return rows
    if not repeats.any():  # one row an event
        return rows if len(rows) > 0.7 * len(times) and not _rounded_pace(times) else None
    same = np.all(np.diff(outputs, axis=0) == 0, axis=1)
    are_events = same[repeats].mean() > 0.9 and same[~repeats].mean() < 0.5
    return rows if are_events and (repeats.sum() > 1 or repeats[-1]) else None


def _rounded_pace(times: Array) -> Pace | None:
    """Stamps cut to whole ticks step by n or n + 1 of them, and never stray a tick from a line."""
    steps, usual = np.diff(times), usual_step(times)
    sizes, counts = np.unique(np.round(steps / (usual or 1), 2), return_counts=True)
    if len(sizes) < 2:
        return None
    short, long = np.sort(sizes[np.argsort(counts)[-2:]]) * usual
    tick = 60.0 if abs(long - short - 60) < 2 else 10.0 ** np.round(np.log10(long - short))
    ticks = np.round(steps / tick)
    if (
        short < 0
        or abs((long - short) / tick - 1) > 0.05
        or np.abs(steps / tick - ticks).max() > 0.05
    ):
        return None
    fewest = round(short / tick)
    broken = (ticks < max(fewest - 1, 0)) | (ticks > fewest + 1)
    skips = min(np.sum(ticks == fewest), np.sum(ticks == fewest + 1))
    if skips < _FEWEST_SKIPS:
        return None
    # Lost samples come at random, and stray. Judging in parts lets the device's pace drift.
    length, steady = max(50, 16 * len(times) // int(skips)), 0
    band = 1.3 if skips >= 2 * _FEWEST_SKIPS else 1.05
    for run in np.split((times - times[0]) / tick, np.flatnonzero(broken) + 1):
        for part in np.array_split(run, max(len(run) // length, 1)) if len(run) > 2 else []:
            rows = np.arange(len(part)) - (len(part) - 1) / 2
            steady += len(part) * (np.ptp(part - rows * (rows @ part) / (rows @ rows)) < band)
    if steady < 0.8 * len(times):
        return None
    mean = float(np.mean(steps[~broken]))
    doubt = tick * (broken.sum() + 1) / len(steps)
    return Pace(_rounded(mean, doubt), np.flatnonzero(broken) + 1, coarse=True)


def _plain_pace(times: Array) -> Pace | None:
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
    # Lost samples leave whole steps. Many other short breaks mean a pace that wanders.
    lengths = steps[broken] / usual
    wanders = (lengths > 0) & (lengths < 2.5) & (np.abs(lengths - np.round(lengths)) > 0.25)
    if wanders.sum() >= max(_FEWEST_SKIPS, len(steps) / 100, broken.sum() / 2):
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
    return _rounded(mean, 3 * float(np.std(steps)) / len(steps) + 1e-10 * mean)


def _rounded(mean: float, doubt: float) -> float:
    rounded = (float(f"{mean:.{digits}g}") for digits in range(1, 12))
    return next((value for value in rounded if abs(value - mean) <= doubt), mean)
