"""One step: estimate, rebuild Phi_b, solve, and invert h. It allocates nothing."""

import math

from rtmatch.kernels import codes
from rtmatch.kernels.estimator.boundary import take_reference
from rtmatch.kernels.estimator.history import take_sample
from rtmatch.kernels.interpreter import run_program
from rtmatch.kernels.precision import by_precision
from rtmatch.kernels.runtime.jit import inlined, subroutine
from rtmatch.kernels.runtime.views import vector_at
from rtmatch.kernels.solver.arithmetic import clip, copy
from rtmatch.kernels.solver.clock import lap, start_clock
from rtmatch.kernels.solver.gauss_newton import hold_plan, optimise
from rtmatch.kernels.solver.laws import map_input
from rtmatch.kernels.solver.soft_limits import limits_give_way
from rtmatch.kernels.solver.workspace import (
    CLOCK,
    HISTORY,
    INVERSE,
    ROUNDING_GROWTH,
    RUNNING,
    Workspace,
)

_ROUNDING = by_precision(2.3e-16, single=1.2e-7)
_CUT = by_precision(1e-9, single=1e-4)  # of an input's scale


def step(w: Workspace, flags: int) -> int:
    """Turn the sample in the workspace into `command`, and return a status code."""
    start_clock(w)
    w.iterations = w.qp_iterations = 0
    starting = w.filled != RUNNING or flags & codes.RESTART
    status = take_sample(w, flags)
    _take_previous_input(w)
    if starting:
        hold_plan(w)
    # Without one good measurement, there is nothing to predict from.
    solved = not flags & codes.BRIDGE and w.filled == RUNNING
    if solved:
        status = max(status, take_reference(w))
        lap(w, HISTORY)
        status = max(status, _solve(w))
        solved = status != codes.SOLVE_FAILED
    status = max(status, _issue_command(w, solved))
    status = w.status[0] = _with_estimator_status(w, status)
    lap(w, INVERSE)
    lap(w, CLOCK)
    return status


@inlined
def _take_previous_input(w: Workspace) -> None:
    for i in range(w.nu):
        v = w.previous[i] = w.table[w.now - 1][i]
        # After a change of limits, the level limits win over the rate.
        w.anchor[i] = clip(v, w.v_min[i] - w.dv_max[i], w.v_max[i] + w.dv_max[i])


@inlined
def _with_estimator_status(w: Workspace, status: int) -> int:
    """These two codes came later, so their numbers do not give their rank."""
    if w.mismatched and status != codes.SOLVE_FAILED:
        return codes.MODEL_MISMATCH
    for j in range(w.ny):
        if w.rejected[j] and status < codes.BAD_MEASUREMENT:
            return codes.OUTLIER
    return status


@subroutine
def _solve(w: Workspace) -> int:
    status = optimise(w)
    if w.faults:
        status = max(status, codes.TERM_DOMAIN)
    if w.matching and w.plan_cost > ROUNDING_GROWTH * w.negligible_cost:
        status = max(status, codes.UNMATCHED)
    if w.soft_limits and limits_give_way(w):
        status = max(status, codes.OUTPUT_LIMIT)
    return status


@subroutine
def _issue_command(w: Workspace, solved: bool) -> int:
    """Send the plan's first input, or hold the last. Every input leaves through here."""
    newest = w.table[w.now]
    u, before = vector_at(newest, w.input_column), vector_at(w.table[w.now - 1], w.input_column)
    status = codes.OK
    if solved:
        copy(newest, w.plan[0], w.nu)
        run_program(w.inverse_code, w.inverse_count, newest, 0)
        for i in range(w.nu):
            if not math.isfinite(u[i]):
                solved, status = False, codes.SOLVE_FAILED
    if not solved:
        copy(u, before, w.nu)
        hold_plan(w)
    for i in range(w.nu):
        limited = _within_limits(w, i, u[i], before[i])
        if w.matching and abs(limited - u[i]) > _CUT * w.input_scale[i]:
            status = max(status, codes.UNMATCHED)
        u[i] = w.command[i] = limited
    map_input(w, newest)
    return status


@inlined
def _within_limits(w: Workspace, i: int, u: float, before: float) -> float:
    u = clip(u, before - w.du_max[i], before + w.du_max[i])
    if abs(u - before) > w.du_max[i]:
        u -= math.copysign(_ROUNDING * abs(u), u - before)
    return clip(u, w.u_min[i], w.u_max[i])
