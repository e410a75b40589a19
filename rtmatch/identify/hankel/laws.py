"""From recordings and a basis to a plant's laws."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from rtmatch.errors import RtmatchError
from rtmatch.identify.hankel.diagnosis import diagnose, singular_values
from rtmatch.identify.hankel.exact import exact_law, rounding_error
from rtmatch.identify.hankel.factor import Factor, count_windows, factorise
from rtmatch.identify.hankel.longer_lag import review_lag
from rtmatch.identify.hankel.noisy import noisy_law
from rtmatch.identify.hankel.regression import Solution
from rtmatch.identify.hankel.spare_lag import steadied_laws
from rtmatch.model.model import Model
from rtmatch.model.narx import Range
from rtmatch.model.recording import Recording, blocks
from rtmatch.signals import Array
from rtmatch.terms.basis import Basis

# Past this growth of an output, its last samples drown what the first ones say.
_RUNAWAY = 1e3


def fit_laws(basis: Basis, recordings: Sequence[Recording], lag: int, review: bool = True) -> Model:
    """Fit y(t) = sum_k coefficients[:, k] @ w(t - k). Never warns: see `findings["rank"]`.

    `review` checks inexact laws on free runs and against a longer lag, which takes a second pass.
    """
    factor, found = _search_exact(basis, recordings, lag)
    laws = [law or noisy_law(factor, output) for output, law in enumerate(found)]
    u_range, y_range, p_range = (_range(recordings, name) for name in "uyp")

    def assemble(laws: list[Solution]) -> Model:
        coefficients = np.pad(factor.coefficients(laws), ((0, 0), (0, lag - factor.lag), (0, 0)))
        noise = np.array([law.residual for law in laws]) / np.sqrt(factor.rows)
        return Model(basis, coefficients, noise, u_range, y_range, p_range)

    model, exact, doubts = assemble(laws), all(found), list[str]()
    if review and (steadied := steadied_laws(model, factor, recordings)):
        laws, exact = steadied, False
        model = assemble(laws)
    elif exact:
        factor, laws = _undo_runaway(factor, laws, recordings, y_range)
        model = replace(assemble(laws), noise=model.noise)
    elif review:
        laws, doubts = review_lag(model, factor, recordings, laws)
        model = assemble(laws)

    rank = diagnose(factor, laws, exact)
    rank["doubts"] = rank["doubts"] or doubts  # an offset or a poor input also mimics a short lag
    return replace(model, singular_values=singular_values(factor), findings={"rank": rank})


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


def _range(recordings: Sequence[Recording], name: str) -> Range:
    signals: list[Array] = [getattr(block, name) for block in blocks(recordings)]
    samples = sum(map(len, signals))
    mean = np.sum([signal.sum(axis=0) for signal in signals], axis=0) / samples
    squares = np.sum([((signal - mean) ** 2).sum(axis=0) for signal in signals], axis=0)
    low = np.min([signal.min(axis=0) for signal in signals], axis=0)
    high = np.max([signal.max(axis=0) for signal in signals], axis=0)
    return Range(low, high, mean, np.sqrt(squares / samples))
