"""The samples of each log: its rows where those are samples, and else its signals on one grid."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import islice
from typing import Any, TypeVar

import numpy as np

from rtmatch.errors import RtmatchError
from rtmatch.limits import MAX_CHANNELS
from rtmatch.logs.alignment import sources
from rtmatch.logs.alignment.grid import on_one_grid
from rtmatch.logs.alignment.long_form import LongForm, holds_tags, long_form, mention_devices
from rtmatch.logs.alignment.series import Series
from rtmatch.logs.bridging import bridged
from rtmatch.logs.columns import Choice, channel_names, find, has, is_position
from rtmatch.logs.formats.opening import open_table
from rtmatch.logs.names import shorten
from rtmatch.logs.request import Request
from rtmatch.logs.stretches import Stretch, split
from rtmatch.logs.table import Table
from rtmatch.logs.text.cells import is_number, is_switch
from rtmatch.logs.text.layout import is_value
from rtmatch.logs.time.timeline import TimeFinder
from rtmatch.logs.time.timing import rises_evenly

_ROLES = ("inputs", "outputs", "scheduling signals")
_Item = TypeVar("_Item")


@dataclass(frozen=True)
class Part:
    """What one log gives, or several that are joined by time."""

    source: str
    names: list[tuple[str, ...]]  # of each role's channels
    stretches: list[Stretch]
    sample_time: float | None
    notices: list[str]
    has_header: bool = True


def read_parts(logs: Sequence[Any], request: Request) -> Iterator[Part]:
    """Read logs one by one if the first has every signal, and else join them by time."""
    _check_counts(request.wanted)
    for index, log in enumerate(logs):
        table = _as_numbered(open_table(log, request.dialect), request)
        tags = None if _are_columns(table, request) else long_form(table, request.signals, request)
        is_whole = all(tags.matching(one) if tags else has(table, one) for one in request.signals)
        is_doubled = len(set(map(str, request.signals))) < len(request.signals)
        if index == 0 and len(logs) > 1 and (is_doubled or not is_whole):
            others = [open_table(other, request.dialect) for other in logs[1:]]
            # Where another log has every signal, this one has a wrong header.
            if is_doubled or not any(_are_columns(other, request) for other in others):
                yield _bridged(_joined([table, *others], request, is_doubled), table)
                return
        part = _from_tags(table, tags, request) if tags else _from_columns(table, request)
        yield _bridged(part, table)


def _bridged(part: Part, table: Table) -> Part:
    if not part.sample_time:
        return part
    # `rtmatch record` logs an input only if the plant says that it held it until the next row.
    confirmed = table.facts.get("kind") == "recording"
    nu, ny, _ = map(len, part.names)
    joined = bridged(part.stretches, part.sample_time, nu, ny, confirmed=confirmed)
    if len(joined) == len(part.stretches):
        return part
    notice = (
        f"{part.source}: stretches this short cannot be fitted, so they are joined into "
        f"{len(joined)} across short gaps, with the inputs held and the outputs marked as missing"
    )
    return replace(part, stretches=joined, notices=[*part.notices, notice])


def _check_counts(groups: Sequence[Sequence[Any]]) -> None:
    for role, group in zip(_ROLES, groups, strict=True):
        if len(group) > MAX_CHANNELS or (not group and role != _ROLES[2]):
            raise RtmatchError(f"choose from 1 to {MAX_CHANNELS} columns as {role}")


def _as_numbered(table: Table, request: Request) -> Table:
    """In `temp: 20.0 heater: 51`, the numbers 2 and 4 count words, where that gives numbers."""
    if table.as_cells and all(map(is_position, request.signals)):
        with suppress(RtmatchError):
            cells = table.as_cells()
            if all(is_number(cells.first_text(find(cells, n)[0].column)) for n in request.signals):
                return cells
    return table


def _are_columns(table: Table, request: Request) -> bool:
    """Whether the wanted signals are columns, and not the tags of a table in long form."""
    if not all(has(table, one) for one in request.signals):
        return False
    numbers = [int(one) for one in request.signals if is_position(one)]
    if any(n > len(table.names) or holds_tags(table, n - 1) for n in numbers):
        return False
    firsts = [table.first_text(number - 1) for number in numbers if number]
    return all(not first or is_value(first) or is_switch(first) for first in firsts)


def _choose(table: Table, request: Request) -> list[list[Choice]]:
    numbers = [int(one) for one in request.signals if is_position(one)]
    if len(numbers) == len(request.signals) and max(numbers) == len(table.names):
        # Under the header `x-axis,1,2`, a 3 shows that the user counts columns, and not channels.
        channels = table.names[1:]
        if channels == [str(n + 1) for n in range(len(channels))] and min(numbers) > 1:
            table.names[1:] = [""] * len(channels)
    groups = [[choice for one in own for choice in find(table, one)] for own in request.wanted]
    _check_counts(groups)
    columns = [choice.column for group in groups for choice in group]
    for column in columns:
        if columns.count(column) > 1:
            raise RtmatchError(f"{table.label(column)} is chosen twice; give it one role")
    return groups


def _without_times(table: Table, group: list[Choice]) -> list[Choice]:
    """Matrices such as Simulink's [t, u] and [t, y] have their times in their first columns."""
    columns = [choice.column for choice in group]
    heads = {own[0]: name for name, own in table.groups.items()}
    for head, name in heads.items():
        own = table.groups[name]
        if not set(own) <= set(columns) or not rises_evenly(times := table.numbers([head])[:, 0]):
            continue
        others = (n for n in heads if n != head and is_number(table.first_text(n)))
        outcome = f"; if it is the time, choose {shorten(table.names[own[-1]])} by name"
        if any(np.array_equal(times, table.numbers([n])[:, 0]) for n in others):
            outcome = " and is taken as the time; else pass --time none"
            table.clocks |= dict.fromkeys(own[1:], head)
            columns.remove(head)
        table.notices.append(f"{table.source}: {table.label(head)} rises evenly{outcome}")
    return [choice for choice in group if choice.column in columns]


def _from_columns(table: Table, request: Request) -> Part:
    groups = _choose(table, request)
    if request.time is None:
        groups = [_without_times(table, group) for group in groups]
    columns = [choice.column for group in groups for choice in group]
    mention_devices(table, columns)
    if series := sources.on_own_clocks(table, columns, request):
        return _gridded([table], groups, series, request)
    finder = TimeFinder(table, columns, request)
    values = finder.values()
    if request.resample or (not table.facts and sources.is_sparse(values)):
        seconds = finder.seconds(len(values))
    else:
        timeline = finder.timeline(values[:, len(groups[0]) :][:, : len(groups[1])])
        if timeline.seconds is None or timeline.sample_time:
            stretches = split(table, columns, values, timeline, request.rows)
            pace = table.sample_time if table.facts else timeline.sample_time or table.sample_time
            names = channel_names(groups)
            return Part(table.source, names, stretches, pace, table.notices, any(table.names))
        seconds = timeline.seconds
    row_time = request.sample_time or table.sample_time
    is_timed = seconds is not None or bool(row_time)
    if not is_timed and request.resample:
        raise RtmatchError(
            f"{table.source} has no times to resample by; give its own step with --sample-time"
        )
    if seconds is None:
        seconds = np.arange(len(values), dtype=np.float64) * (row_time or 1.0)
    series = sources.from_columns(table, columns, values, seconds)
    return _gridded([table], groups, series, request, is_timed)


def _from_tags(table: Table, tags: LongForm, request: Request) -> Part:
    series = [tags.series(one) for one in request.signals]
    for index, one in enumerate(series):
        if one.name in (other.name for other in series[:index]):
            raise RtmatchError(f"tag {shorten(one.name)} is chosen twice; give it one role")
    choices = [
        Choice(0, one.name if is_position(wanted) else str(wanted))
        for wanted, one in zip(request.signals, series, strict=True)
    ]
    return _gridded([table], _by_role(choices, request.wanted), series, request)


def _joined(tables: list[Table], request: Request, is_doubled: bool) -> Part:
    if is_doubled:
        raise RtmatchError(
            f"a column is chosen twice; give it one role, or, {sources.how_to_join(tables)}"
        )
    series = sources.from_files(tables, request)
    choices = [Choice(0, one.name) for one in series]
    return _gridded(tables, _by_role(choices, request.wanted), series, request)


def _by_role(items: Sequence[_Item], roles: Sequence[Sequence[Any]]) -> list[list[_Item]]:
    remaining = iter(items)
    return [list(islice(remaining, len(role))) for role in roles]


def _gridded(
    tables: list[Table],
    groups: list[list[Choice]],
    series: list[Series],
    request: Request,
    is_timed: bool = True,
) -> Part:
    grid = on_one_grid(_by_role(series, groups), request, "s" if is_timed else "row(s)")
    notices = dict.fromkeys(notice for table in tables for notice in table.notices)
    step = grid.step if is_timed else None
    names, source = channel_names(groups), tables[0].source
    return Part(
        source, names, grid.stretches, step, [*notices, *grid.notices], any(tables[0].names)
    )
