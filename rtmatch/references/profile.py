"""A reference or a schedule from a file, read as any log is."""

import csv
import warnings
from collections.abc import Sequence

import numpy as np

from rtmatch.errors import RtmatchError, RtmatchWarning
from rtmatch.logs.columns import find, matching
from rtmatch.logs.formats.opening import open_table
from rtmatch.logs.table import Dialect, Table
from rtmatch.logs.text.layout import is_figure
from rtmatch.logs.time import clock
from rtmatch.logs.time.dates import is_stamp
from rtmatch.logs.time.timing import find_pace
from rtmatch.signals import Array


def read_profile(
    path: str, columns: str, channels: int, sample_time: float | None, names: Sequence[str]
) -> tuple[Array, Array]:
    """Return the sample at which each row starts, and the (rows, channels) values."""
    table = open_table(path, Dialect())
    wanted = next(csv.reader([columns], skipinitialspace=True), [])
    chosen = [choice.column for one in wanted for choice in find(table, one)]
    chosen = chosen or _by_name(table, names)
    named = [column for column in clock.time_candidates(table, chosen) if _is_time(table, column)]
    chosen = chosen or _numeric(table, named, channels)
    if len(chosen) != channels:
        raise RtmatchError(
            f"{path} gives {len(chosen)} column(s), and {channels} are needed; "
            f"choose them as {path}:NAME,NAME or by number"
        )
    values = table.numbers(chosen)
    _check_whole(table, values)
    if lost := [row for row in table.after_breaks if row < len(values)]:
        raise RtmatchError(
            f"{path}: words stand in place of a value before {table.place(lost[0])}; "
            "a reference or a schedule needs one in every row"
        )
    starts = np.arange(len(values), dtype=np.float64)
    if named and sample_time and len(values) > 1:
        starts = _starts(table, named[0], sample_time)
    for notice in table.notices:
        warnings.warn(notice, RtmatchWarning, stacklevel=2)
    return starts, values


def _by_name(table: Table, names: Sequence[str]) -> list[int]:
    for form in ("{}_reference", "{}"):
        found = [matching(table, form.format(name)) for name in names]
        if found and all(len(columns) == 1 for columns in found):
            return [columns[0] for columns in found]
    return []


def _is_time(table: Table, column: int) -> bool:
    name = table.names[column]
    if clock.is_surely_time(name) or ":" in table.first_text(column):
        return True
    # T is the time only if it stands first, beside other columns.
    return column == 0 and bool(name) and len(table.names) > 1 and _rises(table, column)


def _rises(table: Table, column: int) -> bool:
    if is_stamp(table.first_text(column)):
        return True
    times = table.numbers([column])[:, 0]
    return bool(np.all(np.diff(times) > 0))


def _numeric(table: Table, times: list[int], channels: int) -> list[int]:
    columns = [n for n in range(len(table.names)) if _holds_figures(table, n)]
    if len(columns) > channels or any(clock.is_surely_time(table.names[n]) for n in times):
        columns = [column for column in columns if column not in times]
    else:
        times.clear()
    if len(columns) > channels and any(table.names):  # an unnamed column holds row numbers
        columns = [column for column in columns if table.names[column]]
    return columns


def _holds_figures(table: Table, column: int) -> bool:
    first = table.first_text(column)
    return is_figure(first) and not is_stamp(first)


def _check_whole(table: Table, values: Array) -> None:
    missing = np.flatnonzero(~np.isfinite(values).all(axis=1))
    if len(missing):
        raise RtmatchError(
            f"{table.source}, {table.place(missing[0])}: a value is missing; "
            "a reference or a schedule needs one in every row"
        )


def _starts(table: Table, column: int, sample_time: float) -> Array:
    """Rows at the loop's own pace are samples. Any others hold until the next row's time."""
    if is_stamp(table.first_text(column)):
        seconds = clock.read_stamps(table, column, None)
    else:
        times = table.numbers([column])[:, 0]
        seconds = times * clock.SECONDS_IN[clock.stated_unit(table, column, times) or "s"]
    _check_whole(table, seconds[:, None])
    starts = (seconds - seconds[0]) / sample_time
    pace = find_pace(starts)
    if pace and abs(pace.step - 1) < 0.01 and len(pace.breaks) == 0:
        return np.arange(len(starts), dtype=np.float64)
    if np.any(np.diff(starts) < 0) or not starts[-1] < 1e15:
        raise RtmatchError(f"{table.source}: the times in {table.label(column)} must rise")
    table.notices.append(
        f"{table.source}: the rows are not {sample_time:g} s apart, so each holds until the "
        f"next one's time, over {seconds[-1] - seconds[0]:g} s in all"
    )
    return starts
