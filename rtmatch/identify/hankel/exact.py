"""Find an output's exact law, if the data hold one: at its shortest lag, with the fewest terms."""

import numpy as np

from rtmatch.identify.hankel.factor import Factor
from rtmatch.identify.hankel.regression import (
    EPSILON,
    Solution,
    column_norms,
    independent,
    regress,
    removal_costs,
)
from rtmatch.signals import Array

# A residual also counts as none when it is this small beside the output's movement, or beside
# what the inputs explain: such data are exact but for the digits that a file kept.
SMALL_BESIDE_OUTPUT = 1e-9
SMALL_BESIDE_INPUTS = 1e-4
# A longer lag averages rounding errors, so the true lag may leave this many times more.
LAG_SLACK = 4.0
PRUNING_SLACK = 1.5


def exact_law(factor: Factor, output: int) -> Solution | None:
    """Return the sparse exact law of one output, or None where the data hold none."""
    matrix, target = factor.matrix, factor.target(output)
    floor = _floor(factor, output)
    if floor is None:
        return None
    columns = independent(matrix, factor.regressors, tolerance=1e-12)
    for lag in range(factor.lag + 1):
        law = regress(matrix, columns[factor.shifts[columns] <= lag], target)
        rounding = rounding_error(matrix, law, target)
        if law.rank < factor.rows and law.residual <= max(rounding, LAG_SLACK * floor):
            tolerance = max(rounding, PRUNING_SLACK * law.residual)
            law = _pruned(matrix, law, target, tolerance)
            return _exchanged(factor, law, target, tolerance)
    return None


def rounding_error(matrix: Array, law: Solution, target: Array) -> float:
    """Return the residual that floating-point arithmetic alone can leave in a law."""
    size = float(np.linalg.norm(target))
    parts = float(np.abs(law.weights) @ np.linalg.norm(matrix[:, law.columns], axis=0))
    # The cap keeps huge cancelling weights from excusing a real error.
    return min(30 * EPSILON * (size + parts), 1e-6 * size)


def _floor(factor: Factor, output: int) -> float | None:
    """Return the residual that no law can go below, or None if it is too large for exact data."""
    matrix, target = factor.matrix, factor.target(output)
    best = regress(matrix, factor.regressors, target)
    if best.rank >= factor.rows:
        return 0.0  # these columns fit anything, so only a shorter lag can show a law
    floor = best.residual * np.sqrt(factor.rows / (factor.rows - best.rank))
    negligible = max(
        rounding_error(matrix, best, target),
        SMALL_BESIDE_OUTPUT * float(np.linalg.norm(target[1:])),
    )
    if factor.rows - best.rank >= 10:  # fewer spare rows can leave a small residual by luck
        negligible = max(negligible, SMALL_BESIDE_INPUTS * factor.residual_without_inputs(output))
    return float(floor) if best.residual <= negligible else None


def _pruned(matrix: Array, law: Solution, target: Array, tolerance: float) -> Solution:
    """Drop every column that the law holds without, many at a time where that works."""
    while len(law.columns):
        costs = removal_costs(matrix, law)
        cheapest = np.argsort(costs)
        count = int((costs <= tolerance).sum())
        while count:
            shorter = regress(matrix, np.delete(law.columns, cheapest[:count]), target)
            if shorter.residual <= tolerance:
                break
            count //= 2
        if not count:
            break
        law = shorter
    return law


def _exchanged(factor: Factor, law: Solution, target: Array, tolerance: float) -> Solution:
    """Replace several columns by one that they add up to.

    Other outputs' laws and redundant terms tie columns together, so a law has many spellings.
    """
    if len(law.columns) < 2:
        return law
    matrix = factor.matrix
    others = np.setdiff1d(factor.regressors, law.columns)
    others = others[factor.shifts[others] <= factor.shifts[law.columns].max()]
    parts = matrix[:, law.columns] * law.weights
    norms = column_norms(parts)
    candidates = matrix[:, others] / column_norms(matrix[:, others])
    shares = np.linalg.lstsq(parts / norms, candidates)[0] / norms[:, None]
    spanned = np.linalg.norm(parts @ shares - candidates, axis=0) < 1e-5
    for column, share in zip(others[spanned], shares.T[spanned], strict=True):
        # Parts with equal shares all vanish when the column takes the place of one of them.
        alike = np.abs(share[:, None] - share) < 1e-3 * np.abs(share)
        for group in np.unique(alike[alike.sum(axis=1) > 1], axis=0):
            shorter = regress(matrix, np.append(law.columns[~group], column), target)
            if shorter.residual <= tolerance:
                return _exchanged(factor, shorter, target, tolerance)
    return law
