"""Read logs into unbroken recordings, ready for `fit`."""

import math
import re
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import count, islice
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rtmatch.errors import RtmatchError, RtmatchWarning
from rtmatch.limits import MAX_CHANNELS
from rtmatch.logs.columns import Choice, Columns, channel_names, find, listed, offer
from rtmatch.logs.formats.opening import open_table
from rtmatch.logs.table import Dialect, Table
from rtmatch.logs.time.clock import SECONDS_IN
from rtmatch.logs.time.timeline import Timeline, read_with_time
from rtmatch.signals import Array

_SAME_PACE = 0.05  # sample times that differ by less than this share count as one


@dataclass(frozen=True, eq=False, kw_only=True)
class Log:
    """Signals as lists of (T, channels) arrays, one for each unbroken stretch."""

    u: list[Array]
    y: list[Array]
    p: list[Array] | None  # None without scheduling signals
    sample_time: float | None  # seconds; None if nothing tells it
    input_names: tuple[str, ...]
    output_names: tuple[str, ...]
    scheduling_names: tuple[str, ...]
    notices: tuple[str, ...]


def read_log(
    source: Any,
    inputs: Columns,
    outputs: Columns,
    scheduling: Columns = (),
    *,
    time: str | int | None = None,
    time_unit: str | None = None,
    sample_time: float | None = None,
    rows: slice | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
) -> Log:
    """Read columns, by name or 1-based number, from a file, a DataFrame, a dict or a list of them.

    `time` is the time column, found by itself where plain, or "none". `rows` keeps a slice of each
    log's samples. Gaps and missing values split a log; each notice is also an RtmatchWarning.
    """
    _check_options(time_unit, sample_time, rows, decimal)
    wanted = [listed(inputs), listed(outputs), listed(scheduling)]
    stretches: list[Array] = []
    names: list[tuple[str, ...]] = []
    notices: list[str] = []
    paces: list[tuple[float, str]] = []
    for one in source if isinstance(source, list | tuple) else [source]:
        table = open_table(one, Dialect(decimal, encoding, sheet))
        groups = _choose(table, wanted)
        names = _agreed(names, channel_names(groups), table)
        columns = [choice.column for group in groups for choice in group]
        values, timeline = read_with_time(table, columns, time, time_unit)
        stretches += _split(table, columns, values, timeline, rows or slice(None))
        if pace := table.sample_time if table.facts else timeline.sample_time or table.sample_time:
            paces.append((pace, table.source))
        notices += table.notices
    if not stretches:
        raise RtmatchError("the list of logs is empty; give at least one")
    sample_time = _one_sample_time(paces, sample_time, notices)
    for notice in notices:
        warnings.warn(notice, RtmatchWarning, stacklevel=2)
    nu, ny = len(names[0]), len(names[1])
    return Log(
        u=[stretch[:, :nu].copy() for stretch in stretches],
        y=[stretch[:, nu : nu + ny].copy() for stretch in stretches],
        p=[stretch[:, nu + ny :].copy() for stretch in stretches] if names[2] else None,
        sample_time=sample_time,
        input_names=names[0],
        output_names=names[1],
        scheduling_names=names[2],
        notices=tuple(notices),
    )


def stated_columns(source: Any, options: Mapping[str, Any]) -> dict[str, list[int]]:
    """Return the column numbers of each role, from a log that rtmatch wrote."""
    table = open_table(source, Dialect(*map(options.get, ("decimal", "encoding", "sheet"))))
    counts = re.fullmatch(r"(\d\d?) (\d\d?) (\d\d?)", table.facts.get("channels", ""))
    if not counts:
        raise RtmatchError(
            f"say which columns of {table.source} are the --inputs and the --outputs; "
            + offer(table)
        )
    nu, ny, n_p = map(int, counts.groups())
    is_run = table.facts["kind"] == "run log"
    order = {"outputs": ny, "inputs": nu} if is_run else {"inputs": nu, "outputs": ny}
    numbers = count(2 + ny * is_run)  # past the time and any references
    return {role: list(islice(numbers, n)) for role, n in (order | {"scheduling": n_p}).items()}


def differ_in_pace(one: float | None, other: float | None) -> bool:
    """Whether two sample times are both known, and further apart than jitter explains."""
    return bool(one and other and max(one / other, other / one) > 1 + _SAME_PACE)


def check_sample_time(seconds: Any) -> None:
    if seconds is not None and not (isinstance(seconds, Real) and 0 < float(seconds) < math.inf):
        raise RtmatchError(f"the sample time is {seconds!r}; give seconds, above 0")


def _check_options(time_unit: Any, sample_time: Any, rows: Any, decimal: Any) -> None:
    if time_unit not in (None, *SECONDS_IN):
        raise RtmatchError(f"time_unit is {time_unit!r}; choose from {', '.join(SECONDS_IN)}")
    check_sample_time(sample_time)
    if rows is not None and not (isinstance(rows, slice) and rows.step in (None, 1)):
        raise RtmatchError(f"rows is {rows!r}; pass a slice without a step, such as slice(0, 5000)")
    if decimal not in (None, ".", ","):
        raise RtmatchError(f"decimal is {decimal!r}; pass '.' or ','")


def _choose(table: Table, wanted: list[list[str | int]]) -> list[list[Choice]]:
    groups: list[list[Choice]] = []
    seen = set()
    for role, own in zip(("inputs", "outputs", "scheduling signals"), wanted, strict=True):
        group = [choice for one in own[: MAX_CHANNELS + 1] for choice in find(table, one)]
        if len(group) > MAX_CHANNELS or (not group and len(groups) < 2):
            raise RtmatchError(f"choose from 1 to {MAX_CHANNELS} columns as {role}")
        for column, _ in group:
            if column in seen:
                raise RtmatchError(f"{table.label(column)} is chosen twice; give it one role")
            seen.add(column)
        groups.append(group)
    return groups


def _agreed(
    first: list[tuple[str, ...]], names: list[tuple[str, ...]], table: Table
) -> list[tuple[str, ...]]:
    """Columns chosen by number, or as a matrix, may mean something else in the next log."""
    if first and list(map(len, first)) != list(map(len, names)):
        raise RtmatchError(f"{table.source} has other channels than the first log; fit it apart")
    if first and first != names and any(table.names):
        earlier, now = (", ".join(sum(groups, ())) for groups in (first, names))
        table.notices.append(
            f"{table.source}: the chosen columns are called {now}, and in the first log {earlier}; "
            "check that they are the same signals"
        )
    return first or names


def _split(
    table: Table, columns: Sequence[int], values: Array, timeline: Timeline, rows: slice
) -> list[Array]:
    """Cut the kept rows at gaps and at rows with a missing value, and say where."""
    kept = np.arange(len(values))[rows]
    if len(kept) == 0:
        raise RtmatchError(f"{table.source} has {len(values)} samples, and none is in --rows")
    known = np.isfinite(values[kept])
    for column, present in zip(columns, known.T, strict=True):
        if not present.any():
            raise RtmatchError(f"{table.source}: {table.label(column)} holds no numbers")
    whole = known.all(axis=1)
    if not whole.any():
        raise RtmatchError(
            f"{table.source} has no row with a value in every chosen column; "
            "resample the signals to common times"
        )
    if timeline.seconds is not None:
        whole &= np.isfinite(timeline.seconds[kept])
    good = kept[whole]
    after_gap = np.isin(good[1:], timeline.gaps) & (np.diff(good) == 1)
    cuts = np.flatnonzero(after_gap | (np.diff(good) > 1)) + 1
    outcome = f"; the log is split into {len(cuts) + 1} stretches" if len(cuts) else ""
    if not whole.all():
        table.notices.append(
            f"{table.source}: left out {len(kept) - len(good)} row(s) with a missing value "
            f"({_places(table, kept[~whole])}){outcome}"
        )
    if after_gap.any():
        table.notices.append(
            f"{table.source}: {timeline.label} jumps {after_gap.sum()} time(s) "
            f"({_places(table, good[1:][after_gap])}){outcome}"
        )
    stretches = np.split(values[good], cuts)
    return [part[::-1] for part in reversed(stretches)] if timeline.newest_first else stretches


def _places(table: Table, rows: NDArray[np.intp]) -> str:
    return ", ".join(table.place(row) for row in rows[:3]) + (", ..." if len(rows) > 3 else "")


def _one_sample_time(
    paces: list[tuple[float, str]], given: float | None, notices: list[str]
) -> float | None:
    if not paces:
        return given
    (fastest, first), (slowest, second) = min(paces), max(paces)
    if differ_in_pace(fastest, slowest):
        raise RtmatchError(
            f"{first} is sampled every {fastest:g} s and {second} every {slowest:g} s; "
            "logs that are fitted together need one sample time"
        )
    if differ_in_pace(fastest, given):
        notices.append(f"{first} is sampled every {fastest:g} s, but {given:g} s is used as given")
    return given or paces[0][0]
