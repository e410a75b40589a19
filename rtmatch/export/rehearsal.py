"""A closed loop on the model, for the C to replay."""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from rtmatch.control.controller import Controller
from rtmatch.control.stand_in import StandIn, at_rest
from rtmatch.errors import RtmatchError
from rtmatch.runs.status import BY_CODE
from rtmatch.signals import Array

_SETPOINTS = (0.0, 0.7, -0.7, 0.3)  # standard deviations from the recording's mean
_DWELL = 40
_MISSING, _WILD = 65, 150  # the samples that go wrong
_WILD_SIZE = 3.0  # standard deviations
_LOST = 10.0  # likewise


@dataclass(frozen=True)
class Rehearsal:
    """One row a sample."""

    y: Array
    reference: Array
    p: Array
    u: Array
    status: NDArray[np.int64]
    input_range: Array  # (nu,)


def rehearse(controller: Controller) -> Rehearsal:
    """Step through setpoints, with the model's noise. It ends early if the loop is lost."""
    model = controller.model
    centre, scale = model.y_range.mean, model.y_range.scale
    references = centre + np.repeat(_SETPOINTS, _DWELL)[:, None] * scale
    wave = 0.5 * np.sin(np.arange(len(references)) / _DWELL)[:, None]
    schedule = model.p_range.mean + wave * model.p_range.std
    sensor = model.noise_model.sensor if model.noise_model else model.noise
    errors = sensor * np.random.default_rng(0).standard_normal(references.shape)
    errors[_MISSING, 0] = np.nan
    errors[_WILD, -1] = _WILD_SIZE * scale[-1]

    rows: list[tuple[Array, Array, int]] = []

    def step(y: Array) -> Array:
        t = len(rows)
        p = schedule[t] if model.n_p else None
        u = controller.step(y + errors[t], references[t], p, applied=rows[-1][1] if t else None)
        rows.append((y + errors[t], u, BY_CODE.index(controller.status)))
        return u

    with suppress(RtmatchError):  # the model has left its terms' domain
        plant = StandIn(model, at_rest(model, schedule[0], y=centre), schedule)
        while len(rows) < len(references) and (abs(plant.measure() - centre) < _LOST * scale).all():
            plant.apply(step(plant.measure()))
    while len(rows) < _DWELL:  # a model that cannot stand in for its plant is replayed at rest
        step(centre)
    y, u, status = map(np.array, zip(*rows, strict=True))
    recorded = np.maximum(model.u_range.high - model.u_range.low, model.u_range.scale)
    input_range = np.maximum(recorded, np.ptp(u, axis=0))
    return Rehearsal(y, references[: len(y)], schedule[: len(y)], u, status, input_range)
