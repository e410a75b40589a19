"""What a serial terminal does to a device's lines: it stamps them, and stops within one."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from rtmatch.errors import RtmatchError
from rtmatch.logs.table import Table
from rtmatch.logs.text.cells import is_number
from rtmatch.logs.time.dates import WEEKDAY
from rtmatch.signals import Array

STAMP = (
    r"(?:\d{1,4}[-/.]\d\d?[-/.]\d{1,4}[T ]+)?\d\d?:\d\d:\d\d(?:[.:]\d+|,\d{3}(?=[\s\]]))?"
    r"(?: ?[AP]M)?(?:Z|[+-]\d\d:\d\d)?"
)
_CTIME = rf"(?:{WEEKDAY})?[A-Z][a-z][a-z] +\d\d? \d\d:\d\d:\d\d(?:\.\d+)?"
# In brackets, or before an arrow or a colon. `bare` is one that a table's first cell could be too.
_STAMPED = re.compile(
    rf"\s*(?:\[\s*({STAMP}|{_CTIME}(?: \d{{4}})?|\d+\.\d+)(?:,\d{{3}})?\s*\]:?"
    rf"|({STAMP}|{_CTIME})(?:\s*(?:->|>|:(?=\s))|(?P<bare>[ \t,;]))"
    r"|[EWIDV] \((?P<millis>\d{1,12})\)(?: [\w-]+:)?"  # ESP-IDF
    r"|Stats (?P<seconds>\d+\.\d+):) ?"  # Klipper
)
_FRAME = re.compile(r"\s*(b?'|[(\[<])?([-+\d.eE,;\t ]*?)(?:\\[rn]?)*([')\]>])?\s*")
_LAST_NUMBER = re.compile(r"(?<![\d.])(-?\d+)(\.\d*)?([eE][-+]?\d*)?([^\d,;|\t]{0,8})$")
_FIRST_NUMBER = re.compile(r"-?\d*\.?\d+(?=[,;|\s])")
_COMPARED_LINES = 200


def are_stamped(sample: Sequence[str]) -> bool:
    """Whether a terminal put its own stamp before most of these lines."""

    def is_stamped(line: str) -> bool:
        found = _STAMPED.match(line)
        if not found or not found["bare"]:
            return bool(found)
        rest = line[found.end() :].strip()
        parted = re.fullmatch(r"[-+\d.eE]+([,;] ?[-+\d.eE]+)+", rest)
        return found["bare"].isspace() and bool(parted) and not is_number(rest)

    return sum(map(is_stamped, sample)) > len(sample) / 2


def split_stamps(lines: Sequence[str]) -> tuple[list[str], list[str]]:
    """Return each line's stamp, or "", and the rest of it."""
    stamps, bodies = [], []
    for line in lines:
        found = _STAMPED.match(line)
        if found and found["millis"]:
            stamps.append(f"{int(found['millis']) / 1000:.3f}")
        else:
            stamps.append(found[1] or found[2] or found["seconds"] if found else "")
        bodies.append(line[found.end() :] if found else line)
    return stamps, bodies


def unframed(lines: list[str], sample: Sequence[str]) -> list[str]:
    """Return rows without the marks that most stand between: `<1,2>`, `(1, 2)` or `b'1,2\\n'`."""
    frames = [_FRAME.fullmatch(line[:500]) for line in sample]
    if sum(bool(found and found[1] and found[3]) for found in frames) <= len(sample) / 2:
        return lines

    def inside(line: str) -> str:
        found = _FRAME.fullmatch(line[:500])
        if not found or not line.strip():
            return line.strip(" <>()[]")
        return found[2] if found[1] and found[3] else "nan"

    return list(map(inside, lines))


def blank_cut_start(lines: list[str]) -> int | None:
    """If a file without a header starts inside a number, empty that line and return its number.

    The number must lack the first digits of the one below it, and lie outside all that follow.
    """
    start = next((n for n, line in enumerate(lines[:5]) if line.strip()), 0)
    head = lines[start : start + _COMPARED_LINES]
    starts = (_FIRST_NUMBER.match(line) for line in head if _shape(line) == _shape(head[0]))
    below = [found[0] for found in starts if found]
    if len(below) < 20 or not _FIRST_NUMBER.match(head[0]):
        return None
    first, values = below.pop(0), np.array(below, dtype=np.float64)
    if first[0] == "." and not any(text[0] == "." for text in below):
        is_cut = True
    else:  # a time starts below all that follow, and a signal may start from 0
        ends_alike = below[0].endswith(first) and len(first) > 1 and float(first) != 0
        rises = np.all(np.diff(values) >= 0)
        is_cut = ends_alike and not rises and abs(float(first)) < np.abs(values).min()
    if is_cut:
        lines[start] = ""
    return start + 1 if is_cut else None


class Stamped(Table):
    """A device's own columns under their own numbers, and then the terminal's stamps."""

    def __init__(self, device: Table, stamps: list[str]) -> None:
        super().__init__(device.source, [*device.names, "received"])
        self._device, self._stamps = device, stamps
        self.arrival = len(device.names)
        self.notices, self.aliases = device.notices, device.aliases

    def numbers(self, columns: Sequence[int]) -> Array:
        if self.arrival in columns and not is_number(self.first_text(len(self.names) - 1)):
            raise RtmatchError(
                f"{self.source}: column {len(self.names)} holds the terminal's stamps; "
                "the device's own columns count from 1"
            )
        values = self._device.numbers([0 if c == self.arrival else c for c in columns])
        self._follow()
        for index, column in enumerate(columns):
            if column == self.arrival:
                values[:, index] = [
                    float(s) if is_number(s) else np.nan for s in self.texts(column)
                ]
        return values

    def texts(self, column: int) -> list[str]:
        if column != self.arrival:
            return self._device.texts(column)
        if not self._device.place.numbers:  # a text table finds its rows as it reads them
            self._device.texts(0)
        self._follow()
        return [self._stamps[line - 1] for line in self.place.numbers or ()]

    def first_text(self, column: int) -> str:
        if column == self.arrival:
            return next(filter(None, self._stamps))
        return self._device.first_text(column)

    def _follow(self) -> None:
        self.place = replace(self._device.place, unfinished=self.place.unfinished)
        self.after_breaks = self._device.after_breaks


def blank_cut_value(lines: list[str]) -> int | None:
    """If the rows end inside a number, write nan in its place, and return that line's number.

    Many whole files lack the last newline too, so the number must differ from those above it: in
    its form, or by being the first digits of what they lead up to. Where a terminal has ended the
    line, or added its farewell, it must do both.
    """
    rows = [n for n in range(len(lines))[-4:] if any(map(str.isdigit, lines[n]))]
    if not rows or lines[rows[-1]][-1].isspace():
        return None
    row = rows[-1]
    tail = lines[max(row + 1 - _COMPARED_LINES, 0) : row + 1]
    if any(mark in tail[-1] for mark in ";\t") and "." not in "".join(tail[-9:]):
        tail = [line.replace(",", ".") for line in tail]
    shape = _shape(tail[-1])
    ends = (_LAST_NUMBER.search(line.rstrip()[-60:]) for line in tail if _shape(line) == shape)
    above, last = [end for end in ends if end][:-1], _LAST_NUMBER.search(tail[-1][-60:])
    if len(above) < 5 or not last:
        return None
    signs = (_is_shorter(last, above), _leads_up(last, above))
    if not (any if row == len(lines) - 1 else all)(signs):
        return None
    lines[row] = lines[row][: -len(last[0])] + "nan"
    return row + 1


def _shape(line: str) -> tuple[int, ...]:
    return tuple(line.count(mark) for mark in ",;\t|:=")


def _is_shorter(last: re.Match[str], above: list[re.Match[str]]) -> bool:
    lengths = [{len(end[part] or "") for end in above} for part in (2, 3, 4)]
    decimals, exponent, unit = (len(last[part] or "") for part in (2, 3, 4))
    if exponent < min(lengths[1]) or unit < min(lengths[2]) or (last[3] or "0")[-1] in "eE+-":
        return True
    # A spreadsheet writes 52.0 as 52, so fewer decimals tell only where zeros are kept.
    keeps_zeros = any((end[2] or "").endswith("0") for end in above)
    return decimals < min(lengths[0]) and (keeps_zeros or decimals == 1)


def _leads_up(last: re.Match[str], above: list[re.Match[str]]) -> bool:
    if any(last.group(2, 3, 4)):
        return False
    values = np.array([float(end[1] + (end[2] or "")) for end in above])
    value, reach = float(last[1]), 2 * np.abs(np.diff(values)).max()
    missed = max(len(above[-1][1]) - len(last[1]), 0)
    lowest, size = abs(value) * 10**missed, abs(values[-1])
    leads_up = lowest - reach <= size < lowest + 10**missed + reach
    return bool(missed and value and leads_up and abs(value - values[-1]) > reach)
