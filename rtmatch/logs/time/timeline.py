"""A table's time axis: its sample time, its direction and its gaps."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from rtmatch.errors import RtmatchError
from rtmatch.logs.columns import find
from rtmatch.logs.names import folded
from rtmatch.logs.table import Table
from rtmatch.logs.text.cells import is_number
from rtmatch.logs.time import clock
from rtmatch.logs.time.dates import is_stamp
from rtmatch.logs.time.timing import Pace, find_pace
from rtmatch.signals import Array

_COUNTERS = ("index", "idx", "sample", "samples", "row", "step", "count", "counter", "k", "n")


@dataclass(frozen=True)
class Timeline:
    """Without a column of times or of sample numbers, all is empty."""

    seconds: Array | None = None  # a value a row, in the table's order; NaN where missing
    sample_time: float | None = None
    gaps: NDArray[np.intp] = field(default_factory=lambda: np.empty(0, np.intp))  # rows after one
    newest_first: bool = False
    label: str = "the time"


def read_with_time(
    table: Table, signals: Sequence[int], time: str | int | None, unit: str | None
) -> tuple[Array, Timeline]:
    """Return the signals' values and the time axis. `time` is a column, "none", or None to look."""
    if time is None:
        candidates = clock.time_candidates(table, signals)
    else:
        candidates = [] if str(time).lower() == "none" else [find(table, time)[0].column]
    sure = [c for c in candidates if time is not None or clock.is_surely_time(table.names[c])]
    # One pass over the file serves the signals and the usual time column.
    along = [column for column in sure[:1] if is_number(table.first_text(column))]
    values = table.numbers([*signals, *along])
    for column in candidates:
        try:
            times = values[:, -1] if column in along else _read_times(table, column, unit)
        except RtmatchError as error:
            if column in sure or ":" in table.first_text(column):
                raise RtmatchError(f"{error}; --time none ignores the times") from None
            continue
        if len(times) != len(values):
            raise RtmatchError(f"{table.source}: {table.label(column)} differs in length")
        if timeline := _timeline(table, column, times, unit, named=column in sure):
            return values[:, : len(signals)], timeline
    if sure and len(values) > 2:
        raise RtmatchError(
            f"{table.source}: the times in {table.label(sure[0])} are not evenly spaced, and a "
            "model needs a fixed sample time; resample the log, or pass --time none to ignore them"
        )
    if table.empty_rows:
        table.notices.append(
            f"{table.source}: skipped empty cells across {table.empty_rows[0]}; "
            "if an empty row stands for a lost sample, write nan in it"
        )
    return values[:, : len(signals)], Timeline() if time else _counted(table, signals)


def _counted(table: Table, signals: Sequence[int]) -> Timeline:
    """Without times, a column that counts the samples still shows where some were lost."""
    for column, name in enumerate(table.names):
        counts = folded(name) in _COUNTERS or (column == 0 and not name)
        if not counts or column in signals or not table.aligned(column, signals[0]):
            continue
        with suppress(RtmatchError):  # an unused column may hold anything
            steps = np.diff(np.nan_to_num(table.numbers([column])[:, 0], posinf=0, neginf=0))
            if len(steps) and np.mean(steps == 1) > 0.8:
                return Timeline(gaps=np.flatnonzero(steps != 1) + 1, label=table.label(column))
    return Timeline()


def _read_times(table: Table, column: int, unit: str | None) -> Array:
    if is_stamp(table.first_text(column)):
        return clock.read_stamps(table, column, unit)
    return table.numbers([column])[:, 0]


def _timeline(
    table: Table, column: int, times: Array, unit: str | None, *, named: bool
) -> Timeline | None:
    times = np.where(np.abs(times) < 1e30, times, np.nan)
    rows = np.flatnonzero(np.isfinite(times))
    if len(rows) < max(2, len(times) / 2):
        return None
    dated = is_stamp(table.first_text(column))
    newest_first = (named or dated) and bool(np.mean(np.diff(times[rows]) <= 0) > 0.95)
    pace = find_pace(-times[rows] if newest_first else times[rows])
    if pace is None or not (named or dated or _is_plainly_time(table, column, times[rows], pace)):
        return None
    scale = 1.0 if dated else clock.SECONDS_IN[unit or _unit(table, column, times[rows], pace)]
    sample_time = float(f"{pace.step * scale:.{6 if scale == clock.SECONDS_IN['d'] else 10}g}")
    where = f"{table.source}: {table.label(column)}"
    if newest_first:
        table.notices.append(f"{where} runs backwards, so the rows are read from last to first")
    if pace.coarse:
        table.notices.append(
            f"{where} repeats its times; the sample time of {sample_time:g} s is an average, "
            "and short gaps cannot be seen"
        )
    if not table.names[column] and not (named or dated):
        table.notices.append(
            f"{where} rises evenly and is taken as the time; else pass --time none"
        )
    return Timeline(times * scale, sample_time, rows[pace.breaks], newest_first)


def _is_plainly_time(table: Table, column: int, times: Array, pace: Pace) -> bool:
    """T may be a temperature, and a first column without a name may count rows."""
    counts_rows = not table.names[column] and pace.step == 1
    steady = np.mean(np.abs(np.diff(times) / pace.step - 1) < 0.25) > 0.7
    return bool(steady) and not pace.coarse and not counts_rows


def _unit(table: Table, column: int, times: Array, pace: Pace) -> str:
    unit = "s" if table.facts else clock.stated_unit(table, column, times)
    if unit is None and pace.step >= 2:
        table.notices.append(
            f"{table.source}: {table.label(column)} has no unit, so its step of {pace.step:g} "
            "is taken as seconds; else pass --time-unit"
        )
    return unit or "s"
