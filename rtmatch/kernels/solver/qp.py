"""Minimise the cost on the linearised laws, by a primal active-set method.

`iterate` starts admissible, stays admissible and never gets dearer, so work may stop at any time.
An iteration takes the Newton step on the working set, and then:

- If no limit is in the way, the multipliers tell which limits to leave, or that this is the end.
- If one is, the step is taken again with each input clipped, and with its feedback on the later
  ones. That can meet and leave many limits at once. Where it is no cheaper than stopping at the
  first limit, that limit alone joins the working set.
"""

import math

from rtmatch.kernels import codes
from rtmatch.kernels.precision import by_precision
from rtmatch.kernels.runtime.block import Matrix
from rtmatch.kernels.runtime.jit import inlined, subroutine
from rtmatch.kernels.solver.arithmetic import add_scaled
from rtmatch.kernels.solver.clock import out_of_time
from rtmatch.kernels.solver.problem import copy_trajectory, cost_of, trajectory_size
from rtmatch.kernels.solver.riccati import sweep_backwards, sweep_forwards
from rtmatch.kernels.solver.soft_limits import best_share
from rtmatch.kernels.solver.working_set import (
    assign_roles,
    find_working_set,
    longest_step,
    release,
)
from rtmatch.kernels.solver.workspace import STALE, Workspace

_ROUNDING = by_precision(1e-14, single=1e-7)  # a saving below this share of the cost is none
_MOST_CANCELLED = by_precision(0.999, single=0.9)  # of a cost that is updated by subtraction
_AGED_SHARE = 1e-3  # of the step's own saving, which aged factors may miss
_AGED_PAUSE = 10  # solves without a try, after two tries in a row have failed


@subroutine
def solve_qp(w: Workspace) -> tuple[int, float]:
    """Move `iterate` to the optimum. Return a status and the cost of `iterate`."""
    if find_working_set(w) or w.constrained:
        assign_roles(w)
    if w.aged:
        cost = _solve_on_aged_factors(w)
        if math.isfinite(cost):
            return codes.OK, cost
        w.factored, w.aged = STALE, False
    cost, cost_at_release = w.plan_cost, math.inf
    for _ in range(w.max_qp_iterations):
        w.qp_iterations += 1
        if w.factored != w.weights_version:
            w.stale_stages = w.stages
            w.factored = STALE if w.soft_limits else w.weights_version
        sweep_backwards(w)
        if not math.isfinite(w.decrement):
            w.factored = STALE
            return codes.SOLVE_FAILED, cost
        nothing = _ROUNDING * cost + _ROUNDING * w.negligible_cost
        cost, stationary = _take_step(w, cost, nothing)
        if stationary:
            nothing = _ROUNDING * cost + _ROUNDING * w.negligible_cost
            # Releasing many limits at once is quick, but may circle at a degenerate corner.
            circling = cost >= cost_at_release - nothing
            most = release(w, nothing, not circling) if w.constrained else 0.0
            if most <= nothing:
                return codes.OK, cost
            if circling:
                release(w, most, True)
            cost_at_release = cost
        if out_of_time(w):
            return codes.TIME_LIMIT, cost
        assign_roles(w)
    return codes.ITERATION_LIMIT, cost


@subroutine
def _solve_on_aged_factors(w: Workspace) -> float:
    """Step with the factors of earlier Jacobians. Return the cost, or NaN if that will not do.

    The cost's gradient is exact whatever the factors, so a second pass shows what is left.
    """
    w.aged_pause = max(0, w.aged_pause - 1)
    if w.factored != w.weights_version or w.stale_stages or w.aged_pause:
        return math.nan
    sweep_backwards(w)
    predicted_reduction = w.decrement
    sweep_forwards(w, w.step, False)
    if longest_step(w)[0] == 1.0:
        _add(w, w.iterate, 1.0, w.step)
        cost = cost_of(w, w.iterate)
        sweep_backwards(w)
        enough = min(w.tolerance * cost, _AGED_SHARE * predicted_reduction) + w.negligible_cost
        if cost <= w.plan_cost and w.decrement <= enough and release(w, 0.0, False) <= enough:
            w.aged_served = True
            return cost
        copy_trajectory(w, w.iterate, w.plan)
        find_working_set(w)
    w.aged_pause, w.aged_served = 0 if w.aged_served else _AGED_PAUSE, False
    return math.nan


@subroutine
def _take_step(w: Workspace, cost: float, nothing: float) -> tuple[float, bool]:
    """Return the new cost, and whether `iterate` is now optimal on its working set."""
    sweep_forwards(w, w.step, False)
    longest, t, i, bound, rate = longest_step(w)
    share, crossed = best_share(w, longest) if w.soft_limits else (longest, False)
    blocked = longest < 1.0 and share == longest
    if blocked:
        sweep_forwards(w, w.trial, True)
        _add(w, w.trial, 1.0, w.iterate)
    _add(w, w.iterate, share, w.step)
    saved = w.decrement * share * (2.0 - share)
    cost = cost - saved if not crossed and saved < _MOST_CANCELLED * cost else cost_of(w, w.iterate)
    if not blocked:
        return cost, not crossed or w.decrement <= nothing

    clipped_cost = cost_of(w, w.trial)
    if clipped_cost < cost - nothing:
        copy_trajectory(w, w.iterate, w.trial)
        find_working_set(w)
        return clipped_cost, False
    if bound:
        w.at_bound[t][i] = bound
        w.iterate[t][i] = w.v_max[i] if bound > 0 else w.v_min[i]
    else:
        w.at_rate[t][i] = rate
    return cost, False


@inlined
def _add(w: Workspace, target: Matrix, factor: float, source: Matrix) -> None:
    add_scaled(target[0], factor, source[0], trajectory_size(w))
