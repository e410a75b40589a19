"""Block-banded least squares of any rank, in time linear in the window's length.

A lower triangular system could be solved sample by sample, but that amplifies rounding errors
without bound where the plant has a zero outside the unit circle. One banded factorisation of the
slightly damped system does not, and repeating the solve takes the damping's bias away again.
"""

from collections.abc import Callable, Sequence

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import splu

from rtmatch.signals import Array

# A direction of the input whose effect is below this, beside the largest, counts as free.
DAMPING = 1e-10
_REPEATS = 8

Blocks = Sequence[Sequence[sparse.sparray | None]]


def factorise_blocks(blocks: Blocks, widths: Sequence[int]) -> Callable[[Array], Array]:
    """Return a solver for a square block system, with `widths` unknowns a sample in each block."""
    system = sparse.block_array(blocks, format="csr")
    samples = np.arange(system.shape[0] // sum(widths))
    # Sorting the unknowns by time makes the system banded, which bounds the fill-in.
    order = np.argsort(np.concatenate([samples.repeat(width) for width in widths]), kind="stable")
    factors = splu(system[order][:, order].tocsc(), permc_spec="NATURAL")

    def solve(right: Array) -> Array:
        solution = np.empty_like(right)
        solution[order] = factors.solve(right[order])
        return solution

    return solve


def diagonal(per_channel: Array, length: int) -> sparse.sparray:
    return sparse.diags_array(np.tile(per_channel, length))


def channel_sizes(matrix: sparse.sparray, channels: int) -> Array:
    """Return the largest entry in each channel's columns, or one where they are empty."""
    sizes = abs(matrix).max(axis=0).toarray().reshape(-1, channels).max(axis=0)
    return np.where(sizes > 0, sizes, 1.0)


class InputEquations:
    """matrix @ x = right, for a time-major x of nu channels and ny equations a sample."""

    def __init__(self, matrix: sparse.sparray, nu: int, output_scale: Array) -> None:
        self.nu, self.ny = nu, len(output_scale)
        self.length = matrix.shape[0] // self.ny
        # Balance the channels, so that their units do not decide what counts as an effect.
        matrix = diagonal(1 / output_scale, self.length) @ matrix
        self.input_scale = 1 / channel_sizes(matrix, nu)
        matrix = matrix @ diagonal(self.input_scale, self.length)
        gains = channel_sizes(matrix.T, self.ny)
        self.matrix = diagonal(1 / gains, self.length) @ matrix
        self.row_scale = np.tile(output_scale * gains, self.length)

    def solve(self, right: Array, differences: bool) -> Array:
        """Return the x of least norm, or of least differences from zero on, among the closest."""
        penalty = diagonal(self.input_scale / self.input_scale.max(), self.length)
        if differences:
            penalty = penalty - sparse.eye_array(penalty.shape[0], k=-self.nu) @ penalty
        damped = self._damped_inverse(penalty.T @ penalty)
        wanted, x = right.ravel() / self.row_scale, np.zeros(self.matrix.shape[1])
        for _ in range(_REPEATS):
            x += damped(wanted - self.matrix @ x)
        return x.reshape(-1, self.nu) * self.input_scale

    def null_space(self) -> Array:
        """Return an orthonormal basis, found by projecting ever more random vectors onto it."""
        height, size = self.matrix.shape
        damped = self._damped_inverse(sparse.eye_array(size))

        def project(vectors: Array) -> Array:
            return vectors - damped(self.matrix @ vectors)

        generator = np.random.default_rng(0)
        count = max(size - height, 0) + 16
        while True:
            count = min(count, size)
            trials = np.linalg.qr(project(generator.standard_normal((size, count)))).Q
            projected = project(trials)
            shares, mixtures = np.linalg.eigh(trials.T @ projected)
            free = shares > 0.5
            if count == size or free.sum() <= count - 4:
                break
            count *= 2
        scale = np.tile(self.input_scale, self.length)[:, None]
        return _tidy(np.linalg.qr(scale * project(projected @ mixtures[:, free])).Q)

    def _damped_inverse(self, penalty: sparse.sparray) -> Callable[[Array], Array]:
        """Return r -> argmin |matrix x - r|^2 + DAMPING^2 x' penalty x, without squaring."""
        height, size = self.matrix.shape
        solve = factorise_blocks(
            [
                [DAMPING * sparse.eye_array(height), self.matrix],
                [self.matrix.T, -DAMPING * penalty],
            ],
            [self.ny, self.nu],
        )
        return lambda r: solve(np.concatenate([r, np.zeros((size, *r.shape[1:]))]))[height:]


def _tidy(basis: Array) -> Array:
    """Rotate a basis so that an input sample which is free by itself gets a unit vector."""
    if not basis.size:
        return basis
    rotation, triangle, pivots = linalg.qr(basis.T, mode="economic", pivoting=True)
    rotated = basis @ rotation * np.sign(np.diag(triangle))
    return rotated[:, np.argsort(pivots[: basis.shape[1]])]
