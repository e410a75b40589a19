"""The time budget, and the profile."""

from rtmatch.kernels.runtime.foreign import now_ns
from rtmatch.kernels.runtime.jit import inlined
from rtmatch.kernels.solver.workspace import Workspace


@inlined
def start_clock(w: Workspace) -> None:
    if w.budget_ns or w.profiling:
        w.lap_ns = now_ns()
        w.deadline_ns = w.lap_ns + w.budget_ns


@inlined
def out_of_time(w: Workspace) -> bool:
    return w.budget_ns > 0 and now_ns() > w.deadline_ns


@inlined
def lap(w: Workspace, phase: int) -> None:
    """Book the time since the last lap to `phase`."""
    if w.profiling:
        time = now_ns()
        w.phase_ns[phase] += time - w.lap_ns
        w.phase_laps[phase] += 1
        w.lap_ns = time
