"""A bounded share of the recordings, laid end to end and labelled for cross-validation."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rtmatch.model.recording import Recording, blocks
from rtmatch.signals import Array
from rtmatch.terms.basis import Basis
from rtmatch.terms.expression import Expression, depth, evaluate

Indices = NDArray[np.intp]

FOLDS = 4
_BLOCKS = 8  # dealt to the folds in turn, so that each fold sees early and late samples
_MOST_SAMPLES = 100_000
_MOST_VALUES = 2_000_000
_PIECE = 2500
_USUAL_RUN, _LONGEST_RUN = 100, 500
_RUN_LENGTHS = (2, 4, 8, 12, 20, 30, 45, 70, 100, 140, 200, 320, 500)  # few, so that they stay put


@dataclass(frozen=True, eq=False)
class Samples:
    """Signals by kind (y, p, and u or h), and how far each row's recording runs either way."""

    signals: dict[str, Array]
    behind: Indices
    ahead: Indices
    missing: NDArray[np.bool_]  # (T, ny): where y is an interpolation
    pieces: tuple[Recording, ...] = ()  # the same rows, with the inputs as they were recorded

    @classmethod
    def gather(
        cls, basis: Basis, recordings: Sequence[Recording], most: int = _MOST_SAMPLES
    ) -> "Samples":
        most = min(most, _MOST_VALUES // (basis.nu + basis.ny + basis.n_p))
        unmapped = max(map(depth, basis.h), default=0)
        pieces = thinned([each for each in recordings if len(each) > unmapped], most)
        inputs = np.vstack([basis.map_inputs(each.u)[unmapped:] for each in pieces])
        pieces = [each[unmapped:] for each in pieces]
        signals = {basis.input_kind: inputs} | {
            kind: np.vstack([getattr(each, kind) for each in pieces]) for kind in "yp"
        }
        counts = [np.arange(len(each)) for each in pieces]
        missing = [
            np.zeros(each.y.shape, bool) if each.missing is None else each.missing
            for each in pieces
        ]
        behind, ahead = np.concatenate(counts), np.concatenate([c[::-1] for c in counts])
        return cls(signals, behind, ahead, np.vstack(missing), tuple(pieces))

    def __len__(self) -> int:
        return len(self.behind)

    @property
    def y(self) -> Array:
        return self.signals["y"]

    @property
    def input_kind(self) -> str:
        """What the plant is affine in: h(u) where the user gave a map, or else u."""
        return "h" if "h" in self.signals else "u"

    @property
    def inputs(self) -> Array:
        return self.signals[self.input_kind]

    @cached_property
    def y_scale(self) -> Array:
        """A positive size for each output, also for one that never moved."""
        spread, size = self.y.std(axis=0), np.abs(self.y).max(axis=0)
        return np.where(spread > 1e-12 * size, spread, np.where(size > 0, size, 1.0))

    @cached_property
    def fold(self) -> Indices:
        """The fold that holds each row out."""
        return np.arange(len(self)) * _BLOCKS // len(self) % FOLDS

    @cached_property
    def typical_length(self) -> int:
        """The length of the recording that the median sample lies in."""
        return int(np.median(self.behind + self.ahead)) + 1

    @cached_property
    def free_run_length(self) -> int:
        """Long enough to show the slow dynamics, and short enough for several runs."""
        slow = min(
            max(4 * correlation_time(self.y - self.y.mean(axis=0)), _USUAL_RUN), _LONGEST_RUN
        )
        length = max(min(slow, len(self) // _BLOCKS, self.typical_length // 2), 2)
        return int(min(_RUN_LENGTHS, key=lambda rung: abs(np.log(rung / length))))

    def cut_into(self, length: int, stride: int) -> tuple["Samples", Indices]:
        """Runs of `length` rows, which may overlap; and the rows that they took.

        They are laid from each recording's end, so that trimming its start moves none of them.
        """
        spare = self.ahead + 1 - length
        starts = np.flatnonzero(np.where(spare >= 0, spare % stride == 0, self.behind == 0))
        counts = [np.arange(min(length, self.ahead[start] + 1)) for start in starts]
        behind, ahead = np.concatenate(counts), np.concatenate([c[::-1] for c in counts])
        rows = np.repeat(starts, list(map(len, counts))) + behind
        signals = {kind: signal[rows] for kind, signal in self.signals.items()}
        return Samples(signals, behind, ahead, self.missing[rows]), rows

    def last_move(self) -> int:
        """How far into a recording every input is still changing."""
        moves = (np.diff(self.inputs, axis=0) != 0) * self.behind[1:, None]
        last = moves.max(axis=0, initial=0)
        return int(last[last > 0].min(initial=self.behind.max()))

    def rows(self, past: int, most: int) -> Indices:
        """Up to `most` rows that have `past` samples behind them."""
        usable = np.flatnonzero(self.behind >= past)
        if len(usable) <= most:
            return usable
        # At random, since an even spacing could fall in step with a held or periodic input.
        return np.sort(np.random.default_rng(0).choice(usable, most, replace=False))

    def columns(self, expression: Expression, rows: Indices, shifts: ArrayLike) -> Array:
        """The expression at each of `rows`, each of `shifts` samples earlier."""
        index = rows[:, None] - np.asarray(shifts, dtype=np.intp)
        values = evaluate(expression, lambda v: self.signals[v.kind][index + v.shift, v.index])
        return np.broadcast_to(values, index.shape)


def _evenly(items: Indices, most: int) -> Indices:
    return items[np.arange(most) * len(items) // most] if len(items) > most else items


def thinned(recordings: list[Recording], most: int) -> list[Recording]:
    """Whole recordings if they are short enough, or else pieces from all over them."""
    total = sum(map(len, recordings))
    if total <= most:
        return recordings
    pieces = list(blocks(recordings, rows=_PIECE))
    return [pieces[i] for i in _evenly(np.arange(len(pieces)), len(pieces) * most // total + 1)]


def correlation_time(signals: Array) -> int:
    """Samples until the slowest column's autocorrelation first falls to a half."""
    power = np.abs(np.fft.rfft(signals, 2 * len(signals), axis=0)) ** 2
    correlation = np.fft.irfft(power, axis=0)[: len(signals) + 1]
    return max(int(np.argmax(correlation <= correlation[0] / 2, axis=0).max()), 1)
