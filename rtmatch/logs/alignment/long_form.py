"""Tables with one reading a row: a time, a tag and a value."""

import re
from collections import defaultdict
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from rtmatch.errors import RtmatchError
from rtmatch.limits import MAX_COLUMNS
from rtmatch.logs.alignment.series import Series
from rtmatch.logs.columns import is_position, listing, matching_names
from rtmatch.logs.names import folded, shorten, split_unit
from rtmatch.logs.request import Request
from rtmatch.logs.table import Table
from rtmatch.logs.text import cells as cell_text
from rtmatch.logs.text.layout import is_value
from rtmatch.logs.text.units import column_unit, without_unit
from rtmatch.logs.time import clock
from rtmatch.logs.time.timeline import TimeFinder
from rtmatch.signals import Array

_TAG = re.compile(
    r"(var|tag|signal|sensor|channel|point|item|node|entity|metric)?[ _]?(name|id|index)?"
    r"|_field|_measurement|variable|topic|key|parameter"
)
_VALUE = re.compile(r"(.*[ _]|var|tag|float|num|real)?(value|val|wert|valeur|valor)|state|reading")
_QUALITY = re.compile(r"quality|status|status ?code")


def _named(table: Table, pattern: re.Pattern[str]) -> list[int]:
    names = (folded(split_unit(name)[0]) for name in table.names)
    return [column for column, name in enumerate(names) if name and pattern.fullmatch(name)]


def holds_tags(table: Table, column: int) -> bool:
    """Whether the header says that a column names the signal of each row."""
    is_counter = folded(table.names[column]) == "index"
    return column in _named(table, _TAG) and bool(_named(table, _VALUE)) and not is_counter


class LongForm:
    """The signals of a table whose `tags` column names them."""

    def __init__(self, table: Table, tags: int, values: int, request: Request) -> None:
        self._table, self._tags, self._values, self._request = table, tags, values, request
        self._rows: dict[str, list[int]] = defaultdict(list)
        for row, tag in enumerate(table.texts(tags)):
            self._rows[tag.strip()].append(row)
        self._rows.pop("", None)
        # A rare spelling is a slip of the hand. P beside p, both common, are two signals.
        usual: dict[str, str] = {}
        for tag in sorted(self._rows, key=lambda tag: -len(self._rows[tag])):
            same = usual.setdefault(folded(tag).strip(".\x00"), tag)
            if len(self._rows[tag]) < len(self._rows[same]) / 10:
                self._rows[same] = sorted(self._rows[same] + self._rows.pop(tag))
        self.names = list(self._rows)

    def matching(self, wanted: str | int) -> list[int]:
        """Return the tags that go by a name, or end in it, or have a 1-based number."""
        text = str(wanted).strip()
        ends = [re.split(r"[./\\:=]", name)[-1] for name in self.names]
        found = matching_names(self.names, text) or matching_names(ends, text)
        if not found and is_position(text) and 1 <= int(text) <= len(self.names):
            return [int(text) - 1]
        return found

    def series(self, wanted: str | int) -> Series:
        table, found = self._table, self.matching(wanted)
        if len(found) != 1:
            tags = [shorten(self.names[n]) for n in found or range(len(self.names))[:31]]
            raise RtmatchError(
                f"{table.source} has {'several' if found else 'no column or'} tag"
                f"{'s like' * bool(found)} {shorten(str(wanted))}; "
                f"give a tag of {table.label(self._tags)}: {listing(tags)}"
            )
        name = self.names[found[0]]
        rows = np.array(self._rows[name])
        values = self._numbers(rows.tolist())
        if unknown := np.flatnonzero(~np.isfinite(values)).tolist():
            places = listing([table.place(rows[n]) for n in unknown[:4]], 3)
            table.notices.append(
                f"{table.source}: {shorten(name)} has {len(unknown)} bad value(s) ({places})"
            )
        return Series(name, self._seconds[rows], values, rows, table.source, table.place)

    @cached_property
    def _cells(self) -> list[str]:
        cells = self._table.texts(self._values)
        for column in _named(self._table, _QUALITY):
            for row, quality in enumerate(self._table.texts(column)):
                if quality.lstrip()[:3].lower() == "bad":
                    cells[row] = ""
        return cells

    @cached_property
    def _seconds(self) -> Array:
        finder = TimeFinder(self._table, [self._values, self._tags], self._request)
        seconds = finder.seconds(len(self._cells), order=max(self._rows.values(), key=len))
        if seconds is None:
            raise RtmatchError(
                f"{self._table.source} has one reading a row, and no times to pair them by; "
                "name the time column with --time"
            )
        return seconds

    def _numbers(self, rows: list[int]) -> Array:
        """A historian writes a state such as `I/O Timeout` in place of a value that it lacks."""
        cells = [self._cells[row] for row in rows]
        marks = cell_text.decimal_marks(cells[:1000]) or cell_text.decimal_marks(self._cells[:1000])
        mark = self._request.decimal or (marks.pop() if len(marks) == 1 else None)
        if (values := cell_text.quick_numbers(cells, mark)) is not None:
            return values
        unit, values = column_unit(cells[:1000]), np.full(len(cells), np.nan)
        for index, cell in enumerate(cells):
            try:
                values[index] = cell_text.to_number(
                    without_unit(cell, unit) if unit else cell, mark
                )
            except cell_text.AmbiguousNumberError as error:
                raise self._table.bad_cell(rows[index], self._values, cell, error) from None
            except ValueError:
                continue
        return values


def long_form(table: Table, wanted: Sequence[str | int], request: Request) -> LongForm | None:
    """Return a table's tags, if it is in long form: by its header, or by holding those wanted."""
    times = clock.time_candidates(table, [])[:1]
    firsts = {n: table.first_text(n) for n in range(len(table.names)) if n not in times}
    named = [column for column in _named(table, _TAG) if column in firsts]
    numeric = [n for n, first in firsts.items() if cell_text.is_number(first) and n not in named]
    values = _named(table, _VALUE)[:1] or numeric
    if len(values) != 1:
        return None
    words = [n for n, first in firsts.items() if first and not is_value(first)]
    best, most = None, 0.0
    for column in [n for n in dict.fromkeys([*named, *words]) if n not in values][:8]:
        if table.aligned(column, values[0]):
            form = LongForm(table, column, values[0], request)
            score = sum(bool(form.matching(one)) for one in wanted) + 0.5 * (column in named)
            if score > most and 0 < len(form.names) <= MAX_COLUMNS:
                best, most = form, score
            if score >= len(wanted):
                break
    return best
