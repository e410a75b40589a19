"""Dates and clock times as seconds."""

import math
import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import UTC, datetime
from functools import lru_cache

import numpy as np

from rtmatch.logs.text.cells import is_missing
from rtmatch.signals import Array

DAY = 86400.0
WEEKDAY = r"(?:Mon|Tue|Wed|Thu|Fri|Sat|Sun)[a-z]*,? "
_DATE = r"\d{1,4}[-/. ]\w{1,9}[-/. ]\d{1,4}|[a-z]{3,9} \d{1,2},? \d{4}"
_STAMP = re.compile(
    rf"({WEEKDAY})?((?P<days>\d{{1,5}}) days?|(?P<date>{_DATE})([-_:](?=\d+:))?)?[T, ]*"
    r"((?P<first>\d{1,4}):(?P<second>\d\d?)(:(?P<third>\d\d?))?([.,:](?P<fraction>\d+))?"
    r" ?(?P<half>[ap]m)? ?(Z|UTC|GMT|(?-i:[A-Z]{1,3}[DES]T))?(?P<zone>[+-]\d\d:?\d\d)?)?",
    re.IGNORECASE,
)
# Forms that are put into the usual order first: C's ctime and syslog, and those of file names.
_CTIME = re.compile(
    rf"(?:{WEEKDAY})?([A-Z][a-z]{{2}}) +(\d\d?) (\d\d:\d\d:[\d.]+)(?: [A-Z]{{3,5}})?(?: (\d{{4}}))?"
)
_FILE_NAME = re.compile(
    r"(\d{4})-?(\d\d)-?(\d\d)[-_T ](\d\d)[-_.:]?(\d\d)[-_.:]?(\d\d(?:\.\d+)?)Z?"
)
_UNAMBIGUOUS = ("%Y %m %d", "%d %b %Y", "%d %B %Y", "%b %d %Y", "%B %d %Y", "%d %b %y")
_DAY_FIRST = (*_UNAMBIGUOUS, "%d %m %Y", "%d %m %y")
_MONTH_FIRST = (*_UNAMBIGUOUS, "%m %d %Y", "%m %d %y")


def is_stamp(cell: str) -> bool:
    """Whether a cell looks like a date, a clock time or both."""
    found = _parts(cell.strip()) if len(cell) < 60 else None
    return bool(found and (found["date"] or found["first"]))


def _parts(cell: str) -> re.Match[str] | None:
    if found := _STAMP.fullmatch(cell):
        return found
    if found := _CTIME.fullmatch(cell):
        return _STAMP.fullmatch(f"{found[1]} {found[2]} {found[4] or 2001} {found[3]}")
    found = _FILE_NAME.fullmatch(cell)
    return found and _STAMP.fullmatch(found.expand(r"\1-\2-\3 \4:\5:\6"))


def from_digits(numbers: Array) -> Array | None:
    """Return numbers such as 20240314093000 as seconds, or None unless all are such dates."""
    if not 1.99e13 < numbers[0] < 2.1e13:
        return None
    with suppress(ValueError):
        moments = (datetime.strptime(f"{number:.0f}", "%Y%m%d%H%M%S") for number in numbers)
        return np.array([moment.replace(tzinfo=UTC).timestamp() for moment in moments])
    return None


def lacks_hours_or_seconds(cell: str) -> bool:
    """Whether a cell is like 10:30, which may be hours and minutes or minutes and seconds."""
    return bool(re.fullmatch(r"\d+:\d\d", cell.strip()))


def to_seconds(cells: Sequence[str]) -> Array:
    """Return stamps as seconds, NaN where missing. A ValueError holds the unreadable cell.

    Where both day/month and month/day fit, the order that keeps the rows closer together wins.
    """
    readings, failure = [], None
    for forms in (_DAY_FIRST, _MONTH_FIRST):
        try:
            readings.append(np.array([_seconds(cell.strip(), forms) for cell in cells]))
        except ValueError as error:
            failure = error
            continue
        if not np.any(np.abs(np.diff(readings[-1])) > DAY):
            break
    if not readings:
        raise failure or ValueError("")
    seconds = min(readings, key=lambda reading: np.nansum(np.abs(np.diff(reading))))
    known = np.isfinite(seconds)
    if np.all(seconds[known] < DAY):  # a clock without a date starts again at midnight
        seconds[known] += DAY * np.cumsum(np.diff(seconds[known], prepend=0) < -DAY * 0.75)
    return seconds


def _seconds(cell: str, forms: tuple[str, ...]) -> float:
    if cell[4:5] == "-" and cell[13:14] != "-":  # ISO would take 09-30 for an hour and a zone
        with suppress(ValueError):
            moment = datetime.fromisoformat(cell)
            return (moment if moment.tzinfo else moment.replace(tzinfo=UTC)).timestamp()
    if is_missing(cell):
        return math.nan
    found = _parts(cell)
    midnight = _midnight(found["date"], forms) if found and found["date"] else 0.0
    if not found or midnight is None or not (found["date"] or found["first"]):
        raise ValueError(cell)
    return midnight + DAY * int(found["days"] or 0) + (_clock(found) if found["first"] else 0.0)


@lru_cache(maxsize=1024)
def _midnight(date: str, forms: tuple[str, ...]) -> float | None:
    for form in forms:
        with suppress(ValueError):
            day = datetime.strptime(re.sub(r"[-/., ]+", " ", date), form)
            return day.replace(tzinfo=UTC).timestamp()
    return None


def _clock(found: re.Match[str]) -> float:
    hours, minutes, seconds = int(found["first"]), int(found["second"]), int(found["third"] or 0)
    if found["fraction"] and not found["third"]:  # 12:34.5, as spreadsheets shorten a time
        hours, minutes, seconds = 0, hours, minutes
    if found["half"]:
        hours = hours % 12 + 12 * (found["half"].lower() == "pm")
    if zone := found["zone"]:
        hours -= int(zone[:3])
        minutes -= int(zone[0] + zone[-2:])
    return 3600 * hours + 60 * minutes + seconds + float(f"0.{found['fraction'] or 0}")
