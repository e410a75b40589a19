"""Minimise the cost on the linearised laws, by a primal active-set method.

`aim` starts admissible, stays admissible and never gets dearer, so it serves whenever work stops.
"""

import math

from rtmatch.kernels import codes
from rtmatch.kernels.block import Matrix
from rtmatch.kernels.jit import inlined, spliced
from rtmatch.kernels.solver.arithmetic import add_scaled
from rtmatch.kernels.solver.clock import out_of_time
from rtmatch.kernels.solver.problem import copy_trajectory, cost_of
from rtmatch.kernels.solver.riccati import carry_slopes, factorise, substitute
from rtmatch.kernels.solver.soft_limits import best_share
from rtmatch.kernels.solver.working_set import (
    assign_roles,
    find_working_set,
    longest_step,
    release,
)
from rtmatch.kernels.solver.workspace import STALE, Workspace

_ROUNDING = 1e-14  # a saving below this share of the cost is none


@spliced
def solve_qp(w: Workspace) -> tuple[int, float]:
    """Move `aim` to the optimum. Return a status and the cost of `aim`."""
    find_working_set(w)
    cost, cost_at_release = w.plan_cost, math.inf
    for _ in range(w.max_qp_iterations):
        w.qp_iterations += 1
        assign_roles(w)
        # The version is read first, because another thread may change the weights meanwhile.
        version = w.weights_version
        if w.factored != version:
            factorise(w)
            w.factored = version if not w.soft_limits else STALE
        carry_slopes(w)
        if not math.isfinite(w.decrement):
            w.factored = STALE
            return codes.SOLVE_FAILED, cost
        nothing = _ROUNDING * cost + _ROUNDING * w.negligible_cost
        cost, stationary = _take_step(w, nothing)
        if stationary:
            nothing = _ROUNDING * cost + _ROUNDING * w.negligible_cost
            most = release(w, 0.0, False)
            if most <= nothing:
                return codes.OK, cost
            # Releasing many limits at once is quick, but may circle at a degenerate corner.
            release(w, nothing if cost < cost_at_release - nothing else most, True)
            cost_at_release = cost
        if out_of_time(w):
            return codes.TIME_LIMIT, cost
    return codes.ITERATION_LIMIT, cost


@spliced
def _take_step(w: Workspace, nothing: float) -> tuple[float, bool]:
    """Return the new cost, and whether `aim` is now optimal on its working set."""
    substitute(w, w.step, False)
    longest, t, i, bound, rate = longest_step(w)
    share, crossed = best_share(w, longest) if w.soft_limits else (longest, False)
    blocked = longest < 1.0 and share == longest
    if blocked:
        substitute(w, w.trial, True)
        _add(w, w.trial, 1.0, w.aim)
    _add(w, w.aim, share, w.step)
    cost = cost_of(w, w.aim)
    if not blocked:
        return cost, not crossed or w.decrement <= nothing

    # The clipped step often meets many limits at once, which saves an iteration for each.
    clipped_cost = cost_of(w, w.trial)
    if clipped_cost < cost - nothing:
        copy_trajectory(w, w.aim, w.trial)
        find_working_set(w)
        return clipped_cost, False
    if bound:
        w.at_bound[t][i] = bound
        w.aim[t][i] = w.v_max[i] if bound > 0 else w.v_min[i]
    else:
        w.at_rate[t][i] = rate
    return cost, False


@inlined
def _add(w: Workspace, target: Matrix, factor: float, source: Matrix) -> None:
    add_scaled(target[0], factor, source[0], (w.horizon + 1) * (w.nu + w.ny))
