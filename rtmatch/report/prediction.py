"""A model's free run over recordings."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rtmatch.errors import RtmatchError, RtmatchWarning
from rtmatch.model.model import Model
from rtmatch.model.recording import Recording
from rtmatch.report.figures import rms
from rtmatch.signals import Array

WARM_UP = 50
_DIVERGED = 10  # times the measured range


@dataclass(frozen=True, eq=False)
class Prediction:
    """The recordings end to end. `predicted` is NaN where it warms up, infinite once it is lost."""

    u: Array
    measured: Array
    predicted: Array

    @property
    def rmse(self) -> Array:
        return rms(self.predicted - self.measured)

    @property
    def diverged(self) -> bool:
        size = np.maximum(np.ptp(self.measured, axis=0), np.abs(self.measured).max(axis=0))
        return bool((np.abs(self.predicted - self.measured) > _DIVERGED * size).any())


def predict(
    model: Model, recordings: Sequence[Recording], warm_up: int | None = None, restart: int = 0
) -> Prediction:
    """Run freely after `warm_up` measured samples, and afresh every `restart` samples if not 0."""
    sizes = tuple(signal.shape[1] for signal in (recordings[0].u, recordings[0].y, recordings[0].p))
    if sizes != (model.nu, model.ny, model.n_p):
        raise RtmatchError(
            f"the log has {sizes} inputs, outputs and scheduling signals, and the model "
            f"{model.nu, model.ny, model.n_p}; read the columns that it was fitted on"
        )
    past, longest = model.past, max(map(len, recordings))
    start = max(past, min(WARM_UP, longest // 4) if warm_up is None else warm_up)
    if longest <= start:
        raise RtmatchError(
            f"the longest stretch has {longest} samples, and a free run starts from {start}; "
            "give a longer log"
        )
    parts = []
    with np.errstate(all="ignore"), warnings.catch_warnings():
        warnings.simplefilter("ignore", RtmatchWarning)  # `diverged` tells of a lost run
        for recording in recordings:
            predicted = np.full(recording.y.shape, np.nan)
            length = restart or len(recording)
            for first in range(start, len(recording), length):
                rows = recording[first - past : first + length]
                predicted[first : first + length] = _free_run(model, rows[:past], rows)
            parts.append((recording.u, recording.y, predicted))
    return Prediction(*map(np.concatenate, zip(*parts, strict=True)))


def _free_run(model: Model, initial: Recording, rows: Recording) -> Array:
    """Predict the rows after the initial ones. An angle is put on the turn of its measurement."""
    past, y_ini = len(initial), initial.y.copy()
    turns = [(output, turn) for output, turn in enumerate(model.angles) if turn]
    for output, turn in turns:
        y_ini[:, output] = np.unwrap(y_ini[:, output], period=turn)
    run = model.simulate(rows.u[past:], initial.u, y_ini, rows.p if model.n_p else None)
    for output, turn in turns:
        run[:, output] -= turn * np.round((run[:, output] - rows.y[past:, output]) / turn)
    return np.where(np.isfinite(run), run, np.inf)
