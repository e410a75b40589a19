"""A text file: which kind it is, and so which reader takes its lines."""

import re
from dataclasses import replace
from functools import partial

from rtmatch.errors import RtmatchError
from rtmatch.limits import MAX_LINE_LENGTH
from rtmatch.logs.table import Dialect, Table
from rtmatch.logs.text import capture, instruments
from rtmatch.logs.text.decoding import decode
from rtmatch.logs.text.delimited import read_delimited, sample_lines
from rtmatch.logs.text.grid import Grid
from rtmatch.logs.text.heading import read_heading
from rtmatch.logs.text.labelled import are_labelled, read_labelled

_NOT_TEXT = re.compile("[\x00-\x08\x0e-\x19]")
_COLOUR = re.compile("\x1b\\[[0-9;]*[A-Za-z]")


def read_text(content: bytes, source: str, dialect: Dialect) -> Table:
    """Return the table in the bytes of a text file."""
    lines = _lines(content, source, dialect.encoding)
    if facts := read_heading(lines, source):
        lines.pop()  # empty, or the half of a line that a killed writer left
        own = read_delimited(lines, source, dialect.decimal)
        own.facts = facts
        if re.fullmatch(r"\d+(\.\d+)?(e-\d+)?", stated := facts.get("sample_time", "")):
            own.sample_time = float(stated) or None
        return own
    _refuse_document(lines, source)
    lines = capture.unframed(lines, sample_lines(lines))
    unfinished = capture.blank_cut_value(lines)
    table = instruments.read(lines, source, dialect.decimal) or _read(
        lines, source, dialect.decimal
    )
    if unfinished:
        table.place = replace(table.place, unfinished=unfinished)
    return table


def _lines(content: bytes, source: str, encoding: str | None) -> list[str]:
    text = decode(content, source, encoding).rstrip("\x00\x1a")
    if len(_NOT_TEXT.findall(text[:2000])) > len(text[:2000]) / 20:
        raise RtmatchError(f"{source} is not a table; save it as CSV, xlsx, MAT or NPZ")
    lines = (_COLOUR.sub("", text) if "\x1b" in text else text).split("\n")
    if max(map(len, lines)) > MAX_LINE_LENGTH:
        raise RtmatchError(
            f"{source} has a line of over {MAX_LINE_LENGTH} characters; a log has one row a sample"
        )
    return lines


def _refuse_document(lines: list[str], source: str) -> None:
    start = "".join(lines[:3]).lstrip()[:200].lower()
    if start.startswith(("<!doctype html", "<html", "<table", "<?xml")):
        raise RtmatchError(f"{source} is HTML or XML; open it in a spreadsheet, and save it as CSV")
    if re.match(r'\[?\{\s*"', start) and not any(lines[1:3]):
        raise RtmatchError(
            f"{source} is one JSON document; save it as CSV, or as one line a sample"
        )


def _delimited(lines: list[str], source: str, decimal: str | None) -> Grid:
    cut = capture.blank_cut_start(lines)
    grid = read_delimited(lines, source, decimal)
    if cut:
        grid.notices.append(f"{source}: line {cut} is only the end of a row, and is left out")
        grid.is_capture = True
    return grid


def _read(lines: list[str], source: str, decimal: str | None) -> Table:
    sample = sample_lines(lines)
    labelled = are_labelled(capture.split_stamps(sample)[1])
    if not labelled and not capture.are_stamped(sample):
        grid = _delimited(lines, source, decimal)
        if not grid.sample_time:
            grid.sample_time = instruments.stated_sample_time(lines[: grid.first_line - 1])
        return grid
    stamps, bodies = capture.split_stamps(lines)
    table = (
        read_labelled(bodies, stamps, source) if labelled else _delimited(bodies, source, decimal)
    )
    if sum(map(bool, stamps)) > len(table.place.numbers or sample) / 2:
        table = capture.Stamped(table, stamps)
    table.is_capture = True
    if any(re.search(r"[:=>\]]\s+[-+]?[\d.]+(\s|$)", line) for line in sample):
        table.as_cells = partial(read_delimited, lines, source, decimal)
    return table
