"""A table's time axis: its sample time, its direction and its gaps."""

import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rtmatch.errors import RtmatchError
from rtmatch.logs.columns import find
from rtmatch.logs.names import folded, split_unit
from rtmatch.logs.request import Request
from rtmatch.logs.table import Table
from rtmatch.logs.text.cells import is_number
from rtmatch.logs.time import clock
from rtmatch.logs.time.dates import from_digits, is_stamp
from rtmatch.logs.time.timing import (
    Pace,
    arrival_pace,
    evened,
    find_pace,
    usual_step,
    without_events,
)
from rtmatch.signals import Array

_COUNTERS = ("index", "idx", "sample", "samples", "row", "step", "count", "counter", "k", "n")


@dataclass(frozen=True)
class Timeline:
    """Without a column of times or of sample numbers, all is empty."""

    seconds: Array | None = None  # a value a row, in the table's order; NaN where missing
    sample_time: float | None = None  # None if the rows are not evenly spaced
    gaps: NDArray[np.intp] = field(default_factory=lambda: np.empty(0, np.intp))  # rows after one
    newest_first: bool = False
    label: str = "the time"
    samples: NDArray[np.intp] | None = None  # the rows that count, if not all do


class TimeFinder:
    """Tries the columns that may be the time of some signals, the likeliest first."""

    def __init__(self, table: Table, signals: Sequence[int], request: Request) -> None:
        self._table, self._signals, self._request = table, signals, request
        if request.time is None:
            self._candidates = clock.time_candidates(table, signals)
        else:
            self._candidates = [] if request.ignores_time else [find(table, request.time)[0].column]
        self._sure = [column for column in self._candidates if self._is_sure(column)]
        self._read: dict[int, Array] = {}
        self._in_seconds = {table.arrival}

    def values(self) -> Array:
        """Return the signals' values. The same pass over the file serves the usual time column."""
        along = [column for column in self._sure[:1] if is_number(self._table.first_text(column))]
        values = self._table.numbers([*self._signals, *along])
        self._read = dict.fromkeys(along, values[:, -1])
        return values[:, : len(self._signals)]

    def timeline(self, outputs: Array) -> Timeline:
        """Return the time axis of rows that are meant to be samples."""
        uneven = []
        for column in self._candidates:
            times = self._times(column, len(outputs))
            if times is None:
                continue
            if timeline := self._even(column, times, outputs):
                return timeline
            uneven.append((column, times))
        for column, times in uneven:
            if len(times) > 2 and self._is_time(column, times):
                return Timeline(times * self._scale(column, times[np.isfinite(times)]))
        if self._sure and len(outputs) > 2:
            raise self._no_clock()
        return self._without_times()

    def seconds(self, length: int, order: Any = slice(None)) -> Array | None:
        """Return each row's time, however the rows are spaced. Only the rows `order` are judged."""
        for column in self._candidates:
            times = self._times(column, length, order)
            if times is not None and self._is_time(column, times[order]):
                own = times[order]
                seconds = times * self._scale(column, own[np.isfinite(own)])
                known = np.isfinite(seconds)
                if column == self._table.arrival and (pace := self._pace(column, seconds[known])):
                    seconds[known] = evened(seconds[known], pace)
                return seconds
        if self._sure:
            raise self._no_clock()
        return None

    def _no_clock(self) -> RtmatchError:
        return RtmatchError(
            f"{self._table.source}: the times in {self._table.label(self._sure[0])} neither rise "
            "nor fall; sort the rows, name another column with --time, or pass --time none"
        )

    def _is_sure(self, column: int) -> bool:
        stated = self._request.time is not None or column in self._table.clocks.values()
        return stated or clock.is_surely_time(self._table.names[column])

    def _is_named(self, column: int) -> bool:
        table = self._table
        return column in self._sure or column == table.arrival or is_stamp(table.first_text(column))

    def _times(self, column: int, length: int, order: Any = slice(None)) -> Array | None:
        """Return a column in its own unit, or None if it mostly holds no times."""
        table = self._table
        try:
            if is_stamp(table.first_text(column)):
                times = clock.read_stamps(table, column, self._request.time_unit)
            elif fraction := clock.fraction_beside(table, column):
                times = table.numbers([column, column + 1]) @ [1, fraction]
                self._in_seconds.add(column)
            elif (dated := from_digits(times := self._numbers(column))) is not None:
                times = dated
                self._in_seconds.add(column)
        except RtmatchError as error:
            if column in self._sure or ":" in table.first_text(column):
                raise RtmatchError(f"{error}; --time none ignores the times") from None
            return None
        if len(times) != length:
            raise RtmatchError(f"{table.source}: {table.label(column)} differs in length")
        times = np.where(np.abs(times) < 1e30, times, np.nan)
        known = np.isfinite(times[order])
        return times if known.sum() >= max(2, len(known) / 2) else None

    def _numbers(self, column: int) -> Array:
        if column not in self._read:
            self._read[column] = self._table.numbers([column])[:, 0]
        return self._read[column]

    def _pace(self, column: int, times: Array) -> Pace | None:
        pace, stated = find_pace(times), self._table.sample_time
        if (
            self._table.facts
            and stated
            and (pace is None or pace.coarse or pace.step > 1.5 * stated)
        ):
            # In rtmatch's own logs, every longer step is a skipped sample, however many there are.
            return Pace(stated, np.flatnonzero(np.abs(np.diff(times) / stated - 1) > 0.5) + 1)
        if column == self._table.arrival and (pace is None or len(pace.breaks) or pace.coarse):
            return arrival_pace(times) or pace
        return pace

    def _even(self, column: int, times: Array, outputs: Array) -> Timeline | None:
        table, named = self._table, self._is_named(column)
        rows = np.flatnonzero(np.isfinite(times))
        newest_first = named and bool(np.mean(np.diff(times[rows]) <= 0) > 0.95)
        newest_first &= bool(times[rows[-1]] < times[rows[0]])
        samples = None
        if len(rows) == len(times) and not table.facts and column != table.arrival:
            samples = without_events(times, outputs, sure=table.is_simulation)
            rows = rows if samples is None else samples
        sign = -1 if newest_first else 1
        pace = self._pace(column, sign * times[rows])
        if pace is None or not (named or self._is_plainly_time(column, times[rows], pace)):
            return None
        scale = self._scale(column, times[rows])
        if scale == clock.SECONDS_IN["d"]:  # the step is round in seconds, not in days
            step = (
                find_pace(sign * np.round(times[rows] * scale, 3)) or replace(pace, step=0)
            ).step
            sample_time = float(f"{step or pace.step * scale:.6g}")
        else:
            sample_time = float(f"{pace.step * scale:.10g}")
        where = f"{table.source}: {table.label(column)}"
        if newest_first:
            table.notices.append(f"{where} runs backwards, so the rows are read from last to first")
        if pace.coarse:
            table.notices.append(
                f"{where} is too rough to show each step; the sample time of {sample_time:g} s "
                "is an average, and short gaps cannot be seen"
            )
        if samples is not None:
            table.notices.append(
                f"{table.source}: left out {len(times) - len(samples)} row(s) that repeat a time "
                "or lie between samples, as a solver writes at events"
            )
        return Timeline(
            times * scale, sample_time, rows[pace.breaks], newest_first, samples=samples
        )

    def _is_plainly_time(self, column: int, times: Array, pace: Pace) -> bool:
        """T may be a temperature, and a first column without a name may count rows."""
        table = self._table
        if clock.is_index(table, column):  # it holds fractions if it is the time
            counts_rows = not re.search("[.,]", table.first_text(column)) and not (times % 1).any()
        else:
            counts_rows = clock.is_unnamed(table, column) and pace.step == 1
        steady = np.mean(np.abs(np.diff(times) / pace.step - 1) < 0.25) > 0.7
        return bool(steady) and not pace.coarse and not counts_rows

    def _is_time(self, column: int, times: Array) -> bool:
        """Whether a column is the time, though its steps may be of any size."""
        times = times[np.isfinite(times)]
        steps = np.diff(times)
        rising, falling = np.sum(steps > 0), np.sum(steps < 0)
        first = self._table.first_text(column)
        if self._is_named(column) and (":" in first or not is_stamp(first) or column in self._sure):
            return bool(min(rising, falling) < 0.2 * max(rising, falling))
        pace = find_pace(times)
        if pace and self._is_plainly_time(column, times, pace):
            return True
        name = split_unit(self._table.names[column])
        is_doubtful = clock.is_unnamed(self._table, column) or name == ("T", "")
        return not is_doubtful and not falling and bool(rising > 0.3 * len(steps))

    def _scale(self, column: int, times: Array) -> float:
        """Return the seconds in a column's unit, and mention whatever is a guess."""
        table, request = self._table, self._request
        if is_stamp(table.first_text(column)):
            return 1.0
        if clock.is_unnamed(table, column) and not self._is_named(column):
            table.notices.append(
                f"{table.source}: {table.label(column)} rises evenly and is taken as the time; "
                "else pass --time none"
            )
        in_seconds = table.facts or table.is_simulation or column in self._in_seconds
        unit = request.time_unit or ("s" if in_seconds else clock.stated_unit(table, column, times))
        unit = unit or self._unit_by_stamps(column, times)
        named = column in self._sure or not clock.is_unnamed(table, column)
        ask = named and request.sample_time is None
        return clock.SECONDS_IN[unit or clock.guessed_unit(table, column, times, ask=ask)]

    def _unit_by_stamps(self, column: int, times: Array) -> str | None:
        """A computer's stamps beside a device's count show its unit, where that is in doubt."""
        table = self._table
        for other in self._candidates if usual_step(times) >= 2 else []:
            if is_stamp(first := table.first_text(other)) and first.count(":") > 1:
                with suppress(RtmatchError):  # an unused column may hold anything
                    stamps = clock.read_stamps(table, other, None)
                    return clock.unit_by_stamps(self._numbers(column), stamps)
        return None

    def _without_times(self) -> Timeline:
        table = self._table
        if table.empty_rows:
            table.notices.append(
                f"{table.source}: skipped empty cells across {table.empty_rows[0]}; "
                "if an empty row stands for a lost sample, write nan in it"
            )
        counted = None if self._request.time else _counted(table, self._signals, self._numbers)
        return counted or Timeline(gaps=np.array(table.after_breaks, np.intp), label="")


def _counted(
    table: Table, signals: Sequence[int], numbers: Callable[[int], Array]
) -> Timeline | None:
    """Without times, a column that counts the samples still shows where some were lost."""
    for column, name in enumerate(table.names):
        counts = folded(name) in _COUNTERS or (column == 0 and not name)
        if not counts or column in signals or not table.aligned(column, signals[0]):
            continue
        with suppress(RtmatchError):  # an unused column may hold anything
            steps = np.diff(np.nan_to_num(numbers(column), posinf=0, neginf=0))
            if len(steps) and np.mean(steps == 1) > 0.8:
                return Timeline(gaps=np.flatnonzero(steps != 1) + 1, label=table.label(column))
    return None
