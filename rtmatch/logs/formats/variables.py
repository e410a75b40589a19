"""Nested variables as columns: vectors, matrices and structs, also Simulink's and dSPACE's."""

import re
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from rtmatch.errors import RtmatchError
from rtmatch.logs.formats.arrays import Arrays
from rtmatch.logs.names import split_unit
from rtmatch.logs.table import SAMPLE_RATE_NAMES, SAMPLE_TIME_NAMES, check_width
from rtmatch.logs.time.clock import is_surely_time

DEPTH = 8
OBJECTS_ADVICE = (
    "; MATLAB's objects (timeseries, table, Dataset) can be read only by MATLAB, so save their "
    "arrays, or log as 'Structure With Time'"
)


class _Variable(NamedTuple):
    name: str
    values: NDArray[Any]
    aliases: list[str]
    clock: str | None  # the name of its time vector


def is_clock(name: str, values: Any) -> bool:
    """Whether a variable's name and its values both say that it is the time."""
    if not isinstance(values, np.ndarray) or values.dtype.kind not in "fiumM":
        return False
    times = np.squeeze(values)
    named = is_surely_time(name) or split_unit(name)[0] in ("t", "tout")
    return named and times.ndim == 1 and len(times) > 1 and bool(np.all(times[1:] >= times[:-1]))


def from_variables(
    variables: Mapping[str, Any], source: str, decimal: str | None = None, advice: str = ""
) -> Arrays:
    """Return named arrays as columns. A matrix gives several, with time along its longer side."""
    columns: list[tuple[str, NDArray[Any]]] = []
    clocks: dict[int, str | None] = {}
    groups, aliases, sample_time = {}, {}, None
    for name, values, others, clock in _flatten(variables, "", None, DEPTH):
        first, key = len(columns), name.split(".")[-1].lower()
        if values.size == 1 and key in SAMPLE_TIME_NAMES + SAMPLE_RATE_NAMES:
            if values.dtype.kind in "fiu" and 0 < (stated := float(values.item())) < np.inf:
                sample_time = stated if key in SAMPLE_TIME_NAMES else sample_time or 1 / stated
        elif values.ndim == 1:
            columns.append((name, values))
            aliases[first] = others
        elif values.ndim == 2:
            vectors = values.T if values.shape[0] >= values.shape[1] else values
            check_width(len(vectors), source)
            for one in (*others, name):
                groups[one] = list(range(first, first + len(vectors)))
            for n, vector in enumerate(vectors, start=1):
                aliases[len(columns)] = [f"{other}_{n}" for other in others]
                columns.append((name and f"{name}_{n}", vector))
        clocks |= dict.fromkeys(range(first, len(columns)), clock)
    if advice and not columns:
        raise RtmatchError(f"{source} holds no plain arrays{advice}")
    table = Arrays(source, columns, decimal)
    table.groups, table.sample_time, table.aliases, table.advice = (
        groups,
        sample_time,
        aliases,
        advice,
    )
    numbers = {name: column for column, name in enumerate(table.names)}
    table.clocks = {
        column: numbers[clock]
        for column, clock in clocks.items()
        if clock in numbers and table.aligned(column, numbers[clock]) and column != numbers[clock]
    }
    return table


def _flatten(fields: Any, path: str, clock: str | None, depth: int) -> Iterator[_Variable]:
    """Yield a struct's arrays, each with the nearest time vector beside or above it."""
    prefix = f"{path}." if path else ""
    own = [f"{prefix}{key}" for key, value in fields.items() if is_clock(str(key), value)]
    clock = own[0] if own and path else clock
    for key, value in fields.items():
        name, value = f"{prefix}{key}", _as_struct(value)
        if isinstance(value, Mapping):
            if depth:
                yield from _flatten(value, name, _axis(fields, prefix, value) or clock, depth - 1)
        elif _is_struct_array(value):
            for index, element in enumerate(value if depth else [], start=1):
                axis = _axis(fields, prefix, element) or clock
                yield from _flatten(element, f"{name}({index})", axis, depth - 1)
        elif not str(key).startswith("__"):
            try:
                values = np.squeeze(np.asarray(value))
            except ValueError:  # a ragged cell array is no signal
                continue
            labels = (
                _labels(fields, path) if str(key).lower() in ("values", "value", "data") else []
            )
            others = [*labels, *([str(key), name.replace(".", "/")] if path else [])]
            # The elements of a struct array have no names but their labels.
            if labels and re.search(r"(?<!\bX)\(\d+\)$", path):
                name, others = labels[0], [name, *others]
            yield _Variable(name, values, others, clock)


def _as_struct(value: Any) -> Any:
    """Turn a record array, or an array of one struct a sample, into a struct of arrays."""
    if getattr(getattr(value, "dtype", None), "names", None):
        return {field: value[field] for field in value.dtype.names}
    if _is_struct_array(value) and all(_is_scalar(one.get(k)) for one in value for k in value[0]):
        return {key: np.squeeze([one[key] for one in value]) for key in value[0]}
    return value


def _is_scalar(field: Any) -> bool:
    return np.isscalar(field) or (isinstance(field, np.ndarray) and field.size == 1)


def _is_struct_array(value: Any) -> bool:
    return isinstance(value, list) and bool(value) and all(isinstance(v, Mapping) for v in value)


def _labels(signal: Mapping[str, Any], path: str) -> list[str]:
    """Return what a struct calls its data, the best name first."""

    def text(*keys: str) -> str:
        texts = (signal.get(key) for key in keys)
        return next(
            (t.replace('"', "").strip("<> ") for t in texts if isinstance(t, str) and t), ""
        )

    label, place = text("label", "Name", "name", "title"), text("Path", "blockName")
    whole = "/".join(filter(None, (place, label)))
    # dSPACE names a signal by its block's port.
    block = re.sub(r"/(In\d*|Out\d*|Value)$", "", whole).rpartition("/")[2]
    variable = re.sub(r"\.signals$", "", path).rpartition(".")[2]
    names = [block, label, whole] + [variable] * (not path.endswith(")"))
    return list(dict.fromkeys(filter(None, names)))


def _axis(parent: Mapping[str, Any], prefix: str, signal: Mapping[str, Any]) -> str | None:
    """dSPACE keeps its time axes in X, and each signal in Y says which is its own."""
    axes = parent.get("X")
    if "Y" not in parent or "Data" not in signal or not isinstance(axes, Mapping | list):
        return None
    if isinstance(axes, Mapping):
        return f"{prefix}X.Data"
    index = int(np.squeeze(signal.get("XIndex", 1)))
    return f"{prefix}X({index}).Data"
