"""The setpoints of an experiment under feedback."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from rtmatch.errors import RtmatchError
from rtmatch.logs.names import shorten
from rtmatch.references.reference import parse_reference
from rtmatch.signals import Array

HOLD = 50
# A level is approached through a lag of this share of its time. A step would kick the input to its
# limit, where an unstable plant is lost.
_APPROACH = 0.08
_NUMBER = r"\s*([-+]?(?:\d+(?:\.\d+)?|\.\d+)(?:e[-+]?\d+)?)\s*"
_RANGE = re.compile(rf"{_NUMBER}(?:(?::|\.\.|to){_NUMBER})?|\s*", re.IGNORECASE | re.ASCII)
_FORM = "write LOW:HIGH, such as 40:60, with ';' between outputs"


@dataclass(frozen=True)
class Setpoints:
    """A row for each sample. NaN stands for the output's first measurement."""

    levels: Array
    gain: float = 1.0  # the share of the way to a level that one sample covers
    files: tuple[Path, ...] = ()

    def __str__(self) -> str:
        ranges = zip(self.levels.min(0), self.levels.max(0), strict=True)
        return "; ".join(
            "where it starts"
            if math.isnan(low)
            else f"{low:.4g}" + f" to {high:.4g}" * (high > low)
            for low, high in ((float(low), float(high)) for low, high in ranges)
        )

    @property
    def moves(self) -> bool:
        return bool((np.ptp(self.levels, axis=0) > 0).any())


def plan_setpoints(
    text: str, outputs: Sequence[str], sample_time: float, samples: int, hold: int, seed: int
) -> Setpoints:
    """Read ranges, in which random levels last about `hold` samples, or else any reference."""
    ny, pieces = len(outputs), re.split("[;,]", text)
    found = [_RANGE.fullmatch(piece) for piece in pieces]
    if not all(found):
        if any(piece and piece[2] for piece in found):
            raise RtmatchError(f"--setpoints {shorten(text)} is not understood; {_FORM}")
        reference = parse_reference(text, ny, sample_time, names=outputs)
        return Setpoints(reference.rows(samples), files=reference.files)
    ends = np.array([[one[1] or "nan", one[2] or one[1] or "nan"] for one in found if one], float)
    if np.isinf(ends).any():
        raise RtmatchError(f"--setpoints {shorten(text)} is not finite; {_FORM}")
    gain = -math.expm1(-1 / (_APPROACH * hold))
    if ny == 1 and len(ends) > 1 and (ends[:, 0] == ends[:, 1]).all():
        if len(ends) > 2:  # levels to take in turn
            return Setpoints(ends[np.arange(samples) // hold % len(ends), :1], gain)
        ends = ends[:, :1].T
    if len(ends) not in (1, ny):
        raise RtmatchError(
            f"--setpoints has {len(ends)} parts, and the plant {ny} outputs; {_FORM}"
        )
    generator = np.random.default_rng([seed, 1])  # independent of the dither
    shares = np.column_stack([_random_levels(samples, hold, generator) for _ in range(ny)])
    low, high = np.sort(ends).T
    return Setpoints(np.clip(low + (high - low) * shares, low, high), gain)


def _random_levels(samples: int, hold: int, generator: np.random.Generator) -> Array:
    """Even levels from 0 to 1, shuffled. None is so short that a loop cannot begin to follow it."""
    shortest = (hold + 1) // 2
    lengths = generator.integers(shortest, hold + hold // 2 + 1, samples // shortest + 1)
    index = np.searchsorted(np.cumsum(lengths), np.arange(samples), side="right")
    levels = np.linspace(0, 1, index[-1] + 1) if index[-1] else np.array([0.5])
    return generator.permutation(levels)[index]
