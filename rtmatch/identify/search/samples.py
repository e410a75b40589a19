"""A bounded share of the recordings, laid end to end and labelled for cross-validation."""

from collections.abc import Iterable, Sequence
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
_BLOCKS = 12  # dealt to the folds in turn, so that each fold sees early and late samples
_MOST_SAMPLES = 100_000
_MOST_VALUES = 2_000_000
_PIECE = 2500


@dataclass(frozen=True, eq=False)
class Windows:
    """Stretches to simulate, each from the measured samples before it."""

    starts: Indices
    horizon: int


@dataclass(frozen=True, eq=False)
class Samples:
    """Signals by kind (y, p, and u or h), and how far each row's recording runs either way."""

    signals: dict[str, Array]
    behind: Indices
    ahead: Indices

    @classmethod
    def gather(cls, basis: Basis, recordings: Sequence[Recording]) -> "Samples":
        most = min(_MOST_SAMPLES, _MOST_VALUES // (basis.nu + basis.ny + basis.n_p))
        unmapped = max(map(depth, basis.h), default=0)
        pieces = thinned([each for each in recordings if len(each) > unmapped], most)
        signals = {
            basis.input_kind: np.vstack([basis.map_inputs(each.u)[unmapped:] for each in pieces]),
            "y": np.vstack([each.y[unmapped:] for each in pieces]),
            "p": np.vstack([each.p[unmapped:] for each in pieces]),
        }
        return cls._of(signals, [len(each) - unmapped for each in pieces])

    @classmethod
    def _of(cls, signals: dict[str, Array], lengths: Iterable[int]) -> "Samples":
        counts = [np.arange(length) for length in lengths]
        return cls(signals, np.concatenate(counts), np.concatenate([c[::-1] for c in counts]))

    def __len__(self) -> int:
        return len(self.behind)

    @property
    def y(self) -> Array:
        return self.signals["y"]

    @property
    def inputs(self) -> Array:
        """What the plant is affine in: h(u) where there is a map, or else u."""
        return self.signals["h" if "h" in self.signals else "u"]

    @cached_property
    def y_scale(self) -> Array:
        """A positive size for each output, also for one that never moved."""
        spread, size = self.y.std(axis=0), np.abs(self.y).max(axis=0)
        return np.where(spread > 1e-12 * size, spread, np.where(size > 0, size, 1.0))

    @cached_property
    def fold(self) -> Indices:
        """The fold that holds each row out."""
        return np.arange(len(self)) * _BLOCKS // len(self) % FOLDS

    @property
    def typical_length(self) -> int:
        """The length of the recording that the median sample lies in."""
        return int(np.median(self.behind + self.ahead)) + 1

    def last_move(self) -> int:
        """How far into a recording every input is still changing."""
        moves = (np.diff(self.inputs, axis=0) != 0) * self.behind[1:, None]
        last = moves.max(axis=0, initial=0)
        return int(last[last > 0].min(initial=self.behind.max()))

    def padded(self, rows: int) -> "Samples":
        """These samples, with each recording's first row held for `rows` more before it."""
        index = np.repeat(np.arange(len(self)), 1 + rows * (self.behind == 0))
        lengths = (self.ahead + 1 + rows)[self.behind == 0]
        return self._of({kind: signal[index] for kind, signal in self.signals.items()}, lengths)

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

    def windows(self, past: int, horizon: int, steps: int, overlap: int = 8) -> Windows:
        """Windows of about `steps` samples in all, with up to `overlap` over any one sample."""
        usable = self.behind >= past
        crowding = min(overlap, max(1, steps // max(1, int(usable.sum()))))
        starts = np.flatnonzero(usable & ((self.behind - past) % -(-horizon // crowding) == 0))
        return Windows(_evenly(starts, max(_BLOCKS, steps // horizon)), horizon)


def _evenly(items: Indices, most: int) -> Indices:
    return items[np.arange(most) * len(items) // most] if len(items) > most else items


def thinned(recordings: list[Recording], most: int) -> list[Recording]:
    """Whole recordings if they are short enough, or else pieces from all over them."""
    total = sum(map(len, recordings))
    if total <= most:
        return recordings
    pieces = list(blocks(recordings, rows=_PIECE))
    return [pieces[i] for i in _evenly(np.arange(len(pieces)), len(pieces) * most // total + 1)]
