"""How far a linear loop is from instability."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from rtmatch.control.tuning.loop import Response, largest_gain
from rtmatch.control.tuning.regulator import MARGINAL
from rtmatch.signals import Array


@dataclass(frozen=True)
class Margins:
    """Of the linearised loop, with the estimator in it, broken at the plant's input.

    With several inputs, the peaks are of singular values, and the other margins hold for one
    input at a time. An unstable loop has infinite peaks and no margins.

    Attributes:
        radius: The magnitude of the largest closed-loop pole.
        sensitivity, complementary_sensitivity: Their peaks over frequency, Ms and Mt.
        gain, gain_reduction: The loop is stable with its gain times any factor between these two.
        phase: In degrees.
        delay: The added dead time that the loop stands, in samples.
    """

    radius: float
    sensitivity: float = np.inf
    complementary_sensitivity: float = np.inf
    gain: float = 1.0
    gain_reduction: float = 1.0
    phase: float = 0.0
    delay: float = 0.0

    @property
    def stable(self) -> bool:
        return self.radius <= MARGINAL

    @classmethod
    def worst(cls, several: Iterable["Margins"]) -> "Margins":
        """Each figure at its worst."""
        columns = zip(*(vars(margins).values() for margins in several), strict=True)
        picks = max, max, max, min, max, min, min
        return cls(*(pick(column) for pick, column in zip(picks, columns, strict=True)))


def margins_of(sensitivity: Response, at: Array, radius: float) -> Margins:
    """From the sensitivity, (frequencies, nu, nu), at frequencies that end at pi."""
    if not radius <= MARGINAL:
        return Margins(radius)
    complementary = np.eye(sensitivity.shape[-1]) - sensitivity
    ms, mt = (float(np.nanmax(largest_gain(r))) for r in (sensitivity, complementary))
    loops = np.diagonal(complementary, axis1=1, axis2=2).T
    return Margins.worst(Margins(radius, ms, mt, *_one_loop(t, at)) for t in loops)


def _one_loop(t: Response, at: Array) -> tuple[float, float, float, float]:
    """The loop gain L = T / (1 - T) is real where T is, and has magnitude 1 where Re T = 1/2."""
    real = np.r_[_where_zero(t.imag, t.real), t[-1].real]
    factors = 1 - 1 / real[real != 0]
    crossing = 0.5 + 1j * _where_zero(t.real - 0.5, t.imag)
    lag = np.angle(-crossing / (1 - crossing))
    delays = np.mod(lag, 2 * np.pi) / _where_zero(t.real - 0.5, at)
    return (
        float(factors[factors > 1].min(initial=np.inf)),
        float(factors[factors < 1].max(initial=0.0)),
        float(np.degrees(np.abs(lag).min(initial=np.pi))),
        float(delays.min(initial=np.inf)),
    )


def _where_zero(signal: Array, values: Array) -> Array:
    """`values`, interpolated at each change of sign in `signal`."""
    i = np.flatnonzero(signal[:-1] * signal[1:] < 0)
    return values[i] + (values[i + 1] - values[i]) * signal[i] / (signal[i] - signal[i + 1])
