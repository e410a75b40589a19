"""Orthogonal projections, for regressions on many columns."""

import numpy as np

from rtmatch.signals import Array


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
