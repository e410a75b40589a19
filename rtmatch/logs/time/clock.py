"""Which column is the time, and in which unit."""

import re
from collections.abc import Sequence

import numpy as np

from rtmatch.errors import RtmatchError
from rtmatch.logs.names import folded, shorten, split_unit
from rtmatch.logs.table import Table
from rtmatch.logs.text.cells import is_number
from rtmatch.logs.time import dates
from rtmatch.logs.time.timing import usual_step
from rtmatch.signals import Array

SECONDS_IN = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9, "min": 60.0, "h": 3600.0, "d": 86400.0}
_SPELLINGS = {
    "s": "s|secs?|seconds?",
    "ms": "ms|msecs?|millis|milliseconds?",
    "us": "[uμ]s|[uμ]secs?|micros|microseconds?",
    "ns": "ns|nsecs?|nanos|nanoseconds?",
    "min": "mins?|minutes?",
    "h": "h|hrs?|hours?",
    "d": "d|days?",
}
_TIME = r"time|timestamp|datetime|tempo|tiempo|temps|zeit|tijd|tid|czas|время|时间|時間"
_SURE = re.compile(
    rf"((elapsed|sim|simulation|unix|epoch|utc|local|rel|relative|date) ?)?({_TIME})"
    r"( ?(stamp|elapsed|utc))?"
)
_DAY_STEPS = (1, 2, 5, 10, 15, 20, 30, 60, 120, 300)  # seconds
_FRACTIONS = {
    "nanosec": 1e-9,
    "nsec": 1e-9,
    "nsecs": 1e-9,
    "usec": 1e-6,
    "tv_usec": 1e-6,
}  # as in ROS
_NO_NAME = ("", "Unnamed: 0")  # the second is how pandas saves the first again
_LIKELY = re.compile(
    rf"t|ts|t stamp|tout|x value|x axis|stamp|date|elapsed|epoch|clock|.*({_TIME})"
    r"|((time|t) )?since (boot|start|startup|reset|epoch)"
)


def _words(name: str) -> tuple[str, str]:
    """Return a name's lower-case words and its unit, which may be its last word."""
    bare, unit = split_unit(name)
    words = re.findall(r"[^\W_]+", folded(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", bare)))
    if words and _unit(words[-1]) and (len(words) > 1 or len(words[0]) > 2):
        words, unit = words[:-1], unit or words[-1]
    elif words and _unit(words[0]) and words[1:2] in (["since"], ["elapsed"]):
        words, unit = words[1:], unit or words[0]
    elif words in (["ms"], ["us"], ["μs"], ["ns"]):
        words, unit = [], words[0]
    return " ".join(words).removesuffix(" in"), folded(unit)


def _unit(word: str) -> str | None:
    return next((unit for unit, forms in _SPELLINGS.items() if re.fullmatch(forms, word)), None)


def is_surely_time(name: str) -> bool:
    return bool(_SURE.fullmatch(_words(name)[0]))


def may_be_time(table: Table, column: int) -> bool:
    first = table.first_text(column)
    named = _SURE.search(_words(re.sub(r"\.\d+$", "", table.names[column]))[0])
    return bool(named and is_number(first)) or (dates.is_stamp(first) and ":" in first)


def time_candidates(table: Table, signals: Sequence[int]) -> list[int]:
    """Return the columns that may be the time, the likeliest first."""
    ranked = []
    # Simulink's To File block, like many scripts, puts the time first in a matrix.
    heads = {group[0] for group in table.groups.values() if set(group) & set(signals)}
    for column, name in enumerate(table.names):
        if column in signals or (signals and not table.aligned(column, signals[0])):
            continue
        words, unit = _words(name)
        first = table.first_text(column)
        if name == "Time_ms" and "TimeString" in table.names:  # WinCC's, in millionths of a day
            continue
        if column == table.arrival:  # the device's own clock is better
            ranked.append((5, column))
        elif signals and column == table.clocks.get(signals[0]):
            ranked.append((-1, column))
        elif dates.is_stamp(first):
            ranked.append((1 if ":" in first else 3, column))
        elif is_number(first) and fraction_beside(table, column):
            ranked.append((0, column))
        elif first and _SURE.fullmatch(words):
            ranked.append((0 if is_number(first) else 2, column))
        elif not is_number(first):
            continue
        elif (_LIKELY.fullmatch(words) and (not unit or _unit(unit))) or (
            (not words or column == 0) and _unit(unit)
        ):
            ranked.append((2, column))
        elif column in heads or _may_be_unnamed_time(table, column):
            ranked.append((4, column))
    return [column for _, column in sorted(ranked)][:4]


def is_unnamed(table: Table, column: int) -> bool:
    """Whether a column has no name of its own."""
    in_matrix = any(column in group for group in table.groups.values())
    return in_matrix or table.names[column] in _NO_NAME


def is_index(table: Table, column: int) -> bool:
    """Whether a column is the only kind that a header leaves unnamed: a DataFrame's index."""
    is_bare = table.names[column] in _NO_NAME and not table.aliases.get(column)
    return is_bare and any(table.names) and not table.is_capture


def _may_be_unnamed_time(table: Table, column: int) -> bool:
    if table.names[column] not in _NO_NAME:
        return False
    if column in table.aliases and table.aliases[column] and not table.names[column]:
        return is_surely_time(table.aliases[column][0]) or table.aliases[column][0] == "t"
    if table.is_capture or not any(table.names):
        return column == 0
    return column in (0, len(table.names) - 1)  # a DataFrame's index


def read_stamps(table: Table, column: int, unit: str | None) -> Array:
    """Return a column of dates or clock times in seconds."""
    if (typed := table.typed_seconds(column)) is not None:
        return typed
    cells = table.texts(column)
    try:
        seconds = dates.to_seconds(cells)
    except ValueError as error:
        cell = str(error)
        row = [text.strip() for text in cells].index(cell)
        raise RtmatchError(
            f"{table.source}, {table.place(row)}, {table.label(column)}: {shorten(cell)} is not a "
            "time; write it like 2024-01-31 14:05:00.25"
        ) from None
    if dates.lacks_hours_or_seconds(first := table.first_text(column)):
        if unit not in ("s", "min"):
            raise RtmatchError(
                f"{table.source}, {table.label(column)}: {shorten(first)} may end in minutes or in "
                "seconds; pass --time-unit min or --time-unit s"
            )
        return seconds * SECONDS_IN[unit] / 60
    return seconds


def stated_unit(table: Table, column: int, times: Array) -> str | None:
    """Return the unit that a numeric time column's name or size shows, if either does."""
    words, written = _words(table.names[column])
    if unit := _unit(written):
        return unit
    start = times[0]
    for unit in ("s", "ms", "us", "ns"):
        if 1e9 < start * SECONDS_IN[unit] < 4e9:  # counted from 1970
            return unit
    step = usual_step(times)
    if not 0 < step <= 1:
        return None
    # A spreadsheet counts days from 1900, and MATLAB from the year 0.
    if not (30_000 < start < 70_000 or 720_000 < start < 760_000):
        # A time of day is a fraction of one. Nobody samples at 8,640 Hz or 1,440 Hz.
        in_days = 0 <= start < 1 and np.isclose(step * dates.DAY, _DAY_STEPS, rtol=2e-4).any()
    elif "date" in words or (words == "stamp" and step < 0.05):
        return "d"
    else:
        in_hours = abs(24 * step - round(24 * step)) < 1e-3 < step
        is_round = abs(float(f"{step:.2g}") / step - 1) < 1e-4
        # A count of seconds has steps of 0.25, 0.5 or 1 too, but seldom starts in these years.
        at_a_minute = abs(start * 1440 - round(start * 1440)) < 0.01 and round(start, 3) != start
        is_dated = not is_round or at_a_minute or "stamp" in words
        in_days = (step < 0.05 and not is_round) or (in_hours and is_dated)
        if in_hours and not in_days:
            table.notices.append(
                f"{table.source}: {table.label(column)} is taken as seconds; if {start:g} is a "
                "spreadsheet's date, pass --time-unit d"
            )
    if in_days:
        raise RtmatchError(
            f"{table.source}, {table.label(column)}: {start} may be a spreadsheet's date or "
            "seconds; pass --time-unit d or --time-unit s"
        )
    return None


def unit_by_stamps(times: Array, stamps: Array) -> str | None:
    """Return the unit in which a count keeps step with the stamps of the same rows, if one does."""
    seconds, count = (np.ptp(np.nanquantile(own, [0.1, 0.9])) for own in (stamps, times))
    fitting = (u for u, size in SECONDS_IN.items() if abs(count * size - seconds) < 0.2 * seconds)
    return next(fitting, None)


def fraction_beside(table: Table, column: int) -> float:
    """Return the seconds in the unit of the next column, if that holds this one's fractions."""
    names = [re.split(r"[./]", name)[-1].lower() for name in table.names[column : column + 2]]
    return _FRACTIONS.get(names[-1], 0.0) if _unit(names[0].removeprefix("tv_")) == "s" else 0.0


def guessed_unit(table: Table, column: int, times: Array, *, ask: bool) -> str:
    """Return the unit of a column that states none, with a notice or a question if in doubt."""
    step, where = usual_step(times), f"{table.source}: {table.label(column)}"
    is_whole = np.array_equal(times, np.round(times))
    if table.is_capture and is_whole and 5 <= step <= 5000:  # a microcontroller's millis()
        unit, word = "ms", "milliseconds"
    elif ask and step >= 1000 and (step % 600 or SECONDS_IN["d"] % step) and step % SECONDS_IN["d"]:
        raise RtmatchError(
            f"{where} has no unit, and its step of {step:g} may be {step / 1e3:g} s or "
            f"{step / 1e6:g} s; pass --time-unit ms or --time-unit us (or ns, or s)"
        )
    else:
        unit, word = "s", "seconds"
    if step >= 2:
        table.notices.append(
            f"{where} has no unit, so its step of {step:g} is taken as {word}; "
            "else pass --time-unit"
        )
    return unit
