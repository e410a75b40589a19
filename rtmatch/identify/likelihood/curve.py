"""A monotone, piecewise-linear curve on one signal: a valve's or a sensor's characteristic."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.polynomial.legendre import legvander

from rtmatch.signals import Array
from rtmatch.terms.expression import Expression, Variable, call

SEGMENTS = 20
_CENTRES = np.linspace(-1, 1, 2 * SEGMENTS + 1)[1::2]


@dataclass(frozen=True, eq=False)
class Curve:
    """The logarithm of its slope is a Legendre series, so every `shape` gives a monotone curve.

    It leaves `low` and `high` where they are, and goes straight on beyond them.
    """

    low: float
    high: float
    shape: Array

    def with_degree(self, degree: int) -> "Curve":
        return replace(self, shape=np.r_[self.shape, np.zeros(degree)][:degree])

    @cached_property
    def slopes(self) -> Array:
        slopes = np.exp(np.clip(self._series @ self.shape, -20, 20))
        return slopes / slopes.mean()

    def __call__(self, signal: Array) -> Array:
        segment, into = self._locate(signal)
        return self._values[segment] + self.slopes[segment] * into

    def slope_at(self, signal: Array) -> Array:
        return self.slopes[self._locate(signal)[0]]

    def derivatives(self, signal: Array) -> tuple[Array, Array]:
        """Those of the value and of the slope's logarithm along `shape`, each (T, degree)."""
        segment, into = self._locate(signal)
        of_log = self._series - self.slopes @ self._series / SEGMENTS
        of_slope = self.slopes[:, None] * of_log
        of_knot = self._width * (np.cumsum(of_slope, axis=0) - of_slope)
        return of_knot[segment] + into[:, None] * of_slope[segment], of_log[segment]

    def formulas(self, argument: Variable, result: Variable) -> tuple[Expression, Expression]:
        """The curve in `argument`, and its inverse in `result`."""
        knots = self.low + self._width * np.arange(SEGMENTS)
        return _hinges(argument, knots, self.slopes), _hinges(result, self._values, 1 / self.slopes)

    @cached_property
    def _series(self) -> Array:
        return np.asarray(legvander(_CENTRES, len(self.shape))[:, 1:], float)

    @property
    def _width(self) -> float:
        return (self.high - self.low) / SEGMENTS

    @cached_property
    def _values(self) -> Array:
        return self.low + self._width * (np.cumsum(self.slopes) - self.slopes)

    def _locate(self, signal: Array) -> tuple[np.ndarray, Array]:
        segment = np.clip((signal - self.low) / self._width, 0, SEGMENTS - 1).astype(np.intp)
        return segment, signal - self.low - self._width * segment


def _hinges(variable: Variable, knots: Array, slopes: Array) -> Expression:
    """The broken line that passes through (knots[0], knots[0]), with `slopes` from each knot on."""
    first = float(knots[0])
    line = call("add", first, call("multiply", float(slopes[0]), call("subtract", variable, first)))
    for knot, bend in zip(knots[1:].tolist(), np.diff(slopes).tolist(), strict=True):
        line = call(
            "add", line, call("multiply", bend, call("max", call("subtract", variable, knot), 0))
        )
    return line
