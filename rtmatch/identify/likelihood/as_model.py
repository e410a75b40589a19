"""From estimates to the model that users get."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from rtmatch.identify.likelihood.estimate import Estimate
from rtmatch.model.model import Model
from rtmatch.model.narx import NoiseModel, OutputMap, Range
from rtmatch.signals import Array
from rtmatch.terms.basis import Basis, evaluate_rows
from rtmatch.terms.expression import Expression, Variable, substitute


def as_model(blank: Model, estimate: Estimate, y: Array) -> Model:
    """`blank` gives the given terms, the ranges and the least lag, and `y` the recorded outputs.

    The estimate holds every output, in order.
    """
    given = blank.basis
    found = [r.channel for r in estimate.regressors if r.channel not in given.channels]
    basis = replace(given, terms=(*given.terms, *dict.fromkeys(found)))
    lag = max([blank.lag, *(regressor.shift for regressor in estimate.regressors)])
    coefficients = np.zeros((basis.ny, lag + 1, basis.width))
    column = {channel: index for index, channel in enumerate(basis.channels)}
    for regressor, value in estimate.laws.items():
        coefficients[regressor.output, regressor.shift, column[regressor.channel]] = value
    return replace(
        blank,
        basis=_behind_input_curves(basis, estimate),
        coefficients=coefficients,
        noise=np.sqrt(estimate.variances),
        noise_model=NoiseModel(*np.exp(estimate.noise / 2).T.copy()),
        output_map=_output_map(estimate, y),
    )


def _behind_input_curves(basis: Basis, estimate: Estimate) -> Basis:
    if not any(signal.kind == "u" for signal in estimate.curves):
        return basis
    h, h_inverse = _formulas(
        estimate, [(Variable("u", i), Variable("h", i)) for i in range(basis.nu)]
    )
    terms = (
        substitute(t, lambda v: replace(v, kind="h") if v.kind == "u" else v) for t in basis.terms
    )
    return replace(basis, terms=tuple(terms), h=h, h_inverse=h_inverse)


def _output_map(estimate: Estimate, y: Array) -> OutputMap | None:
    if not any(signal.kind == "y" for signal in estimate.curves):
        return None
    forward, inverse = _formulas(estimate, [(Variable("y", j),) * 2 for j in range(y.shape[1])])
    return OutputMap(forward, inverse, Range.of([evaluate_rows(forward, {"y": y})]))


def _formulas(
    estimate: Estimate, signals: Sequence[tuple[Variable, ...]]
) -> tuple[tuple[Expression, ...], tuple[Expression, ...]]:
    """Each signal's curve and its inverse. A signal without one passes as it is."""
    pairs = [
        estimate.curves[before].formulas(before, after)
        if before in estimate.curves
        else (before, after)
        for before, after in signals
    ]
    return tuple(pair[0] for pair in pairs), tuple(pair[1] for pair in pairs)
