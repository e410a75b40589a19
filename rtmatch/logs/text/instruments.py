"""Text of LabVIEW, oscilloscopes and Teleplot, rewritten line for line as a plain table."""

import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import partial
from itertools import islice

from rtmatch.errors import RtmatchError
from rtmatch.logs.table import Table
from rtmatch.logs.text.cells import is_number, to_number
from rtmatch.logs.text.delimited import split_lines
from rtmatch.logs.text.grid import Grid

Rows = Iterator[tuple[int, list[str]]]

_INCREMENT = re.compile(r"^ *X *([,;\t]).*\1 *Start *\1 *Increment *(\1|$)", re.IGNORECASE)
_TRACE_NAME = re.compile(r" *Trace ?Name *([,;\t])", re.IGNORECASE)
_TELEPLOT = re.compile(r">([^:]+):(\d+(?:\.\d+)?):([^:;|§]+)")
_STATED = re.compile(
    r"\b(?:(?:sampl\w*|scan|time)[ _]?(?:interval|period|time|step|increment)"
    r"|tinc|xincr|delta_?[xt]|(?P<rate>(?:sampl\w*|scan)[ _]?(?:rate|frequency)))"
    r"\s?(?:[(\[](?P<before>[\w/]+)[)\]])?"
    r"[\"\s]*[:=,;\t][\"\s,]*(?P<value>\d+(?:\.\d*)?(?:e[-+]?\d+)?)(?![\d.]|,\d)[ ,\t]?"
    r"(?P<after>[^\s,;\"]*)",
    re.IGNORECASE,
)
_SECONDS = {"s": 1.0, "sec": 1.0, "seconds": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9, "min": 60.0}
_HERTZ = {
    prefix + unit: factor
    for prefix, factor in (("", 1.0), ("k", 1e3), ("M", 1e6), ("G", 1e9))
    for unit in ("Hz", "Sa/s", "S/s")
}


def read(lines: list[str], source: str, decimal: str | None) -> Table | None:
    """Return the table of an instrument with a layout of its own, or None for any other text."""
    top = [line.replace('"', "") for line in lines[:20]]
    if lines[0].startswith("LabVIEW Measurement"):
        separator = "," if lines[0].startswith("LabVIEW Measurement,") else "\t"
        rows = partial(_labview, lines, separator, source)
    elif header := next(filter(None, map(_INCREMENT.search, top)), None):
        separator = header[1]
        rows = partial(_with_increment, lines, top.index(header.string), separator, source)
    elif re.match(r'"?Record Length"?,[^,]*,[^,]*,\s*[-+\d]', lines[0]):
        separator, rows = ",", partial(_beside_settings, lines, source)
    elif header := next(filter(None, map(_TRACE_NAME.match, top)), None):
        separator = header[1]
        rows = partial(_yokogawa, lines, separator, source)
    elif sum(bool(_TELEPLOT.match(line)) for line in lines[:200]) > len(lines[:200]) / 4:
        separator, rows = ",", partial(_teleplot, lines)
    else:
        return None
    return Grid(source, rows, decimal, separator=separator)


def _setting(cells: Sequence[str], column: int, source: str, line: int) -> float:
    with suppress(ValueError, IndexError):
        return to_number(cells[column].replace(",", "."), ".")
    raise RtmatchError(f"{source}, line {line} lacks the time step or the start; export it again")


def _labview(lines: list[str], separator: str, source: str) -> Rows:
    """Each segment may have a header. Without an X column, its X0 and Delta_X give the times."""
    start, step, count = 0.0, 0.0, 0
    names: list[str] = []
    in_header = True
    for line, text in enumerate(lines, start=1):
        cells = text.split(separator)
        if cells[0] == "X_Value":
            in_header = False
            if not names:
                names = ["Time (s)" if cell == "X_Value" else cell for cell in cells]
                yield line, names
        elif cells[0] == "X0":
            start, count = _setting(cells, 1, source, line), 0
        elif cells[0] == "Delta_X":
            step = _setting(cells, 1, source, line)
        elif cells[0] in ("Channels", "***Start_Special***", "***End_Special***"):
            in_header = cells[0] != "***End_Special***" or not names
        elif not in_header and text.strip(separator + " "):
            if not cells[0] and step:
                cells[0] = f"{start + count * step:.15e}"
            count += 1
            yield line, cells + [""] * (len(names) - len(cells))


def _with_increment(lines: list[str], header: int, separator: str, source: str) -> Rows:
    """Rigol numbers the samples, and gives the start and the increment below the header."""
    plain = [""] * header + [line.replace('"', "") for line in lines[header:]]
    rows = islice(split_lines(plain, separator, source), header, None)
    (_, names), (line, settings) = next(rows), next(rows, (header + 2, []))
    width = [name.strip().lower() for name in names].index("increment") - 1
    start, step = (_setting(settings, width + n, source, line) for n in range(2))
    yield header + 1, ["Time (s)", *names[1:width]]
    for line, cells in rows:
        if cells and cells[0].isdecimal() and len(cells[0]) < 12:
            yield line, [f"{start + int(cells[0]) * step:.15e}", *cells[1:width]]
        else:
            yield line, cells[:width]


def _beside_settings(lines: list[str], source: str) -> Rows:
    """Tektronix writes three columns of settings, then the time and the value, for each channel."""
    head = [cells for _, cells in split_lines(lines[:30], ",", source)]
    blocks = [n for n, cell in enumerate(head[0]) if cell == "Record Length"]
    names = [""] * len(head[0])
    for count, n in enumerate(blocks, start=1):
        sources = (
            cells[n + 1] for cells in head if cells[n : n + 1] == ["Source"] and cells[n + 1 :]
        )
        names[n + 3 : n + 5] = ["Time (s)", next(sources, f"CH{count}")]
    yield 0, names
    for line, cells in split_lines(lines, ",", source):
        yield line, [cell if name else "" for name, cell in zip(names, cells, strict=False)]


def _yokogawa(lines: list[str], separator: str, source: str) -> Rows:
    """The first cell names a setting, and is empty or holds the time in the rows of samples."""
    step, count = 0.0, 0
    for line, cells in split_lines(lines, separator, source):
        key = cells[0].replace(" ", "").lower() if any(cells) else "blank"
        if key == "tracename":
            yield line, ["Time (s)", *cells[1:]]
        elif key == "hresolution":
            step = _setting(cells, 1, source, line)
        elif not key or is_number(key):
            yield line, [key or f"{count * step:.15e}", *cells[1:]]
            count += 1


def _teleplot(lines: list[str]) -> Rows:
    """Teleplot's `>name:milliseconds:value` is one reading a row."""
    yield 0, ["time (ms)", "tag", "value"]
    for line, found in enumerate(map(_TELEPLOT.match, lines), start=1):
        if found:
            yield line, list(found.group(2, 1, 3))


def stated_sample_time(preamble: Sequence[str]) -> float | None:
    """Return a sample time or rate that stands above a table, such as `Sample rate: 1 kHz`."""
    for line in preamble[:200]:
        found = _STATED.search(line[:500])
        if not found or not is_number(found["value"]) or not 0 < float(found["value"]) < 1e15:
            continue
        value, unit = float(found["value"]), found["before"] or found["after"]
        if found["rate"] and unit in _HERTZ:
            return 1 / (value * _HERTZ[unit])
        unit = unit.replace("S", "s")
        # Without a unit, only a fraction is surely in seconds.
        if not found["rate"] and (unit in _SECONDS or (not unit and value < 1)):
            return value * _SECONDS.get(unit, 1.0)
    return None
