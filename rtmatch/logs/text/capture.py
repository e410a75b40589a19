"""What a serial terminal does to a device's lines: it stamps them, and stops within one."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from rtmatch.errors import RtmatchError
from rtmatch.logs.table import Table
from rtmatch.logs.text.cells import is_number
from rtmatch.signals import Array

STAMP = (
    r"(?:\d{1,4}[-/.]\d\d?[-/.]\d{1,4}[T ]+)?\d\d?:\d\d:\d\d(?:[.:]\d+|,\d{3}(?=[\s\]]))?"
    r"(?: ?[AP]M)?(?:Z|[+-]\d\d:\d\d)?"
)
# In brackets, or before an arrow or a colon. `bare` is one that a table's first cell could be too.
_STAMPED = re.compile(
    rf"\s*(?:\[\s*({STAMP}|\d+\.\d+)\s*\]:?|({STAMP})(?:\s*(?:->|>|:(?=\s))|(?P<bare>[ \t,;]))) ?"
)
_LAST_NUMBER = re.compile(r"(?<![\d.])(-?\d+)(\.\d*)?([eE][-+]?\d*)?([^\d,;|\t]{0,8})$")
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
        stamps.append(found[1] or found[2] if found else "")
        bodies.append(line[found.end() :] if found else line)
    return stamps, bodies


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


def blank_cut_value(lines: list[str]) -> bool:
    """If the file ends inside a number, write nan in its place. Return whether it did.

    Many whole files lack the last newline too, so the number must differ from those above it: in
    its form, or by being the first digits of what they lead up to.
    """
    if not lines[-1].strip() or lines[-1][-1].isspace():
        return False
    tail = lines[-_COMPARED_LINES:]
    if any(mark in tail[-1] for mark in ";\t") and "." not in "".join(tail[-9:]):
        tail = [line.replace(",", ".") for line in tail]
    shape = _shape(tail[-1])
    ends = (_LAST_NUMBER.search(line.rstrip()[-60:]) for line in tail if _shape(line) == shape)
    above, last = [end for end in ends if end][:-1], _LAST_NUMBER.search(tail[-1][-60:])
    if len(above) < 5 or not last or not _is_cut(last, above):
        return False
    lines[-1] = lines[-1][: -len(last[0])] + "nan"
    return True


def _shape(line: str) -> tuple[int, ...]:
    return tuple(line.count(mark) for mark in ",;\t|:=")


def _is_cut(last: re.Match[str], above: list[re.Match[str]]) -> bool:
    lengths = [{len(end[part] or "") for end in above} for part in (2, 3, 4)]
    decimals, exponent, unit = (len(last[part] or "") for part in (2, 3, 4))
    if exponent < min(lengths[1]) or unit < min(lengths[2]) or (last[3] or "0")[-1] in "eE+-":
        return True
    # A spreadsheet writes 52.0 as 52, so fewer decimals tell only where zeros are kept.
    keeps_zeros = any((end[2] or "").endswith("0") for end in above)
    if decimals < min(lengths[0]) and (keeps_zeros or decimals == 1):
        return True
    if decimals or exponent or unit:
        return False
    values = np.array([float(end[1] + (end[2] or "")) for end in above])
    value, reach = float(last[1]), 2 * np.abs(np.diff(values)).max()
    missed = max(len(above[-1][1]) - len(last[1]), 0)
    lowest, size = abs(value) * 10**missed, abs(values[-1])
    leads_up = lowest - reach <= size < lowest + 10**missed + reach
    return bool(missed and value and leads_up and abs(value - values[-1]) > reach)
