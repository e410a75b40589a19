"""The few vector operations that the solver is made of."""

from rtmatch.kernels.block import IntVector, Vector
from rtmatch.kernels.jit import inlined


@inlined
def clip(value: float, low: float, high: float) -> float:
    """`value` within its limits. NaN stays NaN."""
    return low if value < low else high if value > high else value


@inlined
def copy(target: Vector, source: Vector, count: int) -> None:
    for i in range(count):
        target[i] = source[i]


@inlined
def clear(target: Vector, count: int) -> None:
    for i in range(count):
        target[i] = 0.0


@inlined
def add_scaled(target: Vector, factor: float, source: Vector, count: int) -> None:
    for i in range(count):
        target[i] += factor * source[i]


@inlined
def dot(total: float, a: Vector, b: Vector, count: int) -> float:
    """`total` + a . b"""
    for i in range(count):
        total += a[i] * b[i]
    return total


@inlined
def sparse_dot(
    total: float, row: Vector, offsets: IntVector, coefficients: Vector, start: int, stop: int
) -> float:
    for entry in range(start, stop):
        total += coefficients[entry] * row[offsets[entry]]
    return total
