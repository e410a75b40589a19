"""Operations on the Riccati recursion's matrices, whose rows and columns are padded to whole lanes.

Each starts with its meaning, in scalars. The vector form also reads and writes the padding, but
never lets it reach an entry.
"""

from typing import Any

from rtmatch.kernels.runtime.block import Matrix, Vector
from rtmatch.kernels.runtime.jit import inlined
from rtmatch.kernels.runtime.lanes import (
    LANES,
    lengths_known,
    load,
    multiply_add,
    repeat,
    store,
    transposed,
)
from rtmatch.kernels.runtime.views import rows_at

_SHORT = 0  # with padding, lanes always pay, unless the compiler can keep all in registers


def padded(count: int) -> int:
    return -(-count // LANES) * LANES


@inlined
def scale_row(target: Vector, factor: float, source: Vector, count: int) -> None:
    if count <= _SHORT or (lengths_known(target) and count <= LANES):
        for i in range(count):
            target[i] = factor * source[i]
        return
    for i in range(0, count, LANES):
        store(target, i, multiply_add(repeat(factor), load(source, i), repeat(0.0)))


@inlined
def copy_row(target: Vector, source: Vector, count: int) -> None:
    if count <= _SHORT or (lengths_known(target) and count <= LANES):
        for i in range(count):
            target[i] = source[i]
        return
    for i in range(0, count, LANES):
        store(target, i, load(source, i))


@inlined
def multiply(
    target: Matrix, left: Matrix, source: Matrix, kept: int, height: int, depth: int, count: int
) -> None:
    """`target` = [I `left`] `source`, where `left` is (height, depth) and I is (height, kept).

    Lanes take two rows at a time, so `height` is at least 2. An odd one repeats a row.
    """
    right = rows_at(source, kept)
    if count <= _SHORT or (lengths_known(target[0]) and count <= LANES):
        for a in range(height):
            for i in range(count):
                value = source[a][i] if a < kept else 0.0
                for m in range(depth):
                    value += left[a][m] * right[m][i]
                target[a][i] = value
        return
    i = 0
    while i + LANES < count:
        for pair in range(0, height, 2):
            a, j = min(pair, height - 2), i + LANES
            first, second = _kept(source, a, kept, i), _kept(source, a, kept, j)
            third, fourth = _kept(source, a + 1, kept, i), _kept(source, a + 1, kept, j)
            for m in range(depth):
                upper, lower = repeat(left[a][m]), repeat(left[a + 1][m])
                first = multiply_add(upper, load(right[m], i), first)
                second = multiply_add(upper, load(right[m], j), second)
                third = multiply_add(lower, load(right[m], i), third)
                fourth = multiply_add(lower, load(right[m], j), fourth)
            store(target[a], i, first)
            store(target[a], j, second)
            store(target[a + 1], i, third)
            store(target[a + 1], j, fourth)
        i += 2 * LANES
    if i < count:
        for a in range(height):
            first = _kept(source, a, kept, i)
            for m in range(depth):
                first = multiply_add(repeat(left[a][m]), load(right[m], i), first)
            store(target[a], i, first)


@inlined
def _kept(source: Matrix, row: int, kept: int, start: int) -> Any:
    return load(source[row], start) if row < kept else repeat(0.0)


@inlined
def add_outer(matrix: Matrix, column: int, row: Vector, size: int) -> None:
    """Add to a square `matrix` the product of its own `column` and `row`."""
    if size <= _SHORT or (lengths_known(row) and size <= LANES):
        for k in range(size):
            factor = matrix[k][column]
            for i in range(size):
                matrix[k][i] += factor * row[i]
        return
    if size <= 2 * LANES:
        low, high = load(row, 0), load(row, LANES) if size > LANES else repeat(0.0)
        for k in range(size):
            factors = repeat(matrix[k][column])
            store(matrix[k], 0, multiply_add(factors, low, load(matrix[k], 0)))
            if size > LANES:
                store(matrix[k], LANES, multiply_add(factors, high, load(matrix[k], LANES)))
        return
    for k in range(size):
        factors = repeat(matrix[k][column])
        for i in range(0, size, LANES):
            store(matrix[k], i, multiply_add(factors, load(row, i), load(matrix[k], i)))


@inlined
def transpose(target: Matrix, source: Matrix, height: int, count: int) -> None:
    """`source` has `height` rows of `count` entries."""
    if count <= _SHORT or (lengths_known(source[0]) and count <= LANES):
        for k in range(height):
            for i in range(count):
                target[i][k] = source[k][i]
        return
    for k in range(0, height, LANES):
        for i in range(0, count, LANES):
            a, b, c, d = transposed(
                load(source[k], i),
                load(source[k + 1], i),
                load(source[k + 2], i),
                load(source[k + 3], i),
            )
            store(target[i], k, a)
            store(target[i + 1], k, b)
            store(target[i + 2], k, c)
            store(target[i + 3], k, d)
