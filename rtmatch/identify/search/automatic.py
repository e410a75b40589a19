"""From recordings to a model, with whatever the user has left open chosen on the way."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from rtmatch.errors import RtmatchError
from rtmatch.identify.checks import check_data
from rtmatch.identify.hankel.laws import doubts_on_lag, fit_laws
from rtmatch.identify.samples import Samples
from rtmatch.identify.search.dead_time import guess_dead_times
from rtmatch.identify.search.exact_terms import find_exact
from rtmatch.identify.search.layout import Structure
from rtmatch.identify.search.library import build_library
from rtmatch.identify.search.noisy import identify
from rtmatch.identify.search.request import Found, Progress, Request
from rtmatch.identify.search.space import DeadTimes
from rtmatch.identify.verdict.free_runs import run_errors
from rtmatch.limits import MAX_TERMS
from rtmatch.model.model import Model
from rtmatch.model.recording import Recording
from rtmatch.terms.basis import Basis
from rtmatch.terms.expression import ONE, Expression

_EXACT_ORDERS = (1, 2, 3, 4, 6, 8, 12, 16, 24)
_ROUNDING = 1e-12  # of an output's size
_CLOSE = 1e-3  # of an output's deviation
_DEEPEST_DIAGNOSIS = 16


def parse_candidates(
    basis: Basis, texts: Sequence[str], recordings: Sequence[Recording]
) -> tuple[Expression, ...]:
    """Hold users' candidates to what is demanded of given terms."""
    if len(texts) > MAX_TERMS:
        raise RtmatchError(f"candidates holds {len(texts)} formulas; give at most {MAX_TERMS}")
    extended = basis.with_terms(map(basis.parse_term, texts))
    if extended.terms:
        check_data(extended, recordings)
    return extended.terms


def find_model(request: Request, recordings: Sequence[Recording], report: Progress) -> Found:
    """The paper's exact laws where the data hold some, and otherwise the likeliest ones."""
    basis, lag, whole = request.basis, request.lag, _unbroken(recordings)
    samples = Samples.gather(basis, recordings)
    given = fit_laws(basis, whole, lag) if lag is not None and request.candidates is None else None
    if given and given.exact and _holds(given, samples):
        return Found(given, samples)
    guesses = guess_dead_times(basis, samples, lag)
    exact = None if given else _exact_model(request, whole, guesses)
    if exact and _holds(exact, samples):
        return Found(exact, samples)

    found = identify(request, recordings, guesses, report)
    if found is None:
        if request.refine:
            raise RtmatchError(
                f"{len(samples)} samples are too few to refine these laws; "
                "record for longer, or leave refine out"
            )
        return Found(given or fit_laws(basis, whole, 1 if lag is None else lag), samples)
    diagnosed = given or _diagnosed(found.model, basis, whole)
    rank = diagnosed.findings["rank"]
    if given and not rank["doubts"]:  # an offset or a poor input also mimics a short lag
        rank["doubts"] = doubts_on_lag(found.model, given, whole)
    model = replace(found.model, singular_values=diagnosed.singular_values, findings={"rank": rank})
    return replace(found, model=model)


def _unbroken(recordings: Sequence[Recording]) -> list[Recording]:
    """The stretches between missing readings, unless those are so many that little is left."""
    stretches = []
    for recording in recordings:
        lost = (
            np.zeros(len(recording), bool)
            if recording.missing is None
            else recording.missing.any(axis=1)
        )
        edges = np.flatnonzero(np.diff(~lost, prepend=False, append=False)).reshape(-1, 2)
        stretches += [recording[start:end] for start, end in edges]
    usable = sum(max(len(each) - _EXACT_ORDERS[-1], 0) for each in stretches)
    return stretches if 2 * usable > sum(map(len, recordings)) else list(recordings)


def _exact_model(
    request: Request, recordings: Sequence[Recording], guesses: list[DeadTimes]
) -> Model | None:
    basis, lag, terms = request.basis, request.lag, None
    samples = Samples.gather(basis, recordings)
    if request.candidates is not None:
        terms = build_library(basis, samples, request.candidates, guesses).terms
    orders = _EXACT_ORDERS if lag is None else [lag]
    found = find_exact(Structure.plain(basis, orders[0], lag), samples, terms, orders, guesses)
    if found is None:
        return None
    layout = found.layout
    model = fit_laws(layout.basis, recordings, layout.mask.shape[1] - 1 if lag is None else lag)
    last = np.nonzero(model.coefficients)[1].max(initial=1) if lag is None else lag
    return replace(model, coefficients=model.coefficients[:, : last + 1])


def _holds(model: Model, samples: Samples) -> bool:
    """Laws that are exact but for a file's digits, or nearly so, must also hold over long runs."""
    if (model.noise <= _ROUNDING * np.hypot(model.y_range.mean, model.y_range.std)).all():
        return True
    errors = run_errors(model, samples)
    return errors is None or bool((errors < _CLOSE * samples.y_scale).all())


def _diagnosed(model: Model, given: Basis, recordings: Sequence[Recording]) -> Model:
    """A plain fit, whose Hankel matrix shows how well the recording excites the plant."""
    basis = given.with_terms([*given.terms, ONE]) if ONE in model.basis.terms else given
    room = sum(map(len, recordings)) // (3 * basis.width), max(map(len, recordings)) // 3
    plain = fit_laws(basis, recordings, max(1, min(model.lag, _DEEPEST_DIAGNOSIS, *room)))
    rank = plain.findings["rank"]
    if model.lag > plain.lag or model.basis.terms != basis.terms:  # it cannot speak for the laws
        rank["doubts"] = [doubt for doubt in rank["doubts"] if doubt in rank["message"]]
    return plain
