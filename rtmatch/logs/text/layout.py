"""Where a table's header and data are, among titles, comments and a row of units."""

import re
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from rtmatch.errors import RtmatchError
from rtmatch.logs.names import from_cell, is_unit, shorten, split_unit
from rtmatch.logs.text.cells import is_missing, is_number
from rtmatch.logs.time.dates import is_stamp

COMMENT_STARTS = ("#", "%", "//", "```")
_RULE = re.compile(r"[=~*#+-]{3,}")


class Row(NamedTuple):
    line: int
    cells: list[str]


# Other ways to split a header's line, for one that is not separated as the data are.
Resplit = Callable[[Row], list[list[str]]]


@dataclass(frozen=True)
class Layout:
    names: list[str]  # one a column; empty where it has none
    first_line: int  # of the data
    usual_width: int  # cells in most rows
    valued: list[int]  # the columns of numbers and stamps
    notices: list[str]
    starts_cut: bool = False  # whether the first line is the end of a row
    labels: dict[int, str] = field(default_factory=dict)  # names that stand in no header

    @property
    def needed_width(self) -> int:
        """A shorter row has lost a cell, and nobody knows which."""
        return self.valued[-1] + 1


def is_value(cell: str) -> bool:
    return is_number(cell) or is_stamp(cell)


def is_figure(cell: str) -> bool:
    """Whether a cell is a value, or a spoilt one such as (1.5): neither a name nor a unit."""
    return is_value(cell) or bool(re.fullmatch(r"\W*\d+[.,]\d+\W*", cell))


def is_comment(cells: Sequence[str]) -> bool:
    return cells[0].lstrip().startswith(COMMENT_STARTS) and not is_missing(cells[0])


def uncommented(text: str) -> str:
    return re.sub(r"^\s*(#+|%+|//)", "", text).strip(" ")


def trimmed(cells: Sequence[str]) -> list[str]:
    """Return a row without the empty cells at its end."""
    filled = [index for index, cell in enumerate(cells) if cell.strip()]
    return list(cells[: filled[-1] + 1]) if filled else []


def find_layout(head: list[Row], source: str, resplit: Resplit, *, spaced: bool) -> Layout:
    """Work out the layout from the first rows that are not blank.

    In a `spaced` table no cell can be empty, so a header must have exactly the data's width.
    """
    typical = _typical_rows(head, source)
    width = len(typical[0])
    valued = _valued_columns(typical)
    start = next(
        (index for index, row in enumerate(head) if _is_data(row.cells, valued)), len(head) - 1
    )
    above, first = head[:start], head[start]
    filled = Counter(len(trimmed(cells)) for cells in typical).most_common(1)[0][0]

    def fits(cells: list[str]) -> bool:
        if spaced:
            return len(cells) in (width, len(first.cells))
        named = [column for column in valued if column < len(cells) and cells[column].strip()]
        wide = len(cells) >= width or len(trimmed(cells)) >= filled
        return wide and (len(named) > len(valued) / 2 or named == valued[1:] != [])

    def resplit_header(row: Row) -> list[str] | None:
        ways = resplit(row)
        if _counts_rows([cells[0] for cells in typical]):  # R leaves its row numbers unnamed
            ways += [["", *cells] for cells in ways if len(cells) > 1]
        return next((cells for cells in ways if len(trimmed(cells)) == filled), None)

    header = _find_header(above, fits, resplit_header, spaced)
    if header is None:
        layout = _without_header(head[start:], width, valued, source)
        layout = replace(layout, labels=_labels(above, typical, valued))
        if not spaced and (late := _late_header(head[start:], filled)):
            layout = replace(layout, names=late + layout.names[filled:])
        if above and _is_end_of_row(above[-1].cells, filled):
            notice = f"{source}: line {above[-1].line} is only the end of a row, and is left out"
            return replace(layout, notices=[*layout.notices, notice], starts_cut=True)
        if not spaced:
            _refuse_misfit(above, typical, filled, source)
        return layout
    below = [row for row in above if row.line > header.line]
    damaged = [row for row in below if _is_spoilt_sample(row.cells)]
    names = _with_units([from_cell(cell) for cell in header.cells], below)
    names += [""] * (filled - len(names))
    names = names[: max(len(trimmed(names)), filled)]
    return Layout(names, [*damaged, first][0].line, width, valued, [])


def _typical_rows(head: list[Row], source: str) -> list[list[str]]:
    """Return rows that surely are data: the later ones that have the most common width."""
    rows = [cells for _, cells in head if not is_comment(cells) and any(map(is_number, cells))]
    if not rows:
        example = f" (line {head[-1].line} is {shorten(' '.join(head[-1].cells))})" if head else ""
        raise RtmatchError(
            f"{source} holds no rows of numbers{example}; "
            "a log has one row a sample and one plain number a cell"
        )
    later = rows[len(rows) // 2 :]
    widths = Counter(map(len, later))
    width = max(widths, key=lambda count: (widths[count], count))
    return [cells for cells in later if len(cells) == width]


def _valued_columns(rows: list[list[str]]) -> list[int]:
    counts = [sum(map(is_value, column)) for column in zip(*rows[:100], strict=True)]
    return [column for column, count in enumerate(counts) if count >= max(counts) / 2]


def _is_data(cells: list[str], valued: list[int]) -> bool:
    if len(cells) <= valued[-1] or is_comment(cells):
        return False
    own = [cells[column] for column in valued]
    return any(map(is_value, own)) and all(is_value(cell) or is_missing(cell) for cell in own)


def _is_spoilt_sample(cells: list[str]) -> bool:
    """Tell a first sample with bad or missing values from a row of units or a line of dashes."""
    lost = all(map(is_missing, cells)) and any(map(str.isalpha, "".join(cells)))
    return not is_comment(cells) and (lost or any(map(is_figure, cells)))


def _counts_rows(cells: list[str]) -> bool:
    whole = [int(cell) for cell in cells if cell.isdecimal() and len(cell) < 12]
    return len(whole) == len(cells) > 1 and whole == list(range(whole[0], whole[0] + len(whole)))


def _find_header(
    above: list[Row],
    fits: Callable[[list[str]], bool],
    resplit: Callable[[Row], list[str] | None],
    spaced: bool,
) -> Row | None:
    """Prefer words to numbers, names to units, cells to prose, and then the later line."""
    candidates = []
    for row in above:
        cells = [uncommented(row.cells[0]), *row.cells[1:]]
        own = cells if not spaced and fits(cells) else resplit(row)
        own = own or (cells if spaced and cells[0] and fits(cells) else None)
        if own and (own is not cells or spaced) and any(map(_RULE.fullmatch, own)):  # a banner
            continue
        if own and not all(is_figure(cell) or is_missing(cell) for cell in own):
            is_prose = is_comment(row.cells) and (spaced or any(map(_has_words, own)))
            words = not any(map(is_figure, own))
            named = words or all(cell.strip().isdecimal() for cell in trimmed(own)[1:])
            as_written = own is cells or spaced
            rank = (named, not _are_units(own), words, as_written, not is_prose, row.line)
            candidates.append((rank, Row(row.line, own)))
    return max(candidates)[1] if candidates else None


def _has_words(cell: str) -> bool:
    return " " in split_unit(cell)[0]


def _are_units(cells: list[str]) -> bool:
    filled = [cell for cell in cells if cell.strip()]
    words = {cell.strip() for cell in filled}
    # Siglent's row, and Campbell's two: the units, then how each value was taken.
    if words == {"Second", "Value"} or {"TS", "RN"} <= words:
        return True
    if not cells[0] and words <= {"Smp", "Avg", "Min", "Max", "Tot", "Std"}:
        return True
    return sum(is_unit(cell) and not is_figure(cell) for cell in filled) > len(filled) / 2


def _with_units(names: list[str], below: list[Row]) -> list[str]:
    for _, cells in below[:2]:
        if _are_units(cells) and len(cells) >= len(trimmed(names)):
            units = [cell.strip(" ()[]") for cell in cells] + [""] * len(names)
            return [
                with_unit(name, unit.strip("-") and unit)
                for name, unit in zip(names, units, strict=False)
            ]
    return names


def with_unit(name: str, unit: str) -> str:
    is_bare = name and not name.isdecimal() and not split_unit(name)[1]
    return f"{name} ({unit})" if unit and is_bare else name


def _late_header(rows: list[Row], width: int) -> list[str]:
    """A board starts again when its port is opened, so old rows may come before its header."""
    for _, cells in rows[: min(len(rows) // 4, 100)]:
        names = [from_cell(cell) for cell in trimmed(cells)]
        is_header = len(set(names)) == len(names) == width > 1 and not is_comment(cells)
        if is_header and not any(is_figure(name) or is_missing(name) for name in names):
            return names
    return []


def _labels(above: list[Row], data: list[list[str]], valued: list[int]) -> dict[int, str]:
    """Name the numbers of `heater 51 temp 20`, or those of `51 % 20 °C` under two names."""
    fixed = {n for n, cells in enumerate(zip(*data, strict=True)) if len(set(cells)) == 1}
    words = fixed - set(valued)
    if len(words) + len(valued) < len(data[0]) or not words:
        return {}
    if above and len(names := trimmed(above[-1].cells)) == len(valued):
        return dict(zip(valued, names, strict=True))
    labels = {n: data[0][n - 1].strip(" :=") for n in valued if n - 1 in words}
    return labels if len(labels) > 1 and valued[-1] == len(trimmed(data[0])) - 1 else {}


def _is_end_of_row(cells: list[str], width: int) -> bool:
    """A capture starts wherever the device happens to be in its line."""
    rest = trimmed(cells)[1:]
    is_figures = re.fullmatch(r"[-+.:eE]*\d[-+\d.:eE ]*|", cells[0]) and all(map(is_value, rest))
    return bool(is_figures) and len(rest) < width


def _refuse_misfit(above: list[Row], data: list[list[str]], width: int, source: str) -> None:
    """A header narrower than its rows is what decimal commas between commas look like."""
    if not above or is_comment(above[-1].cells):
        return
    line, cells = above[-1]
    is_banner = any(map(_has_words, cells)) and "." in "".join(data[0])
    if 1 < len(trimmed(cells)) < width and not is_banner:
        raise RtmatchError(
            f"{source}: line {line} names {len(trimmed(cells))} columns, and the rows below it "
            f"have {width}; if numbers have decimal commas, export with ';' between cells; "
            "else name every column, or put # before that line"
        )


def _without_header(data: list[Row], width: int, valued: list[int], source: str) -> Layout:
    names = [""] * max(len(trimmed(cells)) for _, cells in data if len(cells) <= width)
    labels = data[0].cells[1:] if data[0].cells[0] == "" else data[0].cells
    counted = len(labels) > 1 and labels == [str(index) for index in range(len(labels))]
    # pandas writes 0,1,2 above a table without names, and 1.0 for every float below it.
    if counted and len(data) > 1 and all("." in cell for cell in data[1].cells[-len(labels) :]):
        notice = f"{source}: line {data[0].line} only numbers the columns, and is left out"
        return Layout(names, data[1].line, width, valued, [notice])
    return Layout(names, data[0].line, width, valued, [])
