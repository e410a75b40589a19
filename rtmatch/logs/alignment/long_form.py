"""Tables with one reading a row: a time, a tag and a value."""

import re
from collections import defaultdict
from collections.abc import Sequence
from functools import cached_property
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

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
_VALUE = re.compile(
    r"(.*[ _]|var|tag|int|float|num|real)?(value|val|wert|valeur|valor)|state|reading"
)
_TYPED_VALUE = re.compile(r"(int|float|bool|double)[ _]?value")
_QUALITY = re.compile(r"quality|status|status ?code|dataintegrity|validity")
_SOURCE = re.compile(r"(device|sensor|node|unit|station|board|host)?[ _]?(id|no|number)?")
_SEPARATOR = r"[./\\:=]"


def _named(table: Table, pattern: re.Pattern[str]) -> list[int]:
    names = (folded(split_unit(name)[0]) for name in table.names)
    return [column for column, name in enumerate(names) if name and pattern.fullmatch(name)]


def _taking_turns(words: Sequence[str]) -> list[str]:
    """Return the few words that take turns in a column, as the names of devices do."""
    turns, kinds = sum(a != b for a, b in pairwise(words)), sorted(set(words))
    return kinds if turns > len(words) / 4 and 5 * len(kinds) <= len(words) and all(kinds) else []


def mention_devices(table: Table, signals: Sequence[int]) -> None:
    """Rows of several devices are not the samples of one plant."""
    for column in _named(table, _SOURCE):
        if column not in signals and (kinds := _taking_turns(table.early_texts(column))):
            table.notices.append(
                f"{table.source}: {table.label(column)} takes turns between {listing(kinds, 4)}; "
                "if those are devices, their readings are mixed, so keep the rows of one"
            )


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
        ends = [re.split(_SEPARATOR, name)[-1] for name in self.names]
        found = matching_names(self.names, text) or matching_names(ends, text)
        if not found and is_position(text) and 1 <= int(text) <= len(self.names):
            return [int(text) - 1]
        if not found and (source := self._source(text)):
            return matching_names(self.names, text[len(source[1]) + 1 :])
        return found

    def _source(self, wanted: str) -> tuple[int, str] | None:
        """Return the column and the word of it with which a name such as oven.temp starts."""
        starts = [wanted[: cut.start()] for cut in re.finditer(_SEPARATOR, wanted)]
        others = self._others.items() if starts else ()
        return next(((n, word) for n, cells in others for word in starts if word in cells), None)

    @cached_property
    def _others(self) -> dict[int, list[str]]:
        """The columns that may say which of several devices a reading is from."""
        table = self._table
        words = [n for n in range(len(table.names)) if not is_value(table.first_text(n) or "0")]
        taken = {self._tags, self._values, *_named(table, _QUALITY), *_named(table, _VALUE)}
        columns = [n for n in dict.fromkeys(words + _named(table, _SOURCE)) if n not in taken]
        return {n: table.texts(n) for n in columns[:8] if table.aligned(n, self._values)}

    def _of_one_source(self, name: str, wanted: str) -> tuple[str, NDArray[np.intp]]:
        """Return a tag's rows. Devices that share the tag must not be mixed into one signal."""
        rows = self._rows[name]
        if not matching_names([name], wanted) and (source := self._source(wanted)):
            column, word = source
            if own := [row for row in rows if self._others[column][row] == word]:
                return wanted, np.array(own)
            raise RtmatchError(f"{self._table.source} has no {shorten(name)} of {shorten(word)}")
        for column, cells in self._others.items():
            words = [cells[rows[n]] for n in np.argsort(self._seconds[rows], kind="stable")]
            if kinds := _taking_turns(words):
                raise RtmatchError(
                    f"{self._table.source}: {shorten(name)} comes from several sources, by "
                    f"{self._table.label(column)}; give one of "
                    + listing([shorten(f"{kind}.{name}") for kind in kinds])
                )
        return name, np.array(rows)

    def series(self, wanted: str | int) -> Series:
        table, found = self._table, self.matching(wanted)
        if len(found) != 1:
            tags = [shorten(self.names[n]) for n in found or range(len(self.names))[:31]]
            raise RtmatchError(
                f"{table.source} has {'several' if found else 'no column or'} tag"
                f"{'s like' * bool(found)} {shorten(str(wanted))}; "
                f"give a tag of {table.label(self._tags)}: {listing(tags)}"
            )
        name, rows = self._of_one_source(self.names[found[0]], str(wanted).strip())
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
        for column in set(_named(self._table, _TYPED_VALUE)) - {self._values}:
            pairs = zip(cells, self._table.texts(column), strict=True)
            cells = [other if cell_text.is_missing(cell) else cell for cell, other in pairs]
        for column in _named(self._table, _QUALITY):
            qualities = self._table.texts(column)
            bad = _bad_qualities(set(qualities), self._table.names[column])
            cells = ["" if own in bad else cell for cell, own in zip(cells, qualities, strict=True)]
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


def _bad_qualities(qualities: set[str], name: str) -> set[str]:
    codes = {text: int(text) for text in qualities if text.strip().isdecimal() and len(text) < 12}
    if 192 in codes.values():  # classic OPC
        good = range(192, 224)
    else:  # WinCC's flag, or the status code of OPC UA
        good = range(1, 2) if folded(name) == "validity" else range(2**30)
    worded = {text for text in qualities if text.lstrip()[:3].lower() == "bad"}
    return worded | {text for text, code in codes.items() if code not in good}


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
