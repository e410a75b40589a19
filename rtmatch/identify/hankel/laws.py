"""From recordings and a basis to a plant's laws."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from rtmatch.errors import RtmatchError
from rtmatch.identify.hankel.diagnosis import diagnose, singular_values
from rtmatch.identify.hankel.exact import exact_law, rounding_error
from rtmatch.identify.hankel.factor import Factor, count_windows, factorise
from rtmatch.identify.hankel.regression import Solution, regress
from rtmatch.model.model import Model
from rtmatch.model.narx import Range
from rtmatch.model.recording import Recording, ranges_of, spread_blocks
from rtmatch.terms.basis import Basis

# Past this growth of an output, its last samples drown what the first ones say.
_RUNAWAY = 1e3
_LONG_LAG, _MOST_COLUMNS, _MOST_WINDOWS = 64, 200, 10_000  # these bound a review's cost
_FAR_WORSE = 2.0
_NEGLIGIBLE = 0.03  # a one-step error this small beside the inputs' effect does no harm


def fit_laws(basis: Basis, recordings: Sequence[Recording], lag: int) -> Model:
    """Fit y(t) = sum_k coefficients[:, k] @ w(t - k): exactly, or else by least squares.

    Never warns: see `findings["rank"]`.
    """
    factor, found = _search_exact(basis, recordings, lag)
    laws = [law or _least_squares(factor, output) for output, law in enumerate(found)]
    ranges = ranges_of(recordings)
    noise = np.array([law.residual for law in laws]) / np.sqrt(factor.rows)
    if all(found):
        factor, laws = _undo_runaway(factor, laws, recordings, ranges[1])
    coefficients = np.pad(factor.coefficients(laws), ((0, 0), (0, lag - factor.lag), (0, 0)))
    findings = {"rank": diagnose(factor, laws, all(found))}
    model = Model(basis, coefficients, noise, *ranges)
    return replace(model, singular_values=singular_values(factor), findings=findings)


def doubts_on_lag(model: Model, plain: Model, recordings: Sequence[Recording]) -> list[str]:
    """What a much longer lag says of a model whose lag was given, and of its `plain` regression."""
    basis = model.basis
    for lag in range(min(_LONG_LAG, _MOST_COLUMNS // basis.width - 1), model.lag, -1):
        if 4 * (lag + 1) * basis.width <= count_windows(basis, recordings, lag):
            parts = spread_blocks(recordings, lag + basis.depth, 2000, _MOST_WINDOWS)
            longer = factorise(basis, parts, lag)
            return [doubt for j in range(basis.ny) if (doubt := _doubt(model, plain, longer, j))]
    return []


def _doubt(model: Model, plain: Model, longer: Factor, output: int) -> str | None:
    name, error = model.names.outputs[output], model.noise[output]
    least = longer.standard_error(_least_squares(longer, output))
    negligible = _NEGLIGIBLE * longer.residual_without_inputs(output) / np.sqrt(longer.rows)
    if not (error > _FAR_WORSE * least and plain.noise[output] > _FAR_WORSE * least + negligible):
        return None
    exact = exact_law(longer, output)
    if exact and (enough := longer.shifts[exact.columns].max(initial=0)) > model.lag:
        return f"the lag is too short: {name} has an exact law at lag {enough}; use that"
    return (
        f"a longer lag predicts {name} {error / max(least, 1e-300):.3g} times as well as lag "
        f"{model.lag}: the lag is too short or a term is missing; raise the lag, or add terms"
    )


def _least_squares(factor: Factor, output: int) -> Solution:
    return regress(factor.matrix, factor.regressors, factor.target(output))


def _search_exact(
    basis: Basis, recordings: Sequence[Recording], lag: int
) -> tuple[Factor, list[Solution | None]]:
    """Factorise, and find the exact laws. Short data serve only if exact at a lag that they fit."""

    def spare_windows(lag: int) -> int:
        return count_windows(basis, recordings, lag) - int(basis.allowed(lag).sum())

    supported = next((trial for trial in range(lag, 0, -1) if spare_windows(trial) > 0), 0)
    for trial in sorted({supported, min(supported + 1, lag), lag}):
        if count_windows(basis, recordings, trial) > 1:
            factor = factorise(basis, recordings, trial)
            exact = [exact_law(factor, output) for output in range(basis.ny)]
            if all(exact) or (trial == lag and spare_windows(lag) > 0):
                return factor, exact
    unknowns = int(basis.allowed(lag).sum())
    raise RtmatchError(
        f"too little data: {sum(map(len, recordings))} samples give "
        f"{count_windows(basis, recordings, lag)} equations for {unknowns} unknowns an output at "
        f"lag {lag}. Record at least {unknowns + lag + basis.depth + 1} samples in one run "
        "(ten times that if they are noisy), lower the lag, or use fewer terms"
    )


def _undo_runaway(
    factor: Factor, laws: list[Solution], recordings: Sequence[Recording], y_range: Range
) -> tuple[Factor, list[Solution]]:
    """Fit an unstable plant's exact open-loop run again, with every window at the same size."""
    start = max(recordings, key=len).y[: 2 * factor.lag + factor.basis.depth + 4]
    peak = np.maximum(-y_range.low, y_range.high)
    ceiling = np.where(start.any(axis=0), np.abs(start).max(axis=0), np.inf)
    if (peak < _RUNAWAY * ceiling).all():
        return factor, laws
    levelled = factorise(factor.basis, recordings, factor.lag, ceiling)
    better = []
    for output, rough in enumerate(laws):
        law, target = exact_law(levelled, output), factor.target(output)
        if law is None:
            return factor, laws
        error = np.linalg.norm(factor.matrix[:, law.columns] @ law.weights - target)
        if error > 10 * max(rough.residual, rounding_error(factor.matrix, law, target)):
            return factor, laws
        better.append(law)
    return levelled, better
