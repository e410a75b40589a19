"""Free runs of a model, and the checks on an initial trajectory."""

from __future__ import annotations

from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from rtmatch.errors import RtmatchError
from rtmatch.model.narx import Narx
from rtmatch.model.recurrence import pack_taps, taps_of
from rtmatch.signals import Array, as_signal
from rtmatch.terms.basis import Basis
from rtmatch.terms.program import Program, Table


def initial_rows(
    model: Narx, u_ini: ArrayLike, y_ini: ArrayLike, p: ArrayLike | None, length: int
) -> tuple[Array, Array, Array]:
    """The newest `model.past` rows of u_ini and y_ini, and p over those and `length` more."""
    past = model.past
    u_past, y_past = as_signal(u_ini, "u_ini", model.nu), as_signal(y_ini, "y_ini", model.ny)
    for name, rows in (("u_ini", u_past), ("y_ini", y_past)):
        if len(rows) < past:
            raise RtmatchError(
                f"{name} has {len(rows)} rows, but this model looks {past} samples back; "
                f"pass at least {past}"
            )
    if not model.n_p:
        if p is not None and np.size(p):
            raise RtmatchError("p was given, but the model has no scheduling signal; leave p out")
        return u_past[-past:], y_past[-past:], np.empty((past + length, 0))
    if p is None:
        raise RtmatchError("the model depends on p; pass p for the initial rows and the new rows")
    schedule = as_signal(p, "p", model.n_p)
    if len(schedule) < past + length:
        raise RtmatchError(
            f"p has {len(schedule)} rows; it must cover the initial rows (at least {past}) "
            f"and then the {length} new rows"
        )
    return u_past[-past:], y_past[-past:], schedule[-(past + length) :]


def simulate_mapped(model: Narx, mapped: Array, y_past: Array, p: Array) -> Array:
    """Free run from h(u) and p over all rows, and y over the first. NaN and infinity pass."""
    from rtmatch.kernels.free_run import free_run

    basis, past, rows = model.basis, len(y_past), len(mapped)
    table, code, taps = _laid_out(basis, np.asarray(model.coefficients, np.float64).tobytes())

    # Spare rows on both sides keep unused shifts of the terms inside the table.
    first = basis.depth + 1
    first_output = first + basis.feedthrough
    values = table.allocate(first + rows + 2)
    signals = np.hstack([mapped, p])
    values[first : first + rows, basis.ny : basis.ny + signals.shape[1]] = signals
    values[first_output : first_output + past, : basis.ny] = y_past
    span = (first, first_output + past, first_output + rows)
    free_run(values.reshape(-1), table.width, span, code, taps)
    return values[span[1] : span[2], : basis.ny].copy()


@lru_cache(maxsize=8)
def _laid_out(basis: Basis, coefficients: bytes) -> tuple[Table, Any, Any]:
    """The table, code and taps of some laws. Laying them out takes longer than a short run."""
    table = Table({"y": basis.ny, basis.input_kind: basis.nu, "p": basis.n_p})
    program = Program(table)
    taps = taps_of(basis, np.frombuffer(coefficients).reshape(basis.ny, -1, basis.width))
    cells = {tap.channel: program.add(tap.channel) for tap in taps}
    return table, program.code(), pack_taps(taps, cells, table, basis.ny)
