"""Operations on the Riccati recursion's matrices, whose rows and columns are padded to whole lanes.

Each starts with its meaning, in scalars. The vector form also reads and writes the padding, but
never lets it reach an entry.
"""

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
def combine_rows(
    target: Vector,
    base: Vector,
    based: bool,
    weights: Vector,
    rows: Matrix,
    height: int,
    count: int,
) -> None:
    """`target` = sum of `weights`[m] `rows`[m] over m < `height`, plus `base` if `based`."""
    if count <= _SHORT or (lengths_known(target) and count <= LANES):
        for i in range(count):
            value = base[i] if based else 0.0
            for m in range(height):
                value += weights[m] * rows[m][i]
            target[i] = value
        return
    i = 0
    while i + LANES < count:
        left = load(base, i) if based else repeat(0.0)
        right = load(base, i + LANES) if based else repeat(0.0)
        for m in range(height):
            left = multiply_add(repeat(weights[m]), load(rows[m], i), left)
            right = multiply_add(repeat(weights[m]), load(rows[m], i + LANES), right)
        store(target, i, left)
        store(target, i + LANES, right)
        i += 2 * LANES
    if i < count:
        left = load(base, i) if based else repeat(0.0)
        for m in range(height):
            left = multiply_add(repeat(weights[m]), load(rows[m], i), left)
        store(target, i, left)


@inlined
def add_outer(matrix: Matrix, column: int, row: Vector, size: int) -> None:
    """Add to a square `matrix` the product of its own `column` and `row`."""
    if size <= _SHORT or (lengths_known(row) and size <= LANES):
        for k in range(size):
            factor = matrix[k][column]
            for i in range(size):
                matrix[k][i] += factor * row[i]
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
