"""Results as plain CSV: one line of names, then numbers that read back exactly."""

import math
from collections.abc import Iterator, Sequence
from pathlib import Path

from rtmatch.files import replacing
from rtmatch.runs.writer import header_line, unlike
from rtmatch.signals import Array


def csv_lines(time: Array, unit: str, names: Sequence[str], values: Array) -> Iterator[str]:
    """Yield the lines of a table. `unit` is "seconds" or "samples"; NaN is an empty cell."""
    yield header_line([unlike("time" if unit == "seconds" else "sample", names), *names])
    for moment, row in zip(time, values, strict=True):
        cells = ("" if math.isnan(value) else repr(value) for value in row.tolist())
        yield f"{moment:.15g},{','.join(cells)}\n"


def write_lines(path: Path, lines: Iterator[str]) -> None:
    with replacing(path) as stream:
        stream.writelines(line.encode() for line in lines)
