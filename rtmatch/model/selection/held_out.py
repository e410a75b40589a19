"""A model's multi-step error on samples that it was not fitted on, beside a linear model's."""

from dataclasses import dataclass

from rtmatch.model.model import Model
from rtmatch.model.selection.horizon import choose_horizon
from rtmatch.model.selection.samples import Samples
from rtmatch.model.selection.structure import Layout, Structure
from rtmatch.model.selection.trials import Trials
from rtmatch.signals import Array

_LARGEST = 5e5  # outputs times the square of a law's coefficients: about a second's work


@dataclass(frozen=True, eq=False)
class HeldOut:
    """RMS errors of each output, over free runs of `horizon` samples."""

    horizon: int
    model: Array
    linear: Array


def layout_of(model: Model) -> Layout:
    return Layout(model.basis, model.coefficients != 0)


def cross_validate(model: Model, samples: Samples, refine: bool = False) -> HeldOut | None:
    """Fit the model's coefficients again with each fold held out, and a linear plant's likewise.

    Return None where the samples are too few to spare any, or the laws too large.
    """
    layout = layout_of(model)
    linear = Structure.plain(model.basis.with_terms(()), max(model.lag, 1)).with_constant().layout
    past = max(layout.past, linear.past)
    unknowns = max(int(each.mask.sum(axis=(1, 2)).max()) for each in (layout, linear))
    if (samples.behind >= past).sum() < 2 * unknowns + 12 or model.ny * unknowns**2 > _LARGEST:
        return None
    horizon = choose_horizon(layout, samples)
    trials = Trials(samples, past, horizon, refine)
    return HeldOut(horizon, trials.attempt(layout).held_out, trials.attempt(linear).held_out)
