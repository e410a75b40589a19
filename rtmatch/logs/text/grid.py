"""A table made of rows of text cells: a delimited file or a sheet."""

import re
from array import array
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import islice, zip_longest
from operator import itemgetter

import numpy as np

from rtmatch.errors import RtmatchError
from rtmatch.logs.columns import listing
from rtmatch.logs.table import SAMPLE_TIME_NAMES, Places, Table, check_width
from rtmatch.logs.text import cells as cell_text
from rtmatch.logs.text.layout import (
    COMMENT_STARTS,
    Resplit,
    Row,
    find_layout,
    is_comment,
    is_figure,
    is_value,
    uncommented,
    with_unit,
)
from rtmatch.logs.text.units import column_unit, without_unit
from rtmatch.signals import Array

HEAD_ROWS = 1000
_HEAD_CELLS = 50_000
_BLOCK_ROWS = 2000
_SUMMARY = re.compile(r"\s*(totals?|sum|mean|average|min|max)\W*", re.IGNORECASE)
_NUMBER_STARTS = frozenset("0123456789+-")
_WORD = re.compile(r"[^\W\d_]{2}")
TROUBLE = re.compile(
    r"err|fail|\bfault|time ?out|lost|invalid|\breset|restart|boot|\brst", re.IGNORECASE
)

# Starts a pass over (line number, cells).
Rows = Callable[[], Iterator[tuple[int, list[str]]]]


class Grid(Table):
    """Finds its layout from the first rows, then converts the wanted columns block by block."""

    def __init__(
        self,
        source: str,
        rows: Rows,
        decimal: str | None,
        *,
        separator: str = "",
        resplit: Resplit = lambda row: [],
    ) -> None:
        head = _head(rows, source)
        if units := _units(head):
            rows = partial(_without_units, rows, units)
            head = _head(rows, source)
        self._layout = find_layout(head, source, resplit, spaced=separator == " ")
        names = [with_unit(name, units.get(n, "")) for n, name in enumerate(self._layout.names)]
        super().__init__(source, names)
        self.first_line = self._layout.first_line
        self.aliases = {column: [label] for column, label in self._layout.labels.items()}
        self.is_capture = self._layout.starts_cut
        self.place = Places("line" if separator else "row")
        self.notices += self._layout.notices
        self._rows = rows
        self._decimal = decimal
        self._separator = separator
        self._blank = [""] * len(self.names)
        self._early = [
            cells + self._blank
            for line, cells in head
            if line >= self.first_line and not is_comment(cells) and not self._is_message(cells)
        ]
        self.sample_time = self._stated_sample_time()

    def numbers(self, columns: Sequence[int]) -> Array:
        marks = [self._mark(column) for column in columns]
        blocks = [np.empty((0, len(columns)))]
        body, done = self._body(), 0
        while block := list(islice(body, _BLOCK_ROWS)):
            values = np.empty((len(block), len(columns)))
            for index, (column, mark) in enumerate(zip(columns, marks, strict=True)):
                quick = cell_text.quick_numbers(list(map(itemgetter(column), block)), mark)
                values[:, index] = (
                    self._slowly(block, done, column, mark) if quick is None else quick
                )
            blocks.append(values)
            done += len(block)
        return np.concatenate(blocks)

    def texts(self, column: int) -> list[str]:
        return [cells[column] for cells in self._body()]

    def early_texts(self, column: int) -> list[str]:
        return [cells[column] for cells in self._early]

    def first_text(self, column: int) -> str:
        early = (cells[column] for cells in self._early)
        return next((cell for cell in early if not cell_text.is_missing(cell)), "")

    def _body(self) -> Iterator[list[str]]:
        """Yield the data rows at full width. A sample that is known to be lost is a blank row."""
        lines, messages = array("q"), array("q")
        self.place, self.after_breaks = replace(self.place, numbers=lines), []
        first, usual = self.first_line, self._layout.usual_width
        padding = self._blank[usual:]
        regular = usual if usual <= len(self.names) + 1 else -1
        # Between spaces, a sentence that starts with a number may have the width of a row.
        last = self._layout.valued[-1] if self._separator == " " else 0
        empty = 0
        for line, cells in self._rows():
            if line < first:
                continue
            is_plain = len(cells) == regular and not empty and cells[0][:1] in _NUMBER_STARTS
            if is_plain and (not last or cells[last][:1] in _NUMBER_STARTS):
                lines.append(line)
                yield cells + padding if padding else cells
            elif not "".join(cells).strip():
                empty = line if len(cells) > 1 else empty
            else:
                if empty and not self.empty_rows:
                    self.empty_rows.append(f"{self.place.word} {empty}")
                empty = 0
                if self._is_summary(cells):
                    whole: list[str] | None = self._blank
                elif not is_comment(cells) and self._is_message(cells):
                    messages.append(line)
                    if len(cells) == usual or TROUBLE.search(str(cells)) or not _is_prose(cells):
                        self.after_breaks.append(len(lines))
                    continue
                elif len(cells) == regular and not cells[0].startswith(COMMENT_STARTS):
                    whole = cells + padding
                else:
                    whole = self._irregular(line, cells)
                if whole is not None:
                    lines.append(line)
                    yield whole
        if messages:
            self._mention(messages)

    def _is_message(self, cells: list[str]) -> bool:
        """Tell a line of words from a sample that has a bad cell."""
        valued, misfit = self._layout.valued, len(cells) != self._layout.usual_width
        own = [cells[column] for column in valued if column < len(cells)]
        words = sum(map(_is_word, own or cells))
        if not words:  # a rule or a prompt
            return len(cells) == 1 < len(valued) and not re.search(r"\w", cells[0])
        figures = sum(map(is_figure, own))
        if len(cells) < self._layout.needed_width or not figures:
            return True
        if self._separator == " " and (misfit or words > 1 or _is_word(own[0])):
            return figures <= len(valued) / 2
        return _is_word(own[0]) and (misfit or figures < len(valued) / 2)

    def _mention(self, messages: Sequence[int]) -> None:
        places = listing([f"{self.place.word} {line}" for line in messages[:4]], 3)
        notice = f"{self.source}: skipped {len(messages)} line(s) of words ({places})"
        if notice not in self.notices:
            self.notices.append(notice)

    def _irregular(self, line: int, cells: list[str]) -> list[str] | None:
        needed = self._layout.needed_width
        if is_comment(cells):
            words = [word for word in (uncommented(cells[0]), *cells[1:]) if word]
            switched_off = len(words) >= needed and sum(map(is_value, words)) > len(words) / 2
            return self._blank if switched_off else None
        if len(cells) < needed:
            return self._blank
        if len(cells) > max(len(self.names), self._layout.usual_width):
            spilled = next((cell for cell in cells[needed:] if cell.strip()), "")
            if is_value(spilled) and any(map(is_value, cells[:needed])):
                raise RtmatchError(
                    f"{self.source}, line {line} has {len(cells)} cells, and other rows have "
                    f"{self._layout.usual_width}; look there for a decimal comma, a separator "
                    "in unquoted text or two rows run together"
                )
        return cells + self._blank

    def _is_summary(self, cells: list[str]) -> bool:
        return bool(_SUMMARY.fullmatch(cells[0])) and not any(
            early[0] == cells[0] for early in self._early[:-5]
        )

    def _slowly(self, block: list[list[str]], done: int, column: int, mark: str | None) -> Array:
        values = np.full(len(block), np.nan)
        for index, cells in enumerate(block):
            try:
                values[index] = cell_text.to_number(cells[column], mark)
            except ValueError as error:
                # A row without any figure is a lost sample, and not a bad number.
                if any(map(is_figure, cells)):
                    raise self.bad_cell(done + index, column, cells[column], error) from None
        return values

    def _mark(self, column: int) -> str | None:
        """Return a column's decimal mark: as stated, or as it or else the whole table shows."""
        if self._decimal:
            return self._decimal
        marks = cell_text.decimal_marks(cells[column] for cells in self._early)
        marks = marks or cell_text.decimal_marks(cell for row in self._early[:100] for cell in row)
        if len(marks) == 1:
            return marks.pop()
        has_commas = any("," in cells[column] for cells in self._early)
        return "," if self._separator == ";" and has_commas and not marks else None

    def _stated_sample_time(self) -> float | None:
        """A column such as Ts that has a value in its first row alone states the sample time."""
        for column, name in enumerate(self.names):
            first, *rest = [cells[column] for cells in self._early] or [""]
            alone = rest and cell_text.is_number(first) and all(map(cell_text.is_missing, rest))
            if alone and name.lower() in SAMPLE_TIME_NAMES:
                value = cell_text.to_number(first, "," if "," in first else ".")
                return value if 0 < value < np.inf else None
        return None


def _is_word(cell: str) -> bool:
    if not _WORD.search(cell) or cell_text.is_missing(cell) or cell_text.is_switch(cell):
        return False
    return not is_value(cell)


def _is_prose(cells: list[str]) -> bool:
    return not is_value(cells[0]) and any(map(_is_word, cells))


def _units(head: list[Row]) -> dict[int, str]:
    """Return the unit of each column whose cells carry one."""
    later = [cells for _, cells in head[len(head) // 2 :][:100]]
    units = map(column_unit, zip_longest(*later, fillvalue=""))
    return {column: unit for column, unit in enumerate(units) if unit}


def _without_units(rows: Rows, units: dict[int, str]) -> Iterator[tuple[int, list[str]]]:
    for line, cells in rows():
        yield line, [without_unit(c, units[n]) if n in units else c for n, c in enumerate(cells)]


def _head(rows: Rows, source: str) -> list[Row]:
    head, size = [], 0
    for line, cells in rows():
        if "".join(cells).strip():
            check_width(len(cells), source)
            head.append(Row(line, cells))
            size += len(cells)
        if len(head) == HEAD_ROWS or (size > _HEAD_CELLS and len(head) > 50):
            break
    return head
