"""Read logs into unbroken recordings, ready for `fit`."""

import re
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import count, islice
from typing import Any

import numpy as np

from rtmatch.errors import RtmatchError, RtmatchWarning
from rtmatch.logs.columns import Columns, offer
from rtmatch.logs.formats.opening import open_table
from rtmatch.logs.parts import Part, read_parts
from rtmatch.logs.request import Request
from rtmatch.logs.stretches import Place
from rtmatch.logs.table import Dialect
from rtmatch.signals import Array

_SAME_PACE = 0.05  # sample times that differ by less than this share count as one


@dataclass(frozen=True, eq=False, kw_only=True)
class Log:
    """Signals as lists of (T, channels) arrays, one for each unbroken stretch."""

    u: list[Array]
    y: list[Array]  # masked where a log of very short stretches is joined across its gaps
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
    resample: float | None = None,
    rows: slice | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
) -> Log:
    """Read columns, by name or 1-based number, from a file, a DataFrame, a dict or a list of them.

    `time` is the time column, found by itself where plain, or "none". `resample` puts the signals
    on a grid of that many seconds. `rows` keeps a slice of each log's samples. Gaps and missing
    values split a log; each notice is also an RtmatchWarning.
    """
    timing = (time, time_unit, sample_time, resample)
    request = Request(inputs, outputs, scheduling, *timing, rows, decimal, encoding, sheet)
    return read_with_places(source, request)[0]


def read_with_places(source: Any, request: Request) -> tuple[Log, list[Place]]:
    """Return a log, and for each of its stretches what says where a sample came from."""
    sources = source if isinstance(source, list | tuple) else [source]
    if not sources:
        raise RtmatchError("the list of logs is empty; give at least one")
    parts = list(read_parts(sources, request))
    notices = [notice for part in parts for notice in (*part.notices, *_renamed(parts[0], part))]
    paces = [(part.sample_time, part.source) for part in parts if part.sample_time]
    given = None if request.resample else request.sample_time
    sample_time = _one_sample_time(paces, given, notices)
    for notice in notices:
        warnings.warn(notice, RtmatchWarning, stacklevel=3)
    stretches, names = [one for part in parts for one in part.stretches], parts[0].names
    nu, ny = len(names[0]), len(names[1])
    log = Log(
        u=[one.values[:, :nu].copy() for one in stretches],
        y=[_masked(one.values[:, nu : nu + ny]) for one in stretches],
        p=[one.values[:, nu + ny :].copy() for one in stretches] if names[2] else None,
        sample_time=sample_time,
        input_names=names[0],
        output_names=names[1],
        scheduling_names=names[2],
        notices=tuple(notices),
    )
    return log, [one.place for one in stretches]


def _masked(outputs: Array) -> Array:
    return np.ma.masked_invalid(outputs) if np.isnan(outputs).any() else outputs.copy()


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


def _renamed(first: Part, part: Part) -> list[str]:
    """Columns chosen by number, or as a matrix, may mean something else in the next log."""
    if list(map(len, first.names)) != list(map(len, part.names)):
        raise RtmatchError(f"{part.source} has other channels than the first log; fit it apart")
    if first.names == part.names or not part.has_header:
        return []
    earlier, now = (", ".join(sum(one.names, ())) for one in (first, part))
    return [
        f"{part.source}: the chosen columns are called {now}, and in the first log {earlier}; "
        "check that they are the same signals"
    ]


def _one_sample_time(
    paces: list[tuple[float, str]], given: float | None, notices: list[str]
) -> float | None:
    if not paces:
        return given
    (fastest, first), (slowest, second) = min(paces), max(paces)
    if differ_in_pace(fastest, slowest):
        raise RtmatchError(
            f"{first} is sampled every {fastest:g} s and {second} every {slowest:g} s; "
            f"logs that are fitted together need one sample time, so pass --resample {slowest:g}"
        )
    if differ_in_pace(fastest, given):
        notices.append(f"{first} is sampled every {fastest:g} s, but {given:g} s is used as given")
    return given or paces[0][0]
