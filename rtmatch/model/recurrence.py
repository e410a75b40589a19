"""A model's laws as the strictly causal recurrence that the kernels run.

Row r holds u(r), p(r) and the newest measurement before u(r): y(r), or y(r - 1) with feedthrough.
The outputs of a row then follow from earlier rows alone, so one solver serves both kinds of plant.
"""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from rtmatch.signals import Array
from rtmatch.terms.basis import Basis
from rtmatch.terms.expression import Expression, shifted, substitute, variables
from rtmatch.terms.program import Cell, Table


@dataclass(frozen=True)
class Tap:
    """y_output(r) gains `coefficient` times `channel` as evaluated on row r - `delay`."""

    output: int
    channel: Expression
    delay: int
    coefficient: float


def taps_of(basis: Basis, coefficients: Array) -> list[Tap]:
    """One tap for each non-zero coefficient, in the order of the outputs, newest last."""
    lead = int(basis.feedthrough)
    anchored = [_anchor(channel, lead) for channel in basis.channels]
    taps = []
    for output, k, column in np.argwhere(coefficients).tolist():
        channel, anchor = anchored[column]
        delay = max(1, lead + k - anchor)  # the constant sits on every row
        taps.append(Tap(output, channel, delay, float(coefficients[output, k, column])))
    # The newest samples come last in each sum, so that the rest need not wait for them.
    return sorted(taps, key=lambda tap: (tap.output, -tap.delay))


def pack_taps(
    taps: list[Tap], cells: dict[Expression, Cell], table: Table, ny: int
) -> tuple[NDArray[np.int64], NDArray[np.int64], Array]:
    """Sparse rows: where each output's taps start, their table offsets and their coefficients."""
    starts = np.searchsorted([tap.output for tap in taps], np.arange(ny + 1)).astype(np.int64)
    offsets = np.array([table.offset(cells[tap.channel], -tap.delay) for tap in taps], np.int64)
    return starts, offsets, np.array([tap.coefficient for tap in taps], np.float64)


def _anchor(channel: Expression, lead: int) -> tuple[Expression, int]:
    """Shift a channel to the first row on which it can be evaluated. p is known one row ahead."""
    moved = substitute(channel, lambda v: replace(v, shift=v.shift + lead * (v.kind == "y")))
    anchor = max((v.shift - (v.kind == "p") for v in variables(moved)), default=0)
    return shifted(moved, -anchor), anchor
