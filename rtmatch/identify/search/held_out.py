"""A model's multi-step error on samples that it was not fitted on, beside a linear model's."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from rtmatch.errors import RtmatchError
from rtmatch.identify.hankel.laws import fit_laws
from rtmatch.identify.search.horizon import choose_horizon
from rtmatch.identify.search.samples import FOLDS, Samples, thinned
from rtmatch.identify.search.simulator import Simulator
from rtmatch.identify.search.structure import Layout, Structure
from rtmatch.identify.search.trials import Trials
from rtmatch.model.model import Model
from rtmatch.model.recording import Recording
from rtmatch.signals import Array
from rtmatch.terms.basis import Basis

_LARGEST = 5e5  # outputs times the square of a law's coefficients
_SAMPLES = 7000  # that the plain fits of the folds share


@dataclass(frozen=True, eq=False)
class HeldOut:
    """RMS errors of each output, over free runs of `horizon` samples."""

    horizon: int
    model: Array
    linear: Array


def layout_of(model: Model) -> Layout:
    return Layout(model.basis, model.coefficients != 0)


def validate_layout(model: Model, samples: Samples, refine: bool = False) -> HeldOut | None:
    """Fit the coefficients that a model uses as a search would, with each fold held out.

    Return None where the samples are too few to spare any, or the laws too large.
    """
    layouts = layout_of(model), _linear_layout(model)
    if not _can_validate(layouts, samples):
        return None
    horizon = choose_horizon(layouts, samples)
    trials = Trials(samples, max(each.past for each in layouts), horizon, refine)
    return HeldOut(horizon, *(trials.attempt(each).held_out for each in layouts))


def validate_plain_fit(model: Model, recordings: Sequence[Recording]) -> HeldOut | None:
    """Repeat the fit that given terms and lag get, with each fold held out. None as above."""
    pieces = thinned([each for each in recordings if len(each) > model.past], _SAMPLES)
    if not pieces:
        return None
    samples, linear = Samples.gather(model.basis, pieces), _linear_layout(model)
    if not _can_validate([Structure.plain(model.basis, model.lag).layout, linear], samples):
        return None
    horizon = choose_horizon([layout_of(model), linear], samples)
    past = max(model.lag + model.basis.depth, linear.past)
    windows = samples.windows(past, horizon, 2 * _SAMPLES // model.ny)

    def held_out(basis: Basis) -> Array:
        squares = np.zeros(model.ny)
        for fold in range(FOLDS):
            refit = fit_laws(basis, list(_without(fold, pieces, samples)), model.lag)
            simulator = Simulator(layout_of(refit), samples, windows)
            squares += simulator.run(refit.coefficients[refit.coefficients != 0])[fold]
        return np.sqrt(squares / simulator.count)

    try:
        errors = {basis: held_out(basis) for basis in {model.basis, linear.basis}}
    except RtmatchError:  # too few samples are left once a fold is taken out
        return None
    return HeldOut(horizon, errors[model.basis], errors[linear.basis])


def _linear_layout(model: Model) -> Layout:
    return Structure.plain(model.basis.with_terms(()), max(model.lag, 1)).with_constant().layout


def _can_validate(layouts: Sequence[Layout], samples: Samples) -> bool:
    rows = (samples.behind >= max(each.past for each in layouts)).sum()
    unknowns = max(int(each.mask.sum(axis=(1, 2)).max()) for each in layouts)
    return bool(rows >= 2 * unknowns + 12 and samples.y.shape[1] * unknowns**2 <= _LARGEST)


def _without(fold: int, pieces: Sequence[Recording], samples: Samples) -> Iterator[Recording]:
    """The unbroken stretches outside a fold."""
    firsts = np.flatnonzero(samples.behind == 0)[1:]
    for piece, labels in zip(pieces, np.split(samples.fold, firsts), strict=True):
        unmapped = len(piece) - len(labels)  # first rows, which lack the past that h reads
        edges = np.flatnonzero(np.diff(labels != fold, prepend=False, append=False))
        yield from (piece[start : end + unmapped] for start, end in edges.reshape(-1, 2))
