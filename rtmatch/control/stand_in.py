"""A model in the place of its plant: where it rests, and how it answers a controller."""

import numpy as np

from rtmatch.errors import RtmatchError
from rtmatch.model.model import Model
from rtmatch.model.recording import Recording
from rtmatch.model.simulation import simulate_mapped
from rtmatch.signals import Array

_PULL = 1e-7  # picks, among many states of rest, the one nearest the first guess


def at_rest(model: Model, p: Array, *, u: Array | None = None, y: Array | None = None) -> Recording:
    """Return constant initial rows that the laws keep as nearly as they can, under one row of p.

    What is given stays as it is. With neither, the input is 0 if the recording covered that.
    """
    from scipy.optimize import least_squares

    if u is None and y is None:
        covered = (model.u_range.low <= 0) & (model.u_range.high >= 0)
        u = np.where(covered, 0.0, model.u_range.mean)
    sought = model.u_range if u is None else model.y_range

    def rows(offset: Array, count: int) -> Recording:
        value = sought.mean + sought.scale * offset
        signals = (value if u is None else u, value if y is None else y, p)
        inputs, outputs, schedule = (np.tile(signal, (count, 1)) for signal in signals)
        return Recording(inputs, outputs, schedule)

    def drift(offset: Array, pull: float) -> Array:
        held = rows(offset, model.past + 1)
        error = (_next_output(model, held) - held.y[-1]) / model.y_range.scale
        return np.r_[np.nan_to_num(error, nan=1e6, posinf=1e6, neginf=-1e6), pull * offset]

    offset = np.zeros(len(sought.mean))
    if u is None or y is None:
        for pull in (_PULL, _PULL**2):  # the second pass takes out the bias of the first
            tight = {"xtol": 1e-15, "ftol": 1e-15, "gtol": 1e-15}
            with np.errstate(all="ignore"):
                offset = least_squares(drift, offset, method="lm", args=(pull,), **tight).x
    return rows(offset, model.past)


def _next_output(model: Model, rows: Recording) -> Array:
    """Return y in the last row, from the `model.past` rows before it."""
    with np.errstate(all="ignore"):
        return simulate_mapped(model, model.basis.map_inputs(rows.u), rows.y[:-1], rows.p)[0]


class StandIn:
    """A Plant that obeys a model, from the initial rows on. `schedule` holds its last row.

    With feedthrough, an output is measured at the sample after the input that gave it.
    """

    def __init__(self, model: Model, initial: Recording, schedule: Array) -> None:
        self.n_inputs, self.n_outputs = model.nu, model.ny
        self.sample_time = model.sample_time or 1.0
        self.initial_input = initial.u[-1].copy()
        self._model, self._schedule, self._sample = model, schedule, 0
        # The last row is the present sample.
        past = initial[-model.past :]
        self._rows = Recording(*(np.vstack([rows, rows[-1]]) for rows in (past.u, past.y, past.p)))
        self._rows.p[-1] = self.scheduling()
        if not model.feedthrough:
            self._predict()

    def scheduling(self) -> Array:
        return self._schedule[min(self._sample, len(self._schedule) - 1)].copy()

    def measure(self) -> Array:
        return self._rows.y[-1].copy()

    def apply(self, u: Array) -> None:
        self._rows.u[-1] = u
        if self._model.feedthrough:
            self._predict()
        for rows in (self._rows.u, self._rows.y, self._rows.p):
            rows[:-1] = rows[1:]
        self._sample += 1
        self._rows.p[-1] = self.scheduling()
        if not self._model.feedthrough:
            self._predict()

    def _predict(self) -> None:
        self._rows.y[-1] = _next_output(self._model, self._rows)
        if not np.isfinite(self._rows.y[-1]).all():
            raise RtmatchError(
                f"the model's output is not finite at sample {self._sample}: the loop diverged or "
                "left a term's domain; keep the reference and the limits within the recorded range"
            )
