"""The Hankel matrix of depth lag + 1, reduced block by block to a small triangular factor."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from rtmatch.errors import RtmatchError
from rtmatch.identify.hankel.regression import Indices, Solution, regress
from rtmatch.limits import MAX_HANKEL_ROWS
from rtmatch.model.recording import BLOCK_ROWS, Recording, blocks
from rtmatch.signals import Array
from rtmatch.terms.basis import Basis
from rtmatch.terms.expression import ONE, degree

_LARGEST = 1e100  # sums of squares must not overflow


@dataclass(frozen=True, eq=False)
class Factor:
    """R of a QR factorisation of the transposed Hankel matrix, with a column of ones in front.

    Its columns have the same inner products as the signals that they stand for, so least squares
    on them is least squares on all `rows` windows of the data. Column j stands for channel
    `channels[j]` of w = (h(u), y, u_nl), `shifts[j]` samples ago. Column 0 is the constant term;
    its channel is -1 if the basis has none.
    """

    basis: Basis
    lag: int
    matrix: Array
    rows: int
    shifts: Indices
    channels: Indices

    @cached_property
    def regressors(self) -> Indices:
        """The columns that may explain the newest outputs, newest first."""
        allowed = self.basis.allowed(self.lag)[self.shifts, self.channels]
        return np.flatnonzero(allowed & (self.channels >= 0))

    @cached_property
    def holds_input(self) -> NDArray[np.bool_]:
        """For each column, whether an input enters it."""
        basis = self.basis
        by_channel = np.array([degree(channel, basis.input_kind) > 0 for channel in basis.channels])
        return by_channel[self.channels] & (self.channels >= 0)

    @cached_property
    def movement(self) -> Array:
        """The norm of each column around its mean."""
        return np.linalg.norm(self.matrix[1:], axis=0)

    def column(self, channel: int) -> int:
        """The column of a channel's newest sample."""
        return int(np.argmax(self.channels == channel))

    def target(self, output: int) -> Array:
        return self.matrix[:, self.column(self.basis.nu + output)]

    def standard_error(self, law: Solution) -> float:
        """The one-step error that a law would make on new data."""
        return float(law.residual / np.sqrt(max(self.rows - law.rank, 1)))

    def coefficients(self, laws: Sequence[Solution]) -> Array:
        """One law an output, laid out as a model holds them."""
        table = np.zeros((len(laws), self.lag + 1, self.basis.width))
        for output, law in enumerate(laws):
            table[output, self.shifts[law.columns], self.channels[law.columns]] = law.weights
        return table

    def residual_without_inputs(self, output: int) -> float:
        """What is left of an output once its own past and the other outputs have explained it."""
        columns = np.union1d([0], self.regressors[~self.holds_input[self.regressors]])
        return regress(self.matrix, columns, self.target(output)).residual


def count_windows(basis: Basis, recordings: Sequence[Recording], lag: int) -> int:
    """Return the number of columns of the Hankel matrix."""
    return sum(max(len(recording) - lag - basis.depth, 0) for recording in recordings)


def factorise(
    basis: Basis, recordings: Sequence[Recording], lag: int, ceiling: Array | None = None
) -> Factor:
    """Factorise in time linear in the data's length, holding one block at a time.

    A window whose outputs pass `ceiling` (ny,) is scaled down to it.
    """
    varying = [index for index, channel in enumerate(basis.channels) if channel != ONE]
    constant = basis.channels.index(ONE) if ONE in basis.channels else -1
    size = 1 + (lag + 1) * len(varying)
    if size > MAX_HANKEL_ROWS:
        raise RtmatchError(
            f"{basis.width} channels and terms at lag {lag} make a Hankel matrix of {size} rows; "
            f"the limit is {MAX_HANKEL_ROWS}. Lower the lag or use fewer terms"
        )
    triangle, origin = np.zeros((size, size)), None
    for windows in _windows(basis, recordings, lag, max(BLOCK_ROWS, size)):
        block = np.ones((len(windows), size))
        block[:, 1:] = windows[:, :, varying].reshape(len(windows), -1)
        # Measuring from the first window keeps a large offset out of the rounding errors.
        origin = block[0, 1:].copy() if origin is None else origin
        block[:, 1:] -= origin
        if ceiling is not None:
            outputs = np.abs(windows[:, :, basis.nu : basis.nu + basis.ny]) / ceiling
            block /= np.maximum(outputs.max(axis=(1, 2)), 1.0)[:, None]
        triangle = np.asarray(np.linalg.qr(np.vstack([triangle, block]), mode="r"))
    if origin is not None:
        triangle[0, 1:] += triangle[0, 0] * origin
    shifts = np.r_[0, np.repeat(np.arange(lag + 1), len(varying))]
    channels = np.r_[constant, np.tile(varying, lag + 1)]
    return Factor(basis, lag, triangle, count_windows(basis, recordings, lag), shifts, channels)


def extended(basis: Basis, block: Recording) -> Array:
    """Return w from the first row that has its past, and refuse a term that is not finite."""
    signals = basis.extend(block.u, block.y, block.p)[basis.depth :]
    usable = np.abs(signals) < _LARGEST
    if usable.all():
        return signals
    row, column = np.argwhere(~usable)[0]
    names = basis.names
    values = np.r_[block.u[row + basis.depth], block.y[row + basis.depth]]
    place = zip(names.inputs + names.outputs, values, strict=True)
    formula = basis.h[column] if column < len(basis.h) else basis.channels[column]
    raise RtmatchError(
        f"{basis.text(formula)!r} is not finite, or too large, on the data: it is "
        f"{signals[row, column]:g} where {', '.join(f'{name} = {x:g}' for name, x in place)}; "
        "keep it inside its domain, as in sqrt(max(y1, 0)), or leave those samples out"
    )


def _windows(basis: Basis, recordings: Sequence[Recording], lag: int, rows: int) -> Iterator[Array]:
    """Yield (windows, lag + 1, width) views, with the newest sample first in each window."""
    for block in blocks(recordings, lag + basis.depth, rows):
        view = sliding_window_view(extended(basis, block), lag + 1, axis=0)
        yield view.transpose(0, 2, 1)[:, ::-1]
