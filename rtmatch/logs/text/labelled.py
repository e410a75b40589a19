"""Lines in which each value follows its label: `heater:51.2,temp:20.0` or `heater=51.2 temp=20`."""

import re
from array import array
from collections import Counter, defaultdict
from collections.abc import Sequence
from contextlib import suppress
from functools import lru_cache

import numpy as np

from rtmatch.errors import RtmatchError
from rtmatch.logs.names import is_unit
from rtmatch.logs.table import Places, Table, check_width
from rtmatch.logs.text.capture import STAMP
from rtmatch.logs.text.cells import is_number, to_number
from rtmatch.logs.text.grid import HEAD_ROWS, TROUBLE
from rtmatch.logs.text.layout import with_unit
from rtmatch.logs.text.units import column_unit, without_unit
from rtmatch.logs.time.dates import to_seconds
from rtmatch.signals import Array

_NUMBER = r"[-+]?(?:\d+(?:\.\d*|,\d+(?![\w.]*[:=]))?|\.\d+)(?:[eE][-+]?\d+)?"
_VALUE = re.compile(
    rf"[:=]\s{{0,12}}[\"']?({STAMP}|0[xX][\dA-Fa-f]{{1,12}}\b|{_NUMBER}|(?i:-?nan|-?inf|ovf|null|true|false|on|off)\b)"
)
_LEADING = re.compile(r"\s*([-+]?\d+(?:\.\d+)?)[\s,;]")
_UNIT = re.compile(r"\s?([%°\w][\w/]{0,5})(?![\w/]|\s*[:=(\[])")
_SECTION = re.compile(r"(\w+)\"?:\s*\{?\s*\"?[^\s:]+$")
_NUMBERED = re.compile(r"\b[^\W\d]{1,20} \d\d?(?=[:=]\D)")
_PREAMBLE = re.compile(r"(ok|echo|DEBUG|INFO|WARN(ING)?|/\s?[-\d.]+|\([-\d.]+\)|[-*#]+)\s+")


def are_labelled(sample: Sequence[str]) -> bool:
    """Whether these lines hold labelled values, more often than rows of plain ones."""
    labelled = plain = 0
    numbered = {name for line in sample for name in _NUMBERED.findall(line)}
    for line in sample:
        if len(numbered) <= len(sample) / 3:  # `Sensor 1:` is a label, and `Sample 17:` a count
            line = _NUMBERED.sub("label", line)
        line = re.sub(rf"(?<![:=\"' ]) *{STAMP}|^{STAMP}", " ", line)
        words = re.split(r"[\s,;|]+", _VALUE.sub(" : ", line).strip())
        if any(is_number(word.strip('"')) for word in words[1:]):
            plain += 1
        else:
            labelled += any(label for label, _ in _pairs(line))
            plain += len(words) == 1 and is_number(words[0])
    return labelled > max(plain, len(sample) / 4)


def _pairs(line: str) -> list[tuple[str, str]]:
    """Return a line's labels and values. A number that leads the line has the label ""."""
    pairs = []
    if leading := _LEADING.match(line):
        line = line[leading.end() :]
    parts = _VALUE.split(line)
    for index in range(0, len(parts) - 1, 2):
        if label := _label(parts[index][-80:], index > 0):
            value = parts[index + 1]
            pairs.append((label, value if ":" in value else value + _unit(parts[index + 2][:20])))
    if len(dict(pairs)) < len(pairs):
        pairs = list(zip(_told_apart(tuple(parts[:-1:2])), (v for _, v in pairs), strict=True))
    return [("", leading[1]), *pairs] if leading and pairs else pairs


@lru_cache(maxsize=4096)
def _unit(text: str) -> str:
    """Return the unit at the start of the text after a value, behind a space."""
    found = _UNIT.match(text)
    return f" {found[1]}" if found and is_unit(found[1]) else ""


@lru_cache(maxsize=64)
def _told_apart(texts: tuple[str, ...]) -> list[str]:
    """Name labels that repeat by their sections (`bed: temp=60 nozzle: temp=200`), or by count."""
    section, found = "", []
    for index, text in enumerate(texts):
        if opened := _SECTION.search(text[-80:]):
            section = opened[1]
        if label := _label(text[-80:], index > 0):
            found.append((section, label))
    sections = Counter(label for _, label in set(found))
    names = [
        f"{section} {label}".strip() if sections[label] > 1 else label for section, label in found
    ]
    counts: Counter[str] = Counter()
    for index, name in enumerate(names):
        counts[name] += 1
        names[index] += f"_{counts[name]}" * (counts[name] > 1)
    return names


@lru_cache(maxsize=4096)
def _label(text: str, follows_a_value: bool) -> str:
    """Return the label at the end of the text between two values."""
    *before, label = re.split(r"[,;|\t{:=>]|\](?=\s*\w)|\s-\s", text)
    if follows_a_value and not before:
        unit, _, rest = label.strip().partition(" ")
        if rest and (is_unit(unit) or not label[0].isspace() or not unit[0].isalnum()):
            label = rest
    label = label.strip(" \"'")
    while found := _PREAMBLE.match(label):
        label = label[found.end() :]
    return label if re.search(r"[^\W\d]|@", label) else ""


class _Labelled(Table):
    def __init__(
        self, source: str, lines: Sequence[int], columns: dict[str, tuple[Sequence[int], list[str]]]
    ) -> None:
        units = [_strip_units(cells) for _, cells in columns.values()]
        super().__init__(source, list(map(with_unit, columns, units)))
        self._columns, self._length = list(columns.values()), len(lines)
        self.place = Places("line", lines)
        self.aliases = {
            n: name.removesuffix(" value").split()[-1:]
            for n, name in enumerate(columns)
            if " " in name
        }

    def numbers(self, columns: Sequence[int]) -> Array:
        values = np.full((self._length, len(columns)), np.nan)
        for index, column in enumerate(columns):
            rows, cells = self._columns[column]
            try:
                values[rows, index] = np.array(cells, dtype=np.float64)
            except ValueError:
                for row, cell in zip(rows, cells, strict=True):
                    try:
                        values[row, index] = to_number(cell, None)
                    except ValueError as error:
                        raise self.bad_cell(row, column, cell, error) from None
        return values

    def texts(self, column: int) -> list[str]:
        texts = [""] * self._length
        for row, cell in zip(*self._columns[column], strict=True):
            texts[row] = cell
        return texts

    def first_text(self, column: int) -> str:
        return self._columns[column][1][0]


def _strip_units(cells: list[str]) -> str:
    """Make cells plain numbers, and return their unit. Another unit stays, to be refused."""
    unit = column_unit(cells[:HEAD_ROWS])
    for row, cell in enumerate(cells):
        if cell[1:2] in ("x", "X"):
            cells[row] = str(int(cell.split()[0], 16))
        elif " " in cell and ":" not in cell:
            number, own = cell.split()
            cells[row] = without_unit(cell, unit) if unit and own != unit else number
    return unit


def _seconds(stamps: Sequence[str]) -> Array:
    """Return a few of a terminal's stamps, NaN where there is none."""
    with suppress(ValueError):
        return np.array(stamps, dtype=np.float64)
    with suppress(ValueError):
        return to_seconds(stamps)
    return np.full(len(stamps), np.nan)


def _order(lines: Sequence[str], stamps: Sequence[str]) -> dict[str, int]:
    """Rank the labels that most samples have. A capture may start within a sample of several lines.

    The first label is then the one that comes after a pause, or after a line without values.
    """
    labels = [[label for label, _ in _pairs(line) if label] for line in lines]
    counts = Counter(label for own in labels for label in own)
    usual = [label for label in counts if counts[label] > max(counts.values()) / 4]
    for before in (np.diff(_seconds(stamps)), [not own for own in labels[:-1]]):
        pauses = defaultdict(list)
        for own, pause in zip(labels[1:], before, strict=True):
            if own and own[0] in usual and np.isfinite(pause):
                pauses[own[0]].append(pause)
        ranked = sorted((float(np.median(own)), label) for label, own in pauses.items())
        if len(ranked) > 1 and ranked[-1][0] > 2 * ranked[-2][0]:
            first = usual.index(ranked[-1][1])
            usual = usual[first:] + usual[:first]
            break
    return {label: rank for rank, label in enumerate(usual)}


def _is_nearer_the_next(stamps: Sequence[str], start: int, line: int) -> bool:
    if not stamps[line - 1] or line == len(stamps):
        return False
    before, after = np.diff(_seconds([stamps[start - 1], stamps[line - 1], stamps[line]]))
    return bool(after < before)


def read_labelled(lines: list[str], stamps: list[str], source: str) -> Table:
    """Return one column a label. A sample may take several lines, in an order that repeats."""
    order = _order(lines[:HEAD_ROWS], stamps[:HEAD_ROWS])
    twice = {f"{label}_2" for label in order} - set(order)
    columns: dict[str, tuple[array[int], list[str]]] = defaultdict(lambda: (array("q"), []))
    starts, reached, after_breaks = array("q"), len(order), []
    for number, line in enumerate(lines, start=1):
        pairs = _pairs(line)
        ranks = [order[label] for label, _ in pairs if label in order]
        if ranks and min(ranks) <= reached:
            starts.append(number)
        reached, row = max(ranks, default=reached), len(starts) - 1
        if not ranks:
            after_breaks += [len(starts)] * bool(TROUBLE.search(line))
            # A value that is printed when it changes goes with the nearer sample.
            row += bool(pairs) and (row < 0 or _is_nearer_the_next(stamps, starts[-1], number))
        elif not twice.isdisjoint(dict(pairs)):  # two lines ran together, so neither is sure
            continue
        for label, value in pairs:
            rows, cells = columns[label]
            if rows and rows[-1] >= row:
                if ranks:
                    continue
                del rows[-1], cells[-1]  # a message set it again
            rows.append(row)
            cells.append(value)
    for rows, cells in columns.values():
        if rows[-1] == len(starts):  # no sample followed
            del rows[-1], cells[-1]
    # Labels that come only once belong to banners, or to a line that was cut.
    kept = {label: column for label, column in columns.items() if len(column[0]) > 1}
    if not kept:
        raise RtmatchError(f"{source} has no label that repeats; a log has one line a sample")
    check_width(len(kept), source)
    typical = next((p for p in map(_pairs, lines[len(lines) // 2 :]) if len(p) > 1), [])
    first = [label for label, _ in typical if label in kept]
    table = _Labelled(source, starts, {label: kept[label] for label in [*first, *kept]})
    table.after_breaks = after_breaks
    return table
