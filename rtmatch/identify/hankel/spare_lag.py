"""Keep a lag above the plant's order from adding unstable modes.

On clean data that miss the class slightly, as a sampled continuous plant's do, least squares spends
the spare lag on that small error, with roots that can lie anywhere. The law of least norm has its
spare roots inside the unit circle, and a faint ridge leads there.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from rtmatch.identify.hankel.factor import Factor
from rtmatch.identify.hankel.noisy import noisy_law
from rtmatch.identify.hankel.regression import Solution
from rtmatch.identify.hankel.trial_runs import run_errors
from rtmatch.model.model import Model
from rtmatch.model.recording import Recording

# Shares of each signal's movement, all too faint to tame a plant that really is unstable.
_RIDGES = (1e-8, 1e-6, 1e-5, 1e-4, 1e-3)
_ROUNDING = 1e-12
_SUSPECT = 100.0  # free-run error over one-step error
_GOOD = 0.1  # free-run error over the output's scale
_CLEARLY_BETTER = 5.0
_RUN_LENGTHS = (400, 100)  # long runs show slow growth; short ones serve for sensitive plants


def steadied_laws(
    model: Model, factor: Factor, recordings: Sequence[Recording]
) -> list[Solution] | None:
    """Return laws whose free runs follow the recording, if those of `model` diverge from it."""
    scale = model.y_range.scale
    if (model.noise <= _ROUNDING * np.hypot(model.y_range.mean, scale)).all():
        return None
    rivals: list[list[Solution]] = []
    for length in _RUN_LENGTHS:
        (own,) = run_errors([model], recordings, length)
        if (own <= _SUSPECT * model.noise + _ROUNDING * scale).all():
            return None
        rivals = rivals or [
            [noisy_law(factor, output, ridge) for output in range(model.ny)] for ridge in _RIDGES
        ]
        models = [replace(model, coefficients=factor.coefficients(laws)) for laws in rivals]
        errors = (run_errors(models, recordings, length) / scale).max(axis=1)
        if errors.min() < min(_GOOD, (own / scale).max() / _CLEARLY_BETTER):
            # Of those that do as well, the strongest ridge minds sensor noise least.
            return rivals[np.flatnonzero(errors <= 2 * errors.min())[-1]]
    return None
