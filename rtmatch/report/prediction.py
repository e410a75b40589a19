"""A model's free run over recordings."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rtmatch.errors import RtmatchError, RtmatchWarning
from rtmatch.identify.cleaning import unwrapped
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
    measured: Array  # NaN where a reading is missing
    predicted: Array

    @property
    def rmse(self) -> Array:
        return rms(self.predicted - self.measured)

    @property
    def diverged(self) -> bool:
        low, high = np.nanmin(self.measured, axis=0), np.nanmax(self.measured, axis=0)
        size = np.max([high - low, high, -low], axis=0)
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
        for recording in unwrapped(list(recordings), model.angles):
            predicted = np.full(recording.y.shape, np.nan)
            length = restart or len(recording)
            for first in range(start, len(recording), length):
                # A noisy model's filter takes its state from all of the initial rows.
                history, end = slice(first - start, first), first + length
                u, y, p = recording.u, recording.y, recording.p[history.start : end]
                run = model.simulate(u[first:end], u[history], y[history], p if model.n_p else None)
                predicted[first:end] = np.where(np.isfinite(run), run, np.inf)
            missing = False if recording.missing is None else recording.missing
            parts.append((recording.u, np.where(missing, np.nan, recording.y), predicted))
    return Prediction(*map(np.concatenate, zip(*parts, strict=True)))
