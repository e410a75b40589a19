"""What a much longer lag says of inexact laws: that noise has blurred them, or the lag is short."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from rtmatch.identify.hankel.common_factor import short_law, with_observer
from rtmatch.identify.hankel.exact import exact_law
from rtmatch.identify.hankel.factor import Factor, count_windows, factorise
from rtmatch.identify.hankel.noisy import input_ridge, noisy_law
from rtmatch.identify.hankel.regression import Solution
from rtmatch.identify.hankel.trial_runs import run_errors
from rtmatch.model.model import Model
from rtmatch.model.recording import Recording, spread_blocks

_LONG_LAG = 64
_LEAST_EXTRA = 6
_WINDOWS_A_COLUMN = 4
# These bound the cost, whatever the recording's length.
_MOST_COLUMNS = 300
_MOST_WINDOWS = 20_000
_BLOCK_WINDOWS = 2_000
_HIGHEST_ORDER = 6

_NEGLIGIBLE = 0.03  # a one-step error this small beside the inputs' effect does no harm
# Ratios of errors.
_AS_GOOD = 1.03
_WORSE = 1.1
_FAR_WORSE = 2.0
# Where the cause is not sensor noise, a correction gains little in a free run and can harm a loop.
_WORTHWHILE = 0.6
_SHORT_RUN, _LONG_RUN = 100, 1000


def review_lag(
    model: Model, factor: Factor, recordings: Sequence[Recording], laws: list[Solution]
) -> tuple[list[Solution], list[str]]:
    """Return the laws of `model`, sharpened where the data allow, and doubts about the lag."""
    inexact = [
        output
        for output, law in enumerate(laws)
        if law.residual > _NEGLIGIBLE * factor.residual_without_inputs(output)
    ]
    longer = _longer_factor(factor, recordings) if inexact else None
    if longer is None:
        return laws, []
    best = {output: noisy_law(longer, output) for output in inexact}
    found = {o: law for o in inexact if (law := _shortest_law(longer, o, best[o], factor.lag))}

    def observed(at: Factor, outputs: list[int]) -> list[Solution]:
        return [
            with_observer(at, o, found[o]) if o in outputs else law for o, law in enumerate(laws)
        ]

    def run_ratio(at: Factor, outputs: list[int], length: int) -> float:
        """The free-run error of G K at a factor's lag, over that of `model`."""
        rival = replace(model, coefficients=at.coefficients(observed(at, outputs)))
        new, old = run_errors([rival, model], recordings, length)[:, outputs]
        with np.errstate(all="ignore"):
            return float(np.exp(np.log(new / old).mean()))

    # G K must remove a clear bias, or fit as well with fewer unknowns. Its long form has the same
    # dynamics, and starts a short run from less noise.
    taken = list(found)
    if taken and not run_ratio(longer, taken, _SHORT_RUN) < _WORTHWHILE:
        rivals = observed(factor, taken)
        taken = [o for o in taken if _akaike(factor, rivals[o]) < _akaike(factor, laws[o])]
    # A long G also soaks up drift, which leaves K's slow dynamics loose. Long runs show that.
    if taken and not run_ratio(factor, taken, _LONG_RUN) < _AS_GOOD:
        taken = []
    doubts = [_doubt(longer, o, laws[o], best[o], factor.lag) for o in inexact if o not in taken]
    return observed(factor, taken), [doubt for doubt in doubts if doubt]


def _longer_factor(factor: Factor, recordings: Sequence[Recording]) -> Factor | None:
    """Its first columns stand for the same samples as those of `factor`."""
    basis = factor.basis
    longest = min(_LONG_LAG, _MOST_COLUMNS // basis.width - 1)
    for lag in range(longest, factor.lag + _LEAST_EXTRA - 1, -1):
        if _WINDOWS_A_COLUMN * (lag + 1) * basis.width <= count_windows(basis, recordings, lag):
            parts = spread_blocks(recordings, lag + basis.depth, _BLOCK_WINDOWS, _MOST_WINDOWS)
            return factorise(basis, parts, lag)
    return None


def _shortest_law(longer: Factor, output: int, best: Solution, lag: int) -> Solution | None:
    """Return the shortest K for which G K predicts as well as a free long law does, if any.

    A longer K would hold a factor that the data do not fix, and which may be unstable.
    """
    ridge = input_ridge(longer, output, best.residual)
    for order in range(1, min(lag, _HIGHEST_ORDER) + 1):
        columns = best.columns[longer.shifts[best.columns] <= order]
        if longer.holds_input[columns].any():
            short = short_law(longer, output, columns, ridge)
            if longer.standard_error(short) <= _AS_GOOD * longer.standard_error(best):
                return short
    return None


def _akaike(factor: Factor, law: Solution) -> float:
    """The residual, with a charge for each unknown."""
    return float(law.residual * np.exp(law.rank / factor.rows))


def _doubt(longer: Factor, output: int, law: Solution, best: Solution, lag: int) -> str | None:
    name = longer.basis.names.outputs[output]
    rest = np.linalg.norm(longer.matrix[:, law.columns] @ law.weights - longer.target(output))
    error, least = rest / np.sqrt(longer.rows), longer.standard_error(best)
    if error > _WORSE * least and (exact := exact_law(longer, output)):
        enough = longer.shifts[exact.columns].max(initial=0)
        if enough > lag:
            return f"the lag is too short: {name} has an exact law at lag {enough}; use that"
    if error > _FAR_WORSE * least > 0:
        return (
            f"a longer lag predicts {name} {error / least:.1f} times as well as lag {lag}: "
            "the lag is too short or a term is missing; raise the lag, or add terms"
        )
    return None
