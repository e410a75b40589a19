"""Tables that are already arrays: the variables of a MAT or NPZ file, or a DataFrame."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rtmatch.errors import RtmatchError
from rtmatch.logs.table import Table, check_width
from rtmatch.logs.text.cells import decimal_marks, is_missing, to_number
from rtmatch.logs.text.units import column_unit, without_unit
from rtmatch.signals import Array


class Arrays(Table):
    """One vector a column. Their lengths may differ, as long as those that are used agree."""

    def __init__(
        self, source: str, columns: list[tuple[str, NDArray[Any]]], decimal: str | None = None
    ) -> None:
        if not columns or not any(len(vector) for _, vector in columns):
            raise RtmatchError(f"{source} holds no signals; a log has one vector a signal")
        super().__init__(source, [name for name, _ in columns])
        self._vectors = [vector for _, vector in columns]
        self._decimal = decimal

    def numbers(self, columns: Sequence[int]) -> Array:
        for column in columns:
            if not self.aligned(column, columns[0]):
                raise RtmatchError(
                    f"{self.source}: {self.label(columns[0])} has {len(self._vectors[columns[0]])} "
                    f"samples and {self.label(column)} has {len(self._vectors[column])}; "
                    "choose signals of one recording"
                )
        return np.column_stack([self._floats(column) for column in columns])

    def texts(self, column: int) -> list[str]:
        return _as_texts(self._vectors[column])

    def first_text(self, column: int) -> str:
        early = _as_texts(self._vectors[column][:100])
        return next((cell for cell in early if not is_missing(cell)), "")

    def aligned(self, column: int, other: int) -> bool:
        return len(self._vectors[column]) == len(self._vectors[other])

    def typed_seconds(self, column: int) -> Array | None:
        vector = self._vectors[column]
        if vector.dtype.kind not in "mM":
            return None
        since = vector - np.datetime64(0, "s") if vector.dtype.kind == "M" else vector
        return since.astype("timedelta64[us]") / np.timedelta64(1, "s")

    def _floats(self, column: int) -> Array:
        vector = self._vectors[column]
        if vector.dtype.kind in "fiub":
            return vector.astype(np.float64)
        cells = self.texts(column)
        if unit := column_unit(cells[:1000]):
            cells = [without_unit(cell, unit) for cell in cells]
        marks = decimal_marks(cells[:1000])
        mark = self._decimal or (marks.pop() if len(marks) == 1 else None)
        values = np.empty(len(cells))
        for row, cell in enumerate(cells):
            try:
                values[row] = to_number(cell, mark)
            except ValueError as error:
                raise self.bad_cell(row, column, cell, error) from None
        return values


def as_text(value: Any) -> str:
    """Return a typed cell as text that reads back the same, whatever the decimal mark."""
    if isinstance(value, float):
        text = repr(float(value))
        return text + "0" if text[-4:-3] == "." and "e" not in text else text
    if hasattr(value, "total_seconds"):
        value = value.total_seconds()
        return "" if value != value else _as_clock(value)
    if isinstance(value, bytes):
        return value.decode(errors="replace")
    return "" if value is None else str(value)


def _as_clock(seconds: float) -> str:
    return f"{seconds // 3600:.0f}:{seconds % 3600 // 60:02.0f}:{seconds % 60:012.9f}"


def _as_texts(vector: NDArray[Any]) -> list[str]:
    if vector.dtype.kind in "mM":
        vector = vector.astype("timedelta64[us]" if vector.dtype.kind == "m" else "datetime64[us]")
    return [as_text(value) for value in vector.tolist()]


def from_frame(frame: Any, source: str, decimal: str | None) -> Arrays:
    """Return a DataFrame's columns, and then its index if that is named or places the rows."""
    check_width(len(frame.columns), source)
    columns = [
        (label if isinstance(label, str) else "", np.asarray(frame.iloc[:, position]))
        for position, label in enumerate(frame.columns)
    ]
    label = frame.index.name or {"m": "time", "M": "time", "i": "index"}.get(frame.index.dtype.kind)
    if frame.index.nlevels == 1 and label and label not in frame.columns:
        columns.append((str(label), np.asarray(frame.index)))
    elif not label and frame.index.dtype.kind == "f":  # it may be the time
        columns.append(("", np.asarray(frame.index)))
    return Arrays(source, columns, decimal)
