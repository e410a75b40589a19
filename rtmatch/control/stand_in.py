"""A model in the place of its plant: where it rests, and how it answers a controller."""

import math

import numpy as np

from rtmatch.errors import RtmatchError
from rtmatch.kernels.free_run import free_run
from rtmatch.model.model import Model
from rtmatch.model.recording import Recording
from rtmatch.model.recurrence import pack_taps, taps_of
from rtmatch.model.simulation import simulate_mapped
from rtmatch.signals import Array
from rtmatch.terms.expression import Variable, depth
from rtmatch.terms.program import Program, Table

_REGULARISER = 1e-7  # picks, among many equilibria, the one nearest the first guess
_SPARE_ROWS = 256  # so that the history is moved back only now and then


def at_rest(model: Model, p: Array, *, u: Array | None = None, y: Array | None = None) -> Recording:
    """Return constant initial rows that the laws keep as nearly as they can, under one row of p.

    What is given stays as it is. With neither, the input is 0 if the recording covered that.
    """
    from scipy.optimize import least_squares

    if curve := model.output_map:
        z = None if y is None else curve.to_z(np.reshape(y, (1, -1)))[0]
        rest = at_rest(model.behind_output_map(), p, u=u, y=z)
        return Recording(rest.u, curve.to_y(rest.y), rest.p)
    if u is None and y is None:
        covered = (model.u_range.low <= 0) & (model.u_range.high >= 0)
        u = np.where(covered, 0.0, model.u_range.mean)
    sought = model.u_range if u is None else model.y_range

    def rows(offset: Array, count: int) -> Recording:
        value = sought.mean + sought.scale * offset
        signals = (value if u is None else u, value if y is None else y, p)
        inputs, outputs, schedule = (np.tile(signal, (count, 1)) for signal in signals)
        return Recording(inputs, outputs, schedule)

    def drift(offset: Array, weight: float) -> Array:
        held = rows(offset, model.past + 1)
        error = (_next_output(model, held) - held.y[-1]) / model.y_range.scale
        return np.r_[np.nan_to_num(error, nan=1e6, posinf=1e6, neginf=-1e6), weight * offset]

    offset = np.zeros(len(sought.mean))
    if u is None or y is None:
        for weight in (_REGULARISER, _REGULARISER**2):  # the second takes out the first's bias
            tight = {"xtol": 1e-15, "ftol": 1e-15, "gtol": 1e-15}
            with np.errstate(all="ignore"):
                offset = least_squares(drift, offset, method="lm", args=(weight,), **tight).x
    return rows(offset, model.past)


def _next_output(model: Model, rows: Recording) -> Array:
    """Return y in the last row, from the `model.past` rows before it."""
    with np.errstate(all="ignore"):
        return simulate_mapped(model, model.basis.map_inputs(rows.u), rows.y[:-1], rows.p)[0]


class StandIn:
    """A Plant that obeys a model, from the initial rows on. `schedule` holds its last row.

    With feedthrough, an output is measured at the sample after the input that gave it. An output
    that is not finite is an error or, with `restarting`, sends it back to the initial rows.
    """

    def __init__(
        self, model: Model, initial: Recording, schedule: Array, *, restarting: bool = False
    ) -> None:
        self.n_inputs, self.n_outputs = model.nu, model.ny
        self.sample_time = model.sample_time or 1.0
        self.initial_input = initial.u[-1].copy()
        self._schedule, self._sample, self._restarting = schedule, 0, restarting
        table = self._lay_out(model)

        # A row is laid out as in `model.recurrence`. Those above `first` are for unused shifts.
        past, lead = initial[-model.past :], int(model.feedthrough)
        first = model.basis.depth + max(map(depth, model.basis.h), default=0) + 1
        self._now = self._home = now = first + model.past
        self._rows = rows = table.allocate(now + _SPARE_ROWS + 3)
        self._flat = rows.reshape(-1)
        self._u, self._p = (
            rows[:, table.start[kind] : table.start[kind] + count]
            for kind, count in (("u", model.nu), ("p", model.n_p))
        )
        self._u[first:now], self._p[first:now], self._p[now] = past.u, past.p, self.scheduling()
        z = model.output_map.to_z(past.y) if model.output_map else past.y
        rows[first + lead : now + lead, : model.ny] = z
        self._run(first, now + lead, now + 1)
        self._start = rows[: now + 1].copy()
        if not np.isfinite(self.measure()).all():
            raise self._divergence()

    @classmethod
    def at_mean(cls, model: Model, schedule: Array) -> "StandIn":
        """Return one that starts at rest at the recording's mean, and never fails."""
        rest = at_rest(model, schedule[0], y=model.y_range.mean)
        return cls(model, rest, schedule, restarting=True)

    def scheduling(self) -> Array:
        return self._schedule[min(self._sample, len(self._schedule) - 1)].copy()

    def measure(self) -> Array:
        return self._rows[self._now].take(self._outputs)

    def apply(self, u: Array) -> None:
        now, home = self._now, self._home
        self._u[now] = u
        self._sample += 1
        if self._p.size:
            self._p[now + 1] = self.scheduling()
        self._run(now, now + 1, now + 2)
        self._now = now = now + 1
        if not math.isfinite(sum(self.measure().tolist())):
            if not self._restarting:
                raise self._divergence()
            self._rows[: home + 1], self._now = self._start, home
        elif now == home + _SPARE_ROWS:
            self._rows[: home + 1], self._now = self._rows[now - home : now + 1].copy(), home

    def _lay_out(self, model: Model) -> Table:
        """One program for each row: h of the input, the terms, and y from z."""
        basis = model.basis
        table = Table({"y": model.ny, basis.input_kind: model.nu, "p": model.n_p} | {"u": model.nu})
        program = Program(table)
        for i, formula in enumerate(basis.h):
            program.store(program.add(formula), Variable("h", i))
        taps = taps_of(basis, model.coefficients)
        cells = {tap.channel: program.add(tap.channel) for tap in taps}
        plain = tuple(Variable("y", j) for j in range(model.ny))
        outputs = model.output_map.inverse if model.output_map else plain
        self._outputs = np.array([program.add(formula)[0] for formula in outputs])
        self._code, self._taps = program.code(), pack_taps(taps, cells, table, model.ny)
        return table

    def _run(self, *span: int) -> None:
        free_run(self._flat, self._rows.shape[1], span, self._code, self._taps)

    def _divergence(self) -> RtmatchError:
        return RtmatchError(
            f"the model's output is not finite at sample {self._sample}: the loop diverged or "
            "left a term's domain; keep the reference and the limits within the recorded range"
        )
