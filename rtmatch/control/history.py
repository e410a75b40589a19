"""Put a controller's history in its starting state."""

import numpy as np
from numpy.typing import ArrayLike

from rtmatch.errors import RtmatchError
from rtmatch.kernels.solver.workspace import EMPTY, GIVEN, STALE, Workspace
from rtmatch.model.model import Model
from rtmatch.signals import Array, as_signal


def forget(w: Workspace, model: Model) -> None:
    """The next step takes the plant to be at rest. Until then the history is a guess."""
    idle = np.clip(np.zeros((1, model.nu)), w.u_min, w.u_max)
    fill(w, idle, w.recorded_middle[None], model.p_range.mean[None])
    w.filled = EMPTY


def remember(
    w: Workspace, model: Model, u_past: ArrayLike, y_past: ArrayLike, p_past: ArrayLike | None
) -> None:
    """Start from these rows. The oldest stands in for any that the history lacks."""
    check_scheduling(model, p_past, "p_past")
    u, y = as_signal(u_past, "u_past", model.nu), as_signal(y_past, "y_past", model.ny)
    p = np.empty((len(y), 0)) if p_past is None else as_signal(p_past, "p_past", model.n_p)
    needed = max(1, min(model.past, model.lag))
    for name, rows in (("u_past", u), ("y_past", y), ("p_past", p)):
        if len(rows) < needed:
            raise RtmatchError(
                f"{name} has {len(rows)} rows, but this model looks {needed} samples back; pass at "
                f"least {needed}, or call reset() with nothing to start from rest"
            )
    # With feedthrough a row holds the output before its input, and `step` is given the newest.
    fill(w, u, np.vstack([y[:1], y[:-1]]) if model.feedthrough else y, p)
    w.filled = GIVEN


def check_scheduling(model: Model, p: ArrayLike | None, name: str) -> None:
    if model.n_p and p is None:
        raise RtmatchError(
            f"the model depends on {', '.join(model.names.scheduling)}; pass them as {name}"
        )
    if not model.n_p and p is not None:
        raise RtmatchError(f"the model has no scheduling signal; leave {name} out")


def fill(w: Workspace, u: Array, y: Array, p: Array) -> None:
    """End the history in these rows, with nothing else carried over."""
    rows = w.now + 1
    for column, signal in ((w.input_column, u), (w.nu, y), (w.nu + w.ny, p)):
        newest = np.maximum(np.arange(len(signal) - rows, len(signal)), 0)
        w.table[:rows, column : column + signal.shape[1]] = signal[newest]
    w.disturbance[:] = w.status[:] = w.rejected[:] = 0
    w.last_reference[:] = np.nan
    w.invented = w.mismatched = w.aged = w.aged_served = w.aged_pause = 0
    w.factored = STALE
