"""Tables that are already arrays: the variables of a MAT or NPZ file, or a DataFrame."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rtmatch.errors import RtmatchError
from rtmatch.logs.table import SAMPLE_TIME_NAMES, Table, check_width
from rtmatch.logs.text.cells import decimal_marks, is_missing, to_number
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

    def _floats(self, column: int) -> Array:
        vector = self._vectors[column]
        if vector.dtype.kind in "fiub":
            return vector.astype(np.float64)
        cells = self.texts(column)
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
    return Arrays(source, columns, decimal)


def from_variables(variables: Mapping[str, Any], source: str, decimal: str | None = None) -> Arrays:
    """Return named arrays as columns. A matrix gives several, with time along its longer side."""
    columns: list[tuple[str, NDArray[Any]]] = []
    groups, sample_time = {}, None
    for name, values in _flatten(variables, "", depth=4):
        if values.size == 1 and name.split(".")[-1].lower() in SAMPLE_TIME_NAMES:
            if values.dtype.kind in "fiu" and 0 < values.item() < np.inf:
                sample_time = float(values.item())
        elif values.ndim == 1:
            columns.append((name, values))
        elif values.ndim == 2:
            vectors = values.T if values.shape[0] >= values.shape[1] else values
            check_width(len(vectors), source)
            groups[name] = list(range(len(columns), len(columns) + len(vectors)))
            columns += [(name and f"{name}_{n}", one) for n, one in enumerate(vectors, start=1)]
    table = Arrays(source, columns, decimal)
    table.groups, table.sample_time = groups, sample_time
    return table


def _flatten(variables: Mapping[str, Any], prefix: str, depth: int) -> Iterator[tuple[str, Any]]:
    for key, value in variables.items():
        if getattr(getattr(value, "dtype", None), "names", None):
            value = {field: value[field] for field in value.dtype.names}
        if isinstance(value, Mapping):
            if depth:
                yield from _flatten(value, f"{prefix}{key}." if key else prefix, depth - 1)
        elif not str(key).startswith("__"):
            try:
                yield f"{prefix}{key}", np.squeeze(np.asarray(value))
            except ValueError:  # a ragged cell array is no signal
                continue
