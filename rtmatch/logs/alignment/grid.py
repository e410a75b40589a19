"""Put signals on one grid: outputs as they were read, inputs as they were held."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from numpy.typing import NDArray

from rtmatch.errors import RtmatchError
from rtmatch.limits import MAX_RECORDING_SAMPLES
from rtmatch.logs.alignment.series import Sampling, Series, sampling
from rtmatch.logs.angles import turn_of
from rtmatch.logs.columns import listing
from rtmatch.logs.names import shorten
from rtmatch.logs.request import Request
from rtmatch.logs.stretches import Stretch, kept_rows
from rtmatch.logs.wild import wild_readings
from rtmatch.signals import Array

_SAME_INSTANT = 0.05  # of a step
_THINNING = 1.5  # a grid this many times coarser than a signal would alias it


@dataclass(frozen=True)
class Gridded:
    stretches: list[Stretch]
    step: float
    notices: list[str]


def on_one_grid(roles: Sequence[Sequence[Series]], request: Request, unit: str = "s") -> Gridded:
    """Return inputs, outputs and scheduling signals at the slowest output's pace, or as asked."""
    inputs, outputs, scheduling = (
        [sampling(series, held=role != 1) for series in own] for role, own in enumerate(roles)
    )
    signals = [*inputs, *outputs, *scheduling]
    source = " and ".join(dict.fromkeys(signal.series.source for signal in signals))
    slowest = max(outputs, key=lambda output: output.step)
    step = float(request.resample or slowest.step)
    thinning = request.resample is not None
    times, runs = _grid(slowest, request.resample, source, unit)
    columns, treatments = [], []
    notices = [notice for own in roles for series in own for notice in _untimed(series)]
    for signal in signals:
        if signal not in outputs:
            values, treatment = _held(signal, times, step, slowest)
        elif thinning and step >= _THINNING * signal.step:
            values, treatment = _filtered(_without_wild(signal, notices), times, step), "filtered"
        else:
            values, treatment = _read(signal, times, step)
        columns.append(values)
        treatments.append(f"{shorten(signal.series.name)} is {treatment}")
    values = np.column_stack(columns)
    whole = np.isfinite(values).all(axis=1)
    if whole.sum() < 2:
        raise RtmatchError(f"{source}: {_no_overlap(signals, step, unit)}")
    good = np.flatnonzero(whole)[kept_rows(int(whole.sum()), request.rows, source)]
    cuts = np.flatnonzero((np.diff(good) > 1) | (np.diff(runs[good]) != 0)) + 1
    hint = "" if thinning or unit != "s" else "; --resample SECONDS chooses another step"
    notices.append(
        f"{source}: resampled to {len(good)} samples, {step:g} {unit} apart: "
        f"{listing(treatments, 8)}{hint}"
    )
    if len(cuts):
        after = [_place([slowest], times, row, 0)[1] for row in good[cuts[:4]]]
        notices.append(
            f"{source}: nothing is filled in across {len(cuts)} gap(s) (before "
            f"{listing(after, 3)}); the log is split into {len(cuts) + 1} stretches"
        )
    stretches = [
        Stretch(values[rows], partial(_place, signals, times[rows]), times[rows])
        for rows in np.split(good, cuts)
    ]
    return Gridded(stretches, step, notices)


def _untimed(series: Series) -> list[str]:
    lost = np.flatnonzero(~np.isfinite(series.seconds))
    places = listing([series.place(index) for index in lost[:4]], 3)
    name = shorten(series.name)
    notice = f"{series.source}: left out {len(lost)} value(s) of {name} without a time ({places})"
    return [notice] if len(lost) else []


def _place(signals: Sequence[Sampling], times: Array, row: int, channel: int) -> tuple[str, str]:
    series = signals[channel].series
    return series.source, series.place(_nearest(series.seconds, times[row : row + 1])[0])


def _no_overlap(signals: Sequence[Sampling], step: float, unit: str) -> str:
    first = min(signal.series.seconds[0] for signal in signals)
    spans = [
        f"{shorten(series.name)} from {series.seconds[0] - first:.6g} to "
        f"{series.seconds[-1] - first:.6g} {unit}"
        for series in (signal.series for signal in signals)
    ]
    return (
        f"the signals share no two samples {step:g} {unit} apart ({listing(spans, 4)}); "
        "check that they have one clock and one --time-unit, or pass a shorter --resample"
    )


def _grid(
    slowest: Sampling, resample: float | None, source: str, unit: str
) -> tuple[Array, NDArray[np.intp]]:
    """Return the grid's times, and the number of the unbroken run that each lies in."""
    times, step = slowest.series.seconds, resample or slowest.step
    if slowest.is_even and abs(step / slowest.step - 1) < 1e-3:
        return times, np.append(0, np.cumsum(slowest.gaps))
    if step < slowest.step / 2.5 and not slowest.on_change:
        raise RtmatchError(
            f"{source}: {shorten(slowest.series.name)} was read every {slowest.step:g} {unit}, so "
            f"most samples at {step:g} {unit} would be invented; pass a longer --resample"
        )
    ends = np.flatnonzero(_gaps(slowest, step))
    starts, stops = times[np.append(0, ends + 1)], times[np.append(ends, -1)]
    lengths = np.floor((stops - starts) / step + _SAME_INSTANT * min(slowest.step / step, 1)) + 1
    if lengths.sum() > MAX_RECORDING_SAMPLES:
        raise RtmatchError(
            f"{source} would give {lengths.sum():.0f} samples {step:g} {unit} apart, and the limit "
            f"is {MAX_RECORDING_SAMPLES}; pass a longer --resample"
        )
    counts = lengths.astype(np.intp)
    runs = np.repeat(np.arange(len(counts)), counts)
    return starts[runs] + step * (np.arange(len(runs)) - (np.cumsum(counts) - counts)[runs]), runs


def _gaps(signal: Sampling, step: float) -> NDArray[np.bool_]:
    """A gap shorter than the grid's step loses no sample."""
    return signal.gaps & (np.diff(signal.series.seconds) > step)


def _nearest(seconds: Array, times: Array) -> NDArray[np.intp]:
    return np.searchsorted((seconds[1:] + seconds[:-1]) / 2, times)


def _read(signal: Sampling, times: Array, step: float) -> tuple[Array, str]:
    """Return an output at these times: a reading, or between two; NaN in a gap."""
    seconds, readings = signal.series.seconds, signal.series.values
    nearest = _nearest(seconds, times)
    near = _SAME_INSTANT if signal.is_even or signal.on_change else _SAME_INSTANT**2
    between = np.abs(seconds[nearest] - times) > near * min(signal.step, step)
    values = readings[nearest]
    if not between.any():
        return values, "as read"
    after = np.searchsorted(seconds, times[between])
    if signal.on_change:
        filled = readings[after - 1]
    else:
        angle = _Angle(readings)
        filled = angle.wrapped(np.interp(times[between], seconds, angle.unwrapped))
    unknown = np.concatenate([[True], _gaps(signal, step), [True]])[after]
    values[between] = np.where(unknown, np.nan, filled)
    treatment = "held, as it was logged on change" if signal.on_change else "interpolated"
    return values, "as read" if unknown.all() else treatment


def _filtered(signal: Sampling, times: Array, step: float) -> Array:
    """Return means with triangular weights, from a step before to a step after each time.

    Its response is sinc², with a double zero at each frequency that would alias to 0. An input that
    is averaged over a step and then held has passed the same sinc², so the plant's gain is kept.
    """
    # Readings that come in bursts need no more parts than there are readings.
    parts = math.ceil(min(step / signal.step - 1e-6, 2 * len(signal.series.values) / len(times)))
    offsets = np.arange(1 - parts, parts) / parts
    angle = _Angle(signal.series.values)
    smooth = replace(signal, series=replace(signal.series, values=angle.unwrapped))
    fine, _ = _read(smooth, (times[:, None] + step * offsets).ravel(), step)
    return angle.wrapped(fine.reshape(len(times), -1) @ (1 - np.abs(offsets)) / parts)


def _without_wild(signal: Sampling, notices: list[str]) -> Sampling:
    """The filter would smear a wild reading until `fit` could not tell it."""
    series = signal.series
    wild = np.flatnonzero(wild_readings(series.values, turn_of(series.values)))
    if len(wild) == 0:
        return signal
    shown = listing([f"{series.values[n]:g} at {series.place(n)}" for n in wild[:11]], 10)
    notices.append(
        f"{series.source}: left out {len(wild)} wild reading(s) of {series.name}: {shown}"
    )
    kept = np.setdiff1d(np.arange(len(series.values)), wild)
    gaps = np.diff(np.append(0, np.cumsum(signal.gaps))[kept]) > 0
    return replace(signal, series=series[kept], gaps=gaps, known_until=signal.known_until[kept])


def _held(signal: Sampling, times: Array, step: float, output: Sampling) -> tuple[Array, str]:
    """Return the input that stood for most of each step, or its mean over the step.

    The mean serves where the steps are long, or the log is uneven so that moves fall within them.
    """
    seconds, levels, output_step = signal.series.seconds, signal.series.values, output.step
    middles = times + 0.49 * step
    index = np.searchsorted(seconds, middles, "right") - 1
    until = signal.known_until
    if signal.is_even and not (signal.on_change and signal.step > _THINNING * output_step):
        # It was logged at every tick, so a pause is an outage.
        pauses = np.append(_gaps(signal, step), True)
        until = np.where(pauses, np.minimum(until, seconds + max(signal.step, step)), until)
    values = np.where((index >= 0) & (middles < until[index]), levels[index], np.nan)
    is_short = step < _THINNING * min(signal.step if signal.is_even else np.inf, output_step)
    if is_short and (output.is_even or output.on_change):
        return values, "held"
    margin = _SAME_INSTANT * min(signal.step, output_step)
    moves = np.append(0, np.cumsum(np.diff(levels) != 0))
    first, last = (
        np.maximum(np.searchsorted(seconds, edge, "right") - 1, 0)
        for edge in (times + margin, times + step - margin)
    )
    moved = (moves[first] != moves[last]) & np.isfinite(values)
    knots = np.append(seconds, max(seconds[-1], times[-1]) + 2 * step)
    area = np.append(0, np.cumsum(np.diff(knots) * (levels - levels[0])))
    starts, stops = np.maximum(times[moved], seconds[0]), times[moved] + step
    covered = np.interp(stops, knots, area) - np.interp(starts, knots, area)
    values[moved] = np.clip(levels[0] + covered / (stops - starts), levels.min(), levels.max())
    return values, "held, and averaged over each step" if moved.any() else "held"


class _Angle:
    """Lets an output that wraps round be interpolated the short way. Any other stays as it is."""

    def __init__(self, readings: Array) -> None:
        self._turn = turn = turn_of(readings)
        self.unwrapped = np.unwrap(readings, period=turn) if turn else readings
        self._lowest = -turn / 2 if turn and np.quantile(readings, 0.02) < 0 else 0.0

    def wrapped(self, values: Array) -> Array:
        return (values - self._lowest) % self._turn + self._lowest if self._turn else values
