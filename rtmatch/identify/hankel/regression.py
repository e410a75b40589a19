"""Least squares on the columns of a triangular factor, whatever their scales and rank."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from rtmatch.signals import Array

Indices = NDArray[np.intp]

EPSILON = float(np.finfo(np.float64).eps)
# Columns of norm one count as dependent when a combination of them is shorter than this.
DEPENDENT = 200 * EPSILON


@dataclass(frozen=True)
class Solution:
    """Weights of some columns, the norm of what they leave of the target, and their rank."""

    columns: Indices
    weights: Array
    residual: float
    rank: int


def column_norms(matrix: Array) -> Array:
    """Return each column's norm, with one for an empty column so that it can divide."""
    norms = np.linalg.norm(matrix, axis=0)
    return np.where(norms > 0, norms, 1.0)


def regress(
    matrix: Array, columns: Indices, target: Array, penalty: Array | None = None
) -> Solution:
    """Minimise |matrix[:, columns] w - target|^2 + |penalty w|^2 through a truncated SVD."""
    chosen = matrix[:, columns]
    norms = column_norms(chosen)
    system, wanted = chosen / norms, target
    if penalty is not None:
        system = np.vstack([system, penalty / norms])
        wanted = np.concatenate([target, np.zeros(len(system) - len(target))])
    left, values, right = np.linalg.svd(system, full_matrices=False)
    kept = values > DEPENDENT
    weights = np.zeros(len(columns))
    for _ in range(2):  # the second pass removes the rounding of the first
        weights += right[kept].T @ ((wanted - system @ weights) @ left[:, kept] / values[kept])
    weights /= norms
    return Solution(
        columns, weights, float(np.linalg.norm(chosen @ weights - target)), int(kept.sum())
    )


def independent(matrix: Array, columns: Indices, tolerance: float) -> Indices:
    """Return the columns that those before them do not span, by Gram-Schmidt."""
    directions = np.empty((len(columns), len(matrix)))
    kept: list[int] = []
    for column in columns:
        rest, span = matrix[:, column], directions[: len(kept)]
        for _ in range(2):  # one pass loses orthogonality on nearly dependent columns
            rest = rest - (span @ rest) @ span
        length = np.linalg.norm(rest)
        if length > tolerance * np.linalg.norm(matrix[:, column]):
            directions[len(kept)] = rest / length
            kept.append(column)
    return np.array(kept, dtype=np.intp)


def removal_costs(matrix: Array, solution: Solution) -> Array:
    """Return, for each column, the norm of what the fit would lose without it."""
    chosen = matrix[:, solution.columns]
    norms = column_norms(chosen)
    _, values, right = np.linalg.svd(chosen / norms, full_matrices=False)
    spread = np.linalg.norm(right.T / np.maximum(values, EPSILON), axis=1)
    return np.abs(solution.weights) * norms / spread
