"""Text tables: cells parted by tabs, semicolons, bars, commas or spaces."""

import csv
import re
from collections.abc import Iterator
from functools import partial
from itertools import islice

from rtmatch.errors import RtmatchError
from rtmatch.logs.text.cells import is_number
from rtmatch.logs.text.grid import HEAD_ROWS, Grid
from rtmatch.logs.text.layout import COMMENT_STARTS, Row, is_value, uncommented
from rtmatch.logs.text.units import unit_of

# A comma is tried late, because it may be a decimal mark between any of the others.
_SEPARATORS = ("\t", ";", "|", ",", " ")
_RUN_TOGETHER = re.compile(r"[-+\d.,;|eE\s]+")
_SPACED_CELL = re.compile(r'"([^"]*)"|(\d+[-/.]\d+[-/.]\d+ \d+:\S+|\S+)')
_SPACED_NAME = re.compile(r'"[^"]*"|(?i:date +time)|[^\s(\[]+(?: ?[(\[][^)\]]*[)\]])?|\S+')


def read_delimited(lines: list[str], source: str, decimal: str | None) -> Grid:
    """Return the table in the lines of a text file."""
    separator = _separator(lines, decimal)
    rows = partial(split_lines, lines, separator, source)
    return Grid(source, rows, decimal, separator=separator, resplit=partial(_resplit, lines))


def sample_lines(lines: list[str]) -> list[str]:
    """Return some lines that are far enough down to be data."""
    filled = (line for line in lines if re.search(r"\d", line))
    head = [line for line in islice(filled, HEAD_ROWS) if not line.startswith(COMMENT_STARTS)]
    return head[len(head) // 2 :][:30]


def _separator(lines: list[str], decimal: str | None) -> str:
    """Return the first separator that cuts numbers out of most rows, and cuts them cleanly."""
    if stated := re.fullmatch(r'"?sep=([,;|\t])"?[,;\s]*', lines[0], re.IGNORECASE):
        lines[0] = ""
        return stated[1]
    sample = sample_lines(lines)
    # Messages between the rows say nothing about the separator.
    if len(plain := [line for line in sample if _RUN_TOGETHER.fullmatch(line)]) > len(sample) / 4:
        sample = plain
    if decimal == "," and all(map(is_number, sample)):
        return ";"
    possible = []
    for separator in _SEPARATORS:
        rows = [_split(line, separator) for line in sample]
        if sum(len(row) > 1 and any(map(_is_reading, row)) for row in rows) > len(rows) / 2:
            if sum(any(map(_is_run_together, row)) for row in rows) <= len(rows) / 2:
                return separator
            possible.append(separator)
    return possible[0] if possible else ","


def _is_reading(cell: str) -> bool:
    return is_number(cell) or bool(unit_of(cell))


def _is_run_together(cell: str) -> bool:
    cell = cell.strip()
    suspect = _RUN_TOGETHER.fullmatch(cell) and re.search(r"[,;|\s]", cell)
    return bool(suspect) and (" " in cell or not is_value(cell))


def _split(line: str, separator: str) -> list[str]:
    if separator != " ":
        return next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    if " #" in line and not line.lstrip().startswith("#"):
        line = re.sub(r" # .*", "", line)
    if '"' in line or ":" in line:
        return [quoted or bare for quoted, bare in _SPACED_CELL.findall(line)]
    return line.split()


def split_lines(lines: list[str], separator: str, source: str) -> Iterator[tuple[int, list[str]]]:
    if separator == " ":
        yield from enumerate((_split(line, " ") for line in lines), start=1)
        return
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    done = 0
    try:
        for cells in reader:
            # Quoted text may hold a line break, but a stray quote swallows whole samples.
            if reader.line_num > done + 1 and _holds_data(
                lines[done + 1 : reader.line_num], separator
            ):
                raise csv.Error
            yield done + 1, cells
            done = reader.line_num
    except csv.Error:
        raise RtmatchError(
            f"{source}, line {done + 1} opens a quote that it does not close; remove the quote"
        ) from None


def _holds_data(lines: list[str], separator: str) -> bool:
    quoted = (line.split('"')[0].split(separator) for line in lines)
    return any(len(cells) > 1 and any(map(is_value, cells)) for cells in quoted)


def _resplit(lines: list[str], row: Row) -> list[list[str]]:
    line = uncommented(lines[row.line - 1]).strip()
    ways = [_split(line, separator) for separator in _SEPARATORS if separator != " "]
    ways += [re.split(r"\s{2,}", line), [name.strip('"') for name in _SPACED_NAME.findall(line)]]
    return [*ways, line.split()]
