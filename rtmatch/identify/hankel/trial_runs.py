"""Short free runs on the recording, by which the fit compares two sets of laws."""

from collections.abc import Sequence

import numpy as np

from rtmatch.model.model import Model
from rtmatch.model.recording import Recording, spread_blocks
from rtmatch.model.simulation import simulate_mapped
from rtmatch.signals import Array

_SAMPLES = 2000  # in all runs together


def run_errors(
    models: Sequence[Model], recordings: Sequence[Recording], length: int = 100
) -> Array:
    """Return each model's median RMS error, (models, ny). It is infinite where runs diverge."""
    past = max(model.past for model in models)
    runs = spread_blocks(recordings, past, length, _SAMPLES)

    def error(model: Model, run: Recording) -> Array:
        found = simulate_mapped(model, model.basis.map_inputs(run.u), run.y[:past], run.p)
        squares = np.mean((found - run.y[past:]) ** 2, axis=0)
        return np.where(np.isnan(squares), np.inf, np.sqrt(squares))

    with np.errstate(all="ignore"):
        return np.median([[error(model, run) for model in models] for run in runs], axis=0)
