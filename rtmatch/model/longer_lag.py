"""What a longer lag says of inexact laws: that sensor noise biased them, or the lag is short."""

from collections.abc import Sequence
from dataclasses import replace

from rtmatch.model.common_factor import short_law, with_observer
from rtmatch.model.exact import exact_law
from rtmatch.model.hankel import Factor, count_windows, factorise
from rtmatch.model.model import Model
from rtmatch.model.noisy import input_ridge, noisy_law
from rtmatch.model.recording import Recording
from rtmatch.model.regression import Solution
from rtmatch.model.trial_runs import run_errors

_LONG_LAG = 16
_LEAST_EXTRA = 6
_MOST_COLUMNS = 400  # keeps the second factorisation cheap
_WINDOWS_A_COLUMN = 4
# Ratios of one-step errors to that at the long lag.
_BIASED = 1.1
_AS_GOOD = 1.03
_FAR_WORSE = 2.0
# Where the cause is not sensor noise, a correction gains little in a free run and can harm a loop.
_WORTHWHILE = 0.6
_NEGLIGIBLE = 0.03  # a one-step error this small beside the inputs' effect does no harm


def review_lag(
    model: Model,
    factor: Factor,
    recordings: Sequence[Recording],
    laws: list[Solution],
) -> tuple[list[Solution], list[str]]:
    """Return the laws of `model` less the bias of sensor noise, and doubts about the lag."""
    inexact = [
        output
        for output, law in enumerate(laws)
        if law.residual > _NEGLIGIBLE * factor.residual_without_inputs(output)
    ]
    longer = _longer_factor(factor, recordings) if inexact else None
    if longer is None:
        return laws, []
    doubts: dict[int, str] = {}
    unbiased: dict[int, Solution] = {}
    for output in inexact:
        name, best = model.names.outputs[output], noisy_law(longer, output)
        error, least = factor.standard_error(laws[output]), longer.standard_error(best)
        if error <= _BIASED * least:
            continue
        if exact := exact_law(longer, output):
            lag = longer.shifts[exact.columns].max(initial=0)
            doubts[output] = f"the lag is too short: {name} has an exact law at lag {lag}; use that"
            continue
        if short := _shortest_law(longer, output, best, factor.lag):
            unbiased[output] = short
        if error > _FAR_WORSE * least:
            doubts[output] = (
                f"lag {longer.lag} predicts {name} {error / least:.1f} times as well as lag "
                f"{factor.lag}: the lag is too short or a term is missing; raise it, or add terms"
            )

    def corrected(at: Factor) -> list[Solution]:
        return [
            with_observer(at, output, unbiased[output]) if output in unbiased else law
            for output, law in enumerate(laws)
        ]

    if unbiased:
        # The long form has the same dynamics, and starts a free run from less noise.
        rival = replace(model, coefficients=longer.coefficients(corrected(longer)))
        new, old = run_errors([rival, model], recordings)[:, list(unbiased)]
        if new.prod() < (_WORTHWHILE * old).prod():
            return corrected(factor), [text for o, text in doubts.items() if o not in unbiased]
    return laws, list(doubts.values())


def _longer_factor(factor: Factor, recordings: Sequence[Recording]) -> Factor | None:
    basis = factor.basis
    for lag in range(_LONG_LAG, factor.lag + _LEAST_EXTRA - 1, -1):
        windows = count_windows(basis, recordings, lag)
        if (lag + 1) * basis.width <= min(_MOST_COLUMNS, windows / _WINDOWS_A_COLUMN):
            return factorise(basis, recordings, lag)
    return None


def _shortest_law(longer: Factor, output: int, best: Solution, lag: int) -> Solution | None:
    """Return the shortest K for which G K predicts as well as a free long law does, if any.

    A longer K would hold a factor that the data do not fix, and which may be unstable.
    """
    ridge = input_ridge(longer, output, best.residual)
    for order in range(1, lag + 1):
        columns = best.columns[longer.shifts[best.columns] <= order]
        if longer.holds_input[columns].any():
            short = short_law(longer, output, columns, ridge)
            if longer.standard_error(short) <= _AS_GOOD * longer.standard_error(best):
                return short
    return None
