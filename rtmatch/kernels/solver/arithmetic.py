"""The few vector operations that the solver is made of."""

from rtmatch.kernels.runtime.block import IntVector, Matrix, Vector
from rtmatch.kernels.runtime.jit import inlined
from rtmatch.kernels.runtime.lanes import LANES, lane_sum, load, multiply_add, repeat, store
from rtmatch.kernels.runtime.views import vector_at

# Up to this length scalars are quicker: a load must wait for a masked store that it overlaps.
_SHORT = 4


@inlined
def clip(value: float, low: float, high: float) -> float:
    """`value` within its limits. NaN stays NaN."""
    return low if value < low else high if value > high else value


@inlined
def copy(target: Vector, source: Vector, count: int) -> None:
    """The two may overlap if `target` starts first."""
    if count <= _SHORT:
        for i in range(count):
            target[i] = source[i]
        return
    for i in range(0, count, LANES):
        store(vector_at(target, i), count - i, load(vector_at(source, i), count - i))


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
    for i in range(0, count, LANES):
        left = count - i
        total = multiply_add(
            repeat(factor), load(vector_at(source, i), left), load(vector_at(target, i), left)
        )
        store(vector_at(target, i), left, total)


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
    if count <= _SHORT:
        for i in range(count):
            value = base[i] if based else 0.0
            for m in range(height):
                value += weights[m] * rows[m][i]
            target[i] = value
        return
    for i in range(0, count, LANES):
        left = count - i
        total = load(vector_at(base, i), left if based else 0)
        for m in range(height):
            total = multiply_add(repeat(weights[m]), load(vector_at(rows[m], i), left), total)
        store(vector_at(target, i), left, total)


@inlined
def dot(total: float, a: Vector, b: Vector, count: int) -> float:
    """`total` + a . b"""
    if count <= _SHORT:
        for i in range(count):
            total += a[i] * b[i]
        return total
    sums = repeat(0.0)
    for i in range(0, count, LANES):
        sums = multiply_add(
            load(vector_at(a, i), count - i), load(vector_at(b, i), count - i), sums
        )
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
