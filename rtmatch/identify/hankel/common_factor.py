"""Laws as a short law K times a monic filter G of its residuals.

Shifts of a plant's law span every longer law, so a long law that is right without noise is G K.
G acts as the observer. A long one soaks up the sensor noise that biases a plain fit of K.
"""

import numpy as np
from scipy.optimize import least_squares

from rtmatch.identify.hankel.factor import Factor
from rtmatch.identify.hankel.regression import Indices, Solution, regress
from rtmatch.signals import Array

_ALTERNATIONS = 3
_EVALUATIONS = 30


def short_law(factor: Factor, output: int, columns: Indices, ridge: float) -> Solution:
    """Return K on `columns`, with the residual and rank of its best G K at the factor's lag.

    `ridge` acts on K's input coefficients, as a share of the filtered inputs' movement.
    """
    places = _places(factor, output, columns)
    shifted = factor.matrix[:, places]  # (row, tap of G, column of K)

    def split(unknowns: Array) -> tuple[Array, Array]:
        return np.r_[-1.0, unknowns[: len(columns)]], np.r_[1.0, unknowns[len(columns) :]]

    def residual(unknowns: Array) -> Array:
        law, observer = split(unknowns)
        return np.r_[shifted @ law @ observer, penalty @ law[1:]]

    def jacobian(unknowns: Array) -> Array:
        law, observer = split(unknowns)
        slopes = np.hstack([(observer @ shifted)[:, 1:], (shifted @ law)[:, 1:]])
        return np.vstack([slopes, np.pad(penalty, ((0, 0), (0, len(observer) - 1)))])

    # A low-pass start averages the noise out. From G = 1, the biased K is a local minimum.
    observer = np.sin(np.pi * np.arange(1, len(places) + 1) / (len(places) + 1))
    for _ in range(_ALTERNATIONS):
        filtered = observer @ shifted
        movement = np.linalg.norm(filtered[1:, 1:], axis=0)
        penalty = np.diag(ridge * movement)[factor.holds_input[columns]]
        law = np.r_[-1.0, _explain_first(filtered, penalty)]
        observer = np.r_[1.0, -_explain_first(shifted @ law)]
    start = np.r_[law[1:], observer[1:]]
    best = least_squares(
        residual, start, jacobian, method="lm", x_scale="jac", max_nfev=_EVALUATIONS
    ).x
    rest = float(np.linalg.norm(residual(best)[: len(factor.matrix)]))
    return Solution(columns, best[: len(columns)], rest, len(best))


def with_observer(factor: Factor, output: int, short: Solution) -> Solution:
    """Return G K with the best G that the factor's lag leaves room for."""
    places, law = _places(factor, output, short.columns), np.r_[-1.0, short.weights]
    observer = np.r_[1.0, -_explain_first(factor.matrix[:, places] @ law)]
    product = np.zeros(len(factor.shifts))
    np.add.at(product, places, np.outer(observer, law))
    columns = np.unique(places.ravel()[1:])
    rest = float(np.linalg.norm(factor.matrix @ product))
    return Solution(columns, product[columns], rest, len(law) + len(observer) - 2)


def _places(factor: Factor, output: int, columns: Indices) -> Indices:
    """Row k holds the columns of the output and then of K, k samples earlier."""
    first = np.r_[factor.column(factor.basis.nu + output), columns]
    taps = factor.lag - factor.shifts[first].max() + 1
    step = (len(factor.shifts) - 1) // (factor.lag + 1)
    return first + step * np.outer(np.arange(taps), first > 0)  # the constant has no shifts


def _explain_first(matrix: Array, penalty: Array | None = None) -> Array:
    return regress(matrix, np.arange(1, matrix.shape[1]), matrix[:, 0], penalty).weights
