"""Least squares on the one-step error: where refinement starts, and what keeps it sober."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import solve_triangular

from rtmatch.model.selection.samples import FOLDS, Indices, Samples
from rtmatch.model.selection.structure import Layout
from rtmatch.signals import Array
from rtmatch.terms.expression import degree

# Ridges, as shares of a column's movement. Both shrink with the residual, so that exact data stay
# exact. The first keeps a band-limited input from getting huge weights that cancel.
_INPUT_RIDGE = 0.03
_RIDGE = 1e-4
_ROUNDING = 1e-14


@dataclass(frozen=True, eq=False)
class OneStep:
    """One output's fit. Its values are `best + directions @ step`.

    The directions are scaled so that a step of length one doubles the squared error, whatever
    the signals' offsets, scales and sample time. `grams[k]` gives fold k's share of that relative
    squared error as a quadratic form in (step, 1).
    """

    best: Array
    directions: Array
    grams: Array

    @classmethod
    def fit(cls, layout: Layout, samples: Samples, rows: Indices, output: int) -> "OneStep":
        basis = layout.basis
        driven = np.array([degree(c, basis.input_kind) > 0 for c in basis.channels])
        driven = driven[np.nonzero(layout.mask[output])[1]]
        data = np.c_[layout.regressors(samples, rows, output), samples.y[rows, output]]
        sizes, movement = np.linalg.norm(data, axis=0), data.std(axis=0) * np.sqrt(len(rows))
        sizes = np.where(sizes > 0, sizes, 1.0)

        # With the inputs last, one factor tells the residual both with and without them.
        order = np.r_[np.argsort(driven, kind="stable"), len(driven)]
        factor = np.linalg.qr(data[:, order], mode="r")[:, np.argsort(order)]
        left = max(float(np.linalg.norm(factor[len(driven) :, -1])), _ROUNDING * sizes[-1])
        undriven = max(float(np.linalg.norm(factor[(~driven).sum() :, -1])), left)
        share = _RIDGE * left / max(movement[-1], left) + driven * _INPUT_RIDGE * left / undriven
        ridge = np.diag(np.r_[np.maximum(share * movement[:-1], _ROUNDING * sizes[:-1]), 0.0])

        factor = np.linalg.qr(np.vstack([factor, ridge]), mode="r")
        best = solve_triangular(factor[:-1, :-1], factor[:-1, -1])
        directions = solve_triangular(factor[:-1, :-1], left * np.eye(len(best)))
        change = np.block([[directions, best[:, None]], [np.zeros(len(best)), -1.0]]) / left
        data, ridge, folds = data @ change, ridge @ change, samples.fold[rows]
        grams = np.array([(own := data[folds == fold]).T @ own for fold in range(FOLDS)])
        return cls(best, directions, grams + ridge.T @ ridge / FOLDS)

    def without(self, fold: int) -> Array:
        """The best values on the other folds."""
        gram = np.delete(self.grams, fold, axis=0).sum(axis=0)
        return self.best - self.directions @ damped_solve(gram[:-1, :-1], gram[:-1, -1], 1e-12)


def damped_solve(gram: Array, slope: Array, damping: float) -> Array:
    """Solve (gram + damping I) x = slope, also where rounding has made `gram` singular."""
    diagonal = damping + 1e-13 * np.diag(gram)
    return np.linalg.solve(gram + np.diag(diagonal), slope)


def triangle(*blocks: Array) -> Array:
    """Few rows with the same inner products as the blocks side by side, at norm one."""
    factor = np.linalg.qr(np.hstack(blocks), mode="r")
    norms = np.linalg.norm(factor, axis=0)
    return factor / np.where(norms > 0, norms, 1.0)


def leftover(known: Array, columns: Array) -> Array:
    """What least squares on `known`, whose columns have norm one, leaves of `columns`."""
    span = orthonormal(known)
    for _ in range(2):  # the second pass removes the rounding of the first
        columns = columns - span @ (span.T @ columns)
    return columns


def orthonormal(columns: Array) -> Array:
    """A basis of what rises above rounding in columns that once had norm one."""
    left, values, _ = np.linalg.svd(columns, full_matrices=False)
    return left[:, values > 1e-13]
