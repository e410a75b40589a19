"""A fitted plant as plain data: NARX laws, a noise model, and what the recording covered."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from rtmatch.signals import Array
from rtmatch.terms.basis import Basis, Names, evaluate_rows
from rtmatch.terms.expression import Expression, variables

_EXACT = 1e-9  # residual, as a share of an output's size, that counts as rounding


@dataclass(frozen=True, eq=False)
class Range:
    """What a recording covered, channel by channel."""

    low: Array
    high: Array
    mean: Array
    std: Array

    @classmethod
    def of(cls, signals: Sequence[Array]) -> Self:
        """Of several (T, channels) pieces, taken together."""
        samples = sum(map(len, signals))
        mean = np.sum([signal.sum(axis=0) for signal in signals], axis=0) / samples
        squares = np.sum([((signal - mean) ** 2).sum(axis=0) for signal in signals], axis=0)
        low = np.min([signal.min(axis=0) for signal in signals], axis=0)
        high = np.max([signal.max(axis=0) for signal in signals], axis=0)
        return cls(low, high, mean, np.sqrt(squares / samples))

    @property
    def scale(self) -> Array:
        """A positive size for each channel, also for one that never moved."""
        fallback = np.where(self.mean != 0, np.abs(self.mean), 1.0)
        return np.where(self.std > 1e-12 * np.abs(self.mean), self.std, fallback)


@dataclass(frozen=True, eq=False)
class NoiseModel:
    """Standard deviations, one an output, of three independent white noises.

    With x the noise-free outputs and f the laws:

        x(t) = f(past x, u and p) + d(t) + equation noise
        d(t) = d(t - 1) + drift noise
        y(t) = x(t) + sensor noise

    Behind an output map, x, d and their noises are in z, and the sensor's noise stays in y.
    """

    sensor: Array
    equation: Array
    drift: Array


@dataclass(frozen=True, eq=False)
class OutputMap:
    """A monotone curve for each output. The laws hold in z = forward(y), not in y.

    Both formulas of channel j read Variable("y", j) alone: in `inverse` that stands for z.
    """

    forward: tuple[Expression, ...]
    inverse: tuple[Expression, ...]
    z_range: Range

    def to_z(self, y: Array) -> Array:
        return evaluate_rows(self.forward, {"y": y})

    def to_y(self, z: Array) -> Array:
        return evaluate_rows(self.inverse, {"y": z})


@dataclass(frozen=True, eq=False, repr=False)
class Narx:
    """The laws y(t) = sum_k coefficients[:, k] @ w(t - k), with w = (h(u), y, u_nl)."""

    basis: Basis
    coefficients: Array  # (ny, lag + 1, basis.width)
    noise: Array  # RMS error of each output's one-step prediction
    u_range: Range
    y_range: Range
    p_range: Range
    sample_time: float | None = None
    singular_values: Array = field(default_factory=lambda: np.empty(0))
    findings: dict[str, Any] = field(default_factory=dict)
    noise_model: NoiseModel | None = None  # None for exact laws, and in files of version 1
    output_map: OutputMap | None = None
    angles: tuple[float, ...] = ()  # each output's full turn, or 0; empty if none is an angle

    @property
    def nu(self) -> int:
        return self.basis.nu

    @property
    def ny(self) -> int:
        return self.basis.ny

    @property
    def n_p(self) -> int:
        return self.basis.n_p

    @property
    def names(self) -> Names:
        return self.basis.names

    @property
    def feedthrough(self) -> bool:
        return self.basis.feedthrough

    @property
    def lag(self) -> int:
        return int(self.coefficients.shape[1]) - 1

    @property
    def terms(self) -> list[str]:
        return [self.basis.text(term) for term in self.basis.terms]

    @property
    def past(self) -> int:
        """How many initial rows `simulate` and `match` need."""
        _, shifts, columns = np.nonzero(self.coefficients)
        return int((shifts + np.array(self.basis.depths)[columns]).max(initial=1))

    @property
    def order(self) -> int:
        """How many samples of the outputs' past the laws read."""
        _, shifts, columns = np.nonzero(self.coefficients)
        reads = [[-v.shift for v in variables(c) if v.kind == "y"] for c in self.basis.channels]
        return max(
            [0, *(int(k) + max(reads[c]) for k, c in zip(shifts, columns, strict=True) if reads[c])]
        )

    @property
    def exact(self) -> bool:
        """Whether the laws hold on the recording to rounding error."""
        return bool((self.noise <= _EXACT * np.hypot(self.y_range.mean, self.y_range.std)).all())

    def behind_output_map(self) -> Self:
        """The same plant with z as its outputs. The map's typical slope scales the noise."""
        if self.output_map is None:
            return self
        z_range, noise = self.output_map.z_range, self.noise_model
        slope = z_range.scale / self.y_range.scale
        return replace(
            self,
            y_range=z_range,
            noise=slope * self.noise,
            noise_model=noise and replace(noise, sensor=slope * noise.sensor),
            output_map=None,
        )
