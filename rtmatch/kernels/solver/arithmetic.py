"""The few vector operations that the solver is made of.

Each starts with its meaning, in scalars. Longer vectors go by whole lanes: the last group of lanes
ends with the vector and may overlap the one before, so it is read first and written last.
Short sums run backwards, since in a state the first elements are the last to be known.
"""

from typing import Any

from rtmatch.kernels.runtime.block import IntVector, Matrix, Vector
from rtmatch.kernels.runtime.jit import inlined
from rtmatch.kernels.runtime.lanes import (
    LANES,
    lane_sum,
    lengths_known,
    load,
    multiply_add,
    repeat,
    store,
)

# Up to this length scalars are quicker: lanes must wait for the scalars that were just stored.
_SHORT = 2 * LANES


@inlined
def clip(value: float, low: float, high: float) -> float:
    """`value` within its limits. NaN stays NaN."""
    raised = low if value < low else value
    return high if raised > high else raised


@inlined
def copy(target: Vector, source: Vector, count: int) -> None:
    """The two may overlap if `target` starts first."""
    if count <= _SHORT:
        for i in range(count):
            target[i] = source[i]
        return
    last = load(source, count - LANES)
    for i in range(0, count - LANES, LANES):
        store(target, i, load(source, i))
    store(target, count - LANES, last)


@inlined
def clear(target: Vector, count: int) -> None:
    for i in range(count):
        target[i] = 0.0


@inlined
def add_scaled(target: Vector, factor: float, source: Vector, count: int) -> None:
    if count <= _SHORT:
        for i in range(count):
            target[i] += factor * source[i]
        return
    factors, end = repeat(factor), count - LANES
    last = multiply_add(factors, load(source, end), load(target, end))
    for i in range(0, end, LANES):
        store(target, i, multiply_add(factors, load(source, i), load(target, i)))
    store(target, end, last)


@inlined
def combine(
    target: Vector,
    base: Vector,
    based: bool,
    weights: Vector,
    rows: Matrix,
    height: int,
    count: int,
) -> None:
    """`target` = sum of `weights`[m] `rows`[m] over m < `height`, plus `base` if `based`."""
    if count <= _SHORT and (count < LANES or lengths_known(target)):
        for i in range(count):
            value = base[i] if based else 0.0
            for m in range(height - 1, -1, -1):
                value += weights[m] * rows[m][i]
            target[i] = value
        return
    end = count - LANES
    last = _combined(load(base, end) if based else repeat(0.0), weights, rows, height, end)
    for i in range(0, end, LANES):
        total = load(base, i) if based else repeat(0.0)
        store(target, i, _combined(total, weights, rows, height, i))
    store(target, end, last)


@inlined
def _combined(total: Any, weights: Vector, rows: Matrix, height: int, start: int) -> Any:
    for m in range(height - 1, -1, -1):
        total = multiply_add(repeat(weights[m]), load(rows[m], start), total)
    return total


@inlined
def dot(total: float, a: Vector, b: Vector, count: int) -> float:
    """`total` + a . b"""
    if count <= _SHORT:
        for i in range(count - 1, -1, -1):
            total += a[i] * b[i]
        return total
    sums, whole = repeat(0.0), count & -LANES
    for i in range(0, whole, LANES):
        sums = multiply_add(load(a, i), load(b, i), sums)
    for i in range(whole, count):
        total += a[i] * b[i]
    return total + lane_sum(sums)


@inlined
def sparse_dot(
    total: float, row: Vector, offsets: IntVector, coefficients: Vector, start: int, stop: int
) -> float:
    """Two sums take turns, so that neither waits for its own last addition."""
    other = 0.0
    for entry in range(start, stop - 1, 2):
        total += coefficients[entry] * row[offsets[entry]]
        other += coefficients[entry + 1] * row[offsets[entry + 1]]
    if (stop - start) & 1:
        total += coefficients[stop - 1] * row[offsets[stop - 1]]
    return total + other
