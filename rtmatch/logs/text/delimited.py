"""Text tables: cells parted by tabs, semicolons, bars, commas or spaces."""

import csv
import re
from collections.abc import Iterator
from functools import partial
from itertools import islice

from rtmatch.errors import RtmatchError
from rtmatch.limits import MAX_LINE_LENGTH
from rtmatch.logs.table import Dialect
from rtmatch.logs.text.cells import is_number
from rtmatch.logs.text.decoding import decode
from rtmatch.logs.text.grid import HEAD_ROWS, Grid
from rtmatch.logs.text.heading import read_heading
from rtmatch.logs.text.layout import COMMENT_STARTS, Row, is_value, uncommented

# A comma is tried late, because it may be a decimal mark between any of the others.
_SEPARATORS = ("\t", ";", "|", ",", " ")
_RUN_TOGETHER = re.compile(r"[-+\d.,;|eE\s]+")
_SPACED_CELL = re.compile(r'"([^"]*)"|(\d+[-/.]\d+[-/.]\d+ \d+:\S+|\S+)')
_SPACED_NAME = re.compile(r'"[^"]*"|(?i:date +time)|[^\s(\[]+(?: ?[(\[][^)\]]*[)\]])?|\S+')
_NOT_TEXT = re.compile("[\x00-\x08\x0e-\x19]")


def read_text(content: bytes, source: str, dialect: Dialect) -> Grid:
    """Return the table in the bytes of a text file."""
    text = decode(content, source, dialect.encoding).rstrip("\x00\x1a")
    if len(_NOT_TEXT.findall(text[:2000])) > len(text[:2000]) / 20:
        raise RtmatchError(f"{source} is not a table; save it as CSV, xlsx, MAT or NPZ")
    lines = text.split("\n")
    if max(map(len, lines)) > MAX_LINE_LENGTH:
        raise RtmatchError(
            f"{source} has a line of over {MAX_LINE_LENGTH} characters; a log has one row a sample"
        )
    facts = read_heading(lines, source)
    if facts:
        lines.pop()  # empty, or the half of a line that a killed writer left
    separator = _separator(lines, dialect.decimal)
    grid = Grid(
        source,
        partial(_rows, lines, separator, source),
        dialect.decimal,
        separator=separator,
        resplit=partial(_resplit, lines),
    )
    grid.facts = facts
    if re.fullmatch(r"\d+(\.\d+)?(e-\d+)?", stated := facts.get("sample_time", "")):
        grid.sample_time = float(stated) or None
    return grid


def _separator(lines: list[str], decimal: str | None) -> str:
    """Return the first separator that cuts numbers out of most rows, and cuts them cleanly."""
    if stated := re.fullmatch(r'"?sep=([,;|\t])"?[,;\s]*', lines[0], re.IGNORECASE):
        lines[0] = ""
        return stated[1]
    filled = (line for line in lines if re.search(r"\d", line))
    head = [line for line in islice(filled, HEAD_ROWS) if not line.startswith(COMMENT_STARTS)]
    sample = head[len(head) // 2 :][:30]
    if decimal == "," and all(map(is_number, sample)):
        return ";"
    possible = []
    for separator in _SEPARATORS:
        rows = [_split(line, separator) for line in sample]
        if sum(len(row) > 1 and any(map(is_number, row)) for row in rows) > len(rows) / 2:
            if sum(any(map(_is_run_together, row)) for row in rows) <= len(rows) / 2:
                return separator
            possible.append(separator)
    return possible[0] if possible else ","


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


def _rows(lines: list[str], separator: str, source: str) -> Iterator[tuple[int, list[str]]]:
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
