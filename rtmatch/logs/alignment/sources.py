"""Where signals with their own times come from: sparse columns, own time columns, or own files."""

import re
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from pathlib import PurePath

import numpy as np

from rtmatch.errors import RtmatchError
from rtmatch.logs.alignment.long_form import long_form
from rtmatch.logs.alignment.series import Series, one_clock
from rtmatch.logs.columns import find, has, is_position, listing, matching_names
from rtmatch.logs.names import folded, shorten
from rtmatch.logs.request import Request
from rtmatch.logs.table import Places, Table
from rtmatch.logs.text.cells import is_number, is_switch
from rtmatch.logs.time import clock
from rtmatch.logs.time.timeline import TimeFinder
from rtmatch.signals import Array

_SHORT_RUN = 5  # values in a row, on average, below which a column is sparse by design


def is_sparse(values: Array) -> bool:
    """Whether some column is empty so often that its rows cannot have been meant as samples."""
    for known in np.isfinite(values).T:
        runs = np.count_nonzero(known[1:] & ~known[:-1]) + known[:1].sum()
        if len(known) - known.sum() >= 2 * _SHORT_RUN and 0 < known.sum() < _SHORT_RUN * runs:
            return True
    return False


def from_columns(
    table: Table, columns: Sequence[int], values: Array, seconds: Array
) -> list[Series]:
    """Return each column's filled cells as a series."""
    seconds, found = one_clock(seconds), []
    for column, own in zip(columns, values.T, strict=True):
        rows = np.flatnonzero(np.isfinite(own))
        name = table.names[column] or f"column {column + 1}"
        found.append(Series(name, seconds[rows], own[rows], rows, table.source, table.place))
    return found


def on_own_clocks(table: Table, columns: Sequence[int], request: Request) -> list[Series] | None:
    """Return columns that each have their own time column, or None if one clock serves all."""
    clocks = [table.clocks.get(column, _clock_beside(table, column)) for column in columns]
    if request.time is not None or None in clocks or len(set(clocks)) < 2:
        return None
    found = [
        _series(table, column, replace(request, time=time + 1))
        for column, time in zip(columns, clocks, strict=True)
        if time is not None
    ]
    return None if all(np.array_equal(one.seconds, found[0].seconds) for one in found) else found


def _clock_beside(table: Table, column: int) -> int | None:
    """Historians export a pair of columns for each signal: its times, then its values."""
    return column - 1 if column and clock.may_be_time(table, column - 1) else None


def _series(table: Table, column: int, request: Request) -> Series:
    finder = TimeFinder(table, [column], request)
    values = finder.values()
    seconds = finder.seconds(len(values), order=np.flatnonzero(np.isfinite(values)))
    if seconds is None:
        raise RtmatchError(
            f"{table.source} has no times by which to join it to the others; "
            "name the time column with --time"
        )
    rows = np.flatnonzero(np.isfinite(values))
    return Series(
        table.names[column], seconds[rows], values[rows, 0], rows, table.source, table.place
    )


def from_files(tables: Sequence[Table], request: Request) -> list[Series]:
    """Find each wanted signal in whichever of several logs holds it, and use every log."""
    found = [_in_any(tables, str(wanted).strip(), request) for wanted in request.signals]
    for table in tables:
        if not any(part.source == table.source for parts in found for part in parts):
            raise RtmatchError(f"{table.source} holds none of the chosen signals; leave it out")
    return [_end_to_end(parts, tables) for parts in found]


def how_to_join(tables: Sequence[Table]) -> str:
    names = [
        f"{_stem(table)}:{table.names[column] or column + 1}"
        for table in tables
        for column in _signals(table)[:31]
    ]
    return f"to join files by time, name each signal as FILE:COLUMN, from: {listing(names)}"


def _stem(table: Table) -> str:
    return re.sub(r"(\.[A-Za-z]\w{0,7})?(\.(gz|bz2|xz|zip))?$", "", PurePath(table.source).name)


def _signals(table: Table) -> list[int]:
    times = clock.time_candidates(table, [])[:1]
    firsts = {n: table.first_text(n) for n in range(len(table.names)) if n not in times}
    return [n for n, first in firsts.items() if is_number(first) or is_switch(first)]


def _in_any(tables: Sequence[Table], wanted: str, request: Request) -> list[Series]:
    """Look for a column of that name, then for FILE:COLUMN, then for a tag, then for a file."""
    if is_position(wanted):
        raise RtmatchError(f"column {wanted} may be in any of the logs; {how_to_join(tables)}")
    columns = [(table, wanted) for table in tables if has(table, wanted)] or [
        (table, wanted[cut.end() :])
        for cut in re.finditer("[:./]", wanted)
        for table in _called(tables, wanted[: cut.start()])
        if has(table, wanted[cut.end() :])
    ]
    chosen = [(table, find(table, name)) for table, name in columns]
    if any(len(choices) > 1 for _, choices in chosen):
        raise RtmatchError(f"{shorten(wanted)} is a matrix; {how_to_join(tables)}")
    found = [_series(table, choices[0].column, request) for table, choices in chosen]
    if not found:
        forms = (long_form(table, [wanted], request) for table in tables)
        found = [form.series(wanted) for form in forms if form and form.matching(wanted)]
    if not found:
        for table in _called(tables, wanted):
            signals = _signals(table)
            data = [n for n in signals if re.search(r"(data|value)$", folded(table.names[n]))]
            if len(signals) == 1 or len(data) == 1:
                found.append(_series(table, (data or signals)[0], request))
    if not found:
        raise RtmatchError(f"no log has a column {shorten(wanted)}; {how_to_join(tables)}")
    return [replace(series, name=wanted) for series in found]


def _called(tables: Sequence[Table], name: str) -> list[Table]:
    """Return the logs with this name, or else with its words in theirs."""
    for view in (lambda table: PurePath(table.source).name, _stem):
        if found := matching_names([view(table) for table in tables], name):
            return [tables[n] for n in found]

    def words(text: str) -> str:
        return " ".join(["", *re.findall(r"[^\W_]+", folded(text)), ""])

    return [table for table in tables if words(name).strip() and words(name) in words(_stem(table))]


def _end_to_end(parts: list[Series], tables: Sequence[Table]) -> Series:
    """One signal may fill several files, a day each, but only one at a time."""
    if len(parts) == 1:
        return parts[0]
    parts = sorted(parts, key=lambda part: np.nanmin(part.seconds, initial=np.inf))
    for one, other in pairwise(parts):
        if np.nanmax(one.seconds, initial=-np.inf) > np.nanmin(other.seconds, initial=np.inf):
            raise RtmatchError(
                f"{shorten(one.name)} is in both {one.source} and {other.source}; "
                + how_to_join(tables)
            )
    numbers = [
        n + 1 if p.places.numbers is None else p.places.numbers[n] for p in parts for n in p.rows
    ]
    return Series(
        parts[0].name,
        np.concatenate([part.seconds for part in parts]),
        np.concatenate([part.values for part in parts]),
        np.arange(len(numbers)),
        " or ".join(part.source for part in parts),
        Places(parts[0].places.word, numbers),
    )
