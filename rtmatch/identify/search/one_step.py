"""Least squares on the one-step error: where refinement starts, and what keeps it sober."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import solve_triangular

from rtmatch.identify.search.samples import FOLDS, Indices, Samples
from rtmatch.identify.search.structure import Layout
from rtmatch.signals import Array
from rtmatch.terms.expression import ONE, degree

# Ridges, as shares of a column's movement. All shrink with the residual, so that exact data stay
# exact. They keep a band-limited input, or terms that look alike, from huge weights that cancel.
_INPUT_RIDGE = 0.03
_TERM_RIDGE = 0.01
_RIDGE = 1e-4
_ROUNDING = 1e-14
_CONSTANT, _OWN_PAST, _OTHER_OUTPUT, _TERM, _INPUT = range(5)


@dataclass(frozen=True, eq=False)
class OneStep:
    """One output's fit. Its values are `best + directions @ step`.

    The directions are scaled so that a step of length one doubles the squared error, whatever
    the signals' offsets, scales and sample time. `grams[k]` gives fold k's share of that relative
    squared error as a quadratic form in (step, 1), and `ridge` likewise the penalty.
    """

    best: Array
    directions: Array
    grams: Array
    ridge: Array
    _effects: Array  # on each row, of a step along each direction, over the residual's norm squared

    @classmethod
    def fit(cls, layout: Layout, samples: Samples, rows: Indices, output: int) -> "OneStep":
        data = np.c_[layout.regressors(samples, rows, output), samples.y[rows, output]]
        factor, ridges, left = _factorise(data, _roles(layout, output))
        best, factor = _solve(factor, ridges)
        directions = solve_triangular(factor, left * np.eye(len(best)))
        ridge = np.diag(np.r_[ridges, 0.0])
        change = np.block([[directions, best[:, None]], [np.zeros(len(best)), -1.0]]) / left
        data, ridge, folds = data @ change, ridge @ change, samples.fold[rows]
        grams = np.array([(own := data[folds == fold]).T @ own for fold in range(FOLDS)])
        return cls(best, directions, grams, ridge.T @ ridge, data[:, :-1] / left)

    def imitate(self, targets: Array) -> Array:
        """The values that best give each column of `targets`, on the rows of this fit."""
        return self.directions @ (self._effects.T @ targets)

    def step_without(self, fold: int | None) -> Array:
        """The step to the best values on the other folds."""
        if fold is None:
            return np.zeros(len(self.best))
        gram = np.delete(self.grams, fold, axis=0).sum(axis=0) + self.ridge
        return -damped_solve(gram[:-1, :-1], gram[:-1, -1], 1e-12)

    def without(self, fold: int | None) -> Array:
        return self.best + self.directions @ self.step_without(fold)


def _roles(layout: Layout, output: int) -> Indices:
    """The role of each column in one output's law."""
    basis = layout.basis
    roles = np.full(basis.width, _TERM)
    roles[basis.nu : basis.nu + basis.ny] = _OTHER_OUTPUT
    roles[[degree(channel, basis.input_kind) > 0 for channel in basis.channels]] = _INPUT
    roles[[channel == ONE for channel in basis.channels]] = _CONSTANT
    roles[basis.nu + output] = _OWN_PAST
    return roles[np.nonzero(layout.mask[output])[1]]


def _factorise(data: Array, roles: Indices) -> tuple[Array, Array, float]:
    """Return a factor of (regressors, target), each regressor's ridge, and the residual's norm."""
    sizes, centred = np.linalg.norm(data, axis=0), data - data.mean(axis=0)
    sizes, movement = np.where(sizes > 0, sizes, 1.0), np.linalg.norm(centred, axis=0)
    # With the columns in the order of their roles, one factor tells the residual after each role.
    order = np.r_[np.argsort(roles, kind="stable"), len(roles)]
    factor = r_factor(data[:, order])[:, np.argsort(order)]
    alone, undriven, left = (
        max(float(np.linalg.norm(factor[(roles <= role).sum() :, -1])), _ROUNDING * sizes[-1])
        for role in (_OWN_PAST, _TERM, _INPUT)
    )
    driven = roles == _INPUT
    shares = _RIDGE * left / max(movement[-1], left) + driven * _INPUT_RIDGE * left / undriven
    # A signal that never moved should leave the offset to the constant.
    stuck = (movement < 1e-12 * sizes)[:-1] & (roles != _CONSTANT)
    ridges = np.maximum(shares * movement[:-1], np.where(stuck, 1e-7, _ROUNDING) * sizes[:-1])
    # Terms are forces, as the inputs are: a fast sample time makes the weights of both small.
    force = max(
        alone, float(np.linalg.norm(centred[:, :-1] @ (driven * _solve(factor, ridges)[0])))
    )
    return factor, ridges + (roles == _TERM) * _TERM_RIDGE * left / force * movement[:-1], left


def _solve(factor: Array, ridges: Array) -> tuple[Array, Array]:
    """Return the best weights, and the triangular factor of their curvature."""
    factor = r_factor(np.vstack([factor, np.diag(np.r_[ridges, 0.0])]))
    return solve_triangular(factor[:-1, :-1], factor[:-1, -1]), factor[:-1, :-1]


def damped_solve(gram: Array, slope: Array, damping: float) -> Array:
    """Solve (gram + damping I) x = slope, also where rounding has made `gram` singular."""
    diagonal = damping + 1e-13 * np.diag(gram)
    return np.asarray(np.linalg.solve(gram + np.diag(diagonal), slope), np.float64)


def r_factor(matrix: Array) -> Array:
    return np.asarray(np.linalg.qr(matrix, mode="r"))


def triangle(*blocks: Array) -> Array:
    """Few rows with the same inner products as the blocks side by side, at norm one."""
    factor = r_factor(np.hstack(blocks))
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
