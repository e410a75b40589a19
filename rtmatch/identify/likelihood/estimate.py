"""The parameters of a noisy plant, as the likelihood sees them."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from rtmatch.identify.likelihood.curve import Curve
from rtmatch.model.predictor import Regressor, slopes_of
from rtmatch.signals import Array
from rtmatch.terms.expression import Variable

SENSOR, EQUATION, DRIFT = range(3)


@dataclass(frozen=True, eq=False)
class Estimate:
    regressors: tuple[Regressor, ...]
    coefficients: Array
    noise: Array  # (outputs, 3): the logarithms of the SENSOR, EQUATION and DRIFT variances
    curves: Mapping[Variable, Curve] = field(default_factory=dict)
    variances: Array = field(default_factory=lambda: np.array([np.inf]))  # of the innovations

    @property
    def vector(self) -> Array:
        shapes = (curve.shape for curve in self.curves.values())
        return np.concatenate([self.coefficients, *shapes, self.noise.ravel()])

    def at(self, vector: Array) -> "Estimate":
        curves, end = {}, len(self.coefficients)
        for signal, curve in self.curves.items():
            curves[signal] = replace(curve, shape=vector[end : (end := end + len(curve.shape))])
        coefficients = vector[: len(self.coefficients)]
        return Estimate(self.regressors, coefficients, vector[end:].reshape(-1, 3), curves)

    def with_laws(self, laws: Mapping[Regressor, float]) -> "Estimate":
        return Estimate(tuple(laws), np.array(list(laws.values())), self.noise, self.curves)

    def with_curve(self, signal: Variable, curve: Curve | None) -> "Estimate":
        curves = {key: each for key, each in {**self.curves, signal: curve}.items() if each}
        return Estimate(self.regressors, self.coefficients, self.noise, curves)

    @property
    def laws(self) -> dict[Regressor, float]:
        return dict(zip(self.regressors, self.coefficients.tolist(), strict=True))

    @property
    def states(self) -> int:
        """How many past outputs the laws read."""
        read = sorted({v for each in self.regressors for v in slopes_of(each) if v.kind == "y"})
        return sum({v.index: -v.shift for v in reversed(read)}.values())

    @property
    def structure(self) -> tuple[object, ...]:
        """Equal for estimates that differ in their values alone."""
        degrees = frozenset((signal, len(curve.shape)) for signal, curve in self.curves.items())
        return frozenset(self.regressors), degrees


def joined(estimates: Iterable[Estimate]) -> Estimate:
    """Estimates of separate outputs as one. Only an estimate of all outputs can have curves."""
    parts = list(estimates)
    if len(parts) == 1:
        return parts[0]
    regressors = tuple(regressor for part in parts for regressor in part.regressors)
    coefficients = np.concatenate([part.coefficients for part in parts])
    noise, variances = np.vstack([part.noise for part in parts]), [part.variances for part in parts]
    return Estimate(regressors, coefficients, noise, variances=np.concatenate(variances))
