"""Which level and rate limits hold with equality, and their Lagrange multipliers.

Active rate limits link an input's samples into runs. A run is pinned by one active level limit or
by its link to v(-1), and then cannot move; any other run moves as a whole. With at most one pin a
run, the working set stays linearly independent.

Let q(t) be `held_gradient` (N, nu) of one input at the minimum on the working set, and let sigma
be 1 for an upper limit and -1 for a lower one. In a run from sample a to b, up to a factor of 2,

    the level limit has                     lambda = -sigma (q(a) + ... + q(b)),
    a link at t, after the pin, has         lambda = -sigma (q(t) + ... + q(b)),
    a link at t, before the pin, has        lambda =  sigma (q(a) + ... + q(t - 1)),
    a link at t in a run without a pin has  lambda = -sigma q(t),

where the last holds since a tied input's q already includes the inputs that follow it. The QP is
solved when no lambda is negative. Leaving a limit with lambda < 0 saves about lambda^2 / pivot.
"""

from rtmatch.kernels.runtime.jit import inlined, subroutine
from rtmatch.kernels.solver.workspace import FIXED, FREE, TIED, Workspace


@inlined
def _side(value: float, low: float, high: float, margin: float) -> int:
    return 1 if value >= high - margin else -1 if value <= low + margin else 0


@subroutine
def find_working_set(w: Workspace) -> bool:
    """Take every limit that `iterate` touches, but for links that would pin a run twice.

    Return whether there is any.
    """
    touched = 0
    for i in range(w.nu):
        before, pinned = w.anchor[i], True
        for t in range(w.stages):
            v = w.iterate[t][i]
            bound = _side(v, w.v_min[i], w.v_max[i], w.v_margin[i])
            rate = _side(v - before, -w.dv_max[i], w.dv_max[i], w.v_margin[i])
            if bound:
                w.iterate[t][i] = w.v_max[i] if bound > 0 else w.v_min[i]
                if pinned:
                    rate = 0
            pinned = bound != 0 or (rate != 0 and pinned)
            w.at_bound[t][i], w.at_rate[t][i] = bound, rate
            touched |= bound | rate
            before = v
    return touched != 0


@subroutine
def assign_roles(w: Workspace) -> None:
    touched = 0
    for i in range(w.nu):
        pinned = True
        for t in range(w.stages):
            touched |= w.at_bound[t][i] | w.at_rate[t][i]
            linked = w.at_rate[t][i] != 0
            pinned = w.at_bound[t][i] != 0 or (linked and pinned)
            _assign(w, t, i, FIXED if pinned else TIED if linked else FREE)
            earlier = t
            while w.at_bound[t][i] and earlier > 0 and w.at_rate[earlier][i]:
                earlier -= 1
                _assign(w, earlier, i, FIXED)
    w.constrained = touched != 0


@inlined
def _assign(w: Workspace, t: int, i: int, role: int) -> None:
    if w.role[t][i] != role:
        w.role[t][i], w.stale_stages = role, max(w.stale_stages, t + 1)


@subroutine
def longest_step(w: Workspace) -> tuple[float, int, int, int, int]:
    """The admissible share of `step`, and the limit in its way: t, input, bound and rate side."""
    share, blocker = 1.0, (0, 0, 0, 0)
    for i in range(w.nu):
        before, change_before = w.anchor[i], 0.0
        for t in range(w.stages):
            v, change = w.iterate[t][i], w.step[t][i]
            slack = max(0.0, w.v_max[i] - v if change > 0 else v - w.v_min[i])
            if slack < share * abs(change):
                share, blocker = slack / abs(change), (t, i, 1 if change > 0 else -1, 0)
            turn = change - change_before
            slack = max(0.0, w.dv_max[i] - (v - before if turn > 0 else before - v))
            if slack < share * abs(turn):
                share, blocker = slack / abs(turn), (t, i, 0, 1 if turn > 0 else -1)
            before, change_before = v, change
    return share, blocker[0], blocker[1], blocker[2], blocker[3]


@subroutine
def release(w: Workspace, threshold: float, drop: bool) -> float:
    """Weigh what leaving each active limit would save, and return the most.

    If `drop`, the limits that would save at least `threshold` leave the working set.
    """
    most = 0.0
    for i in range(w.nu):
        start = 0
        while start < w.stages:
            end = start + 1
            while end < w.stages and w.at_rate[end][i]:
                end += 1
            if end > start + 1 or w.role[start][i] != FREE:
                most = max(most, _release_run(w, i, start, end, threshold, drop))
            start = end
    return most


@inlined
def _release_run(w: Workspace, i: int, start: int, end: int, threshold: float, drop: bool) -> float:
    whole = 0.0
    for t in range(start, end):
        whole += w.held_gradient[t][i]
    most, head, past_pin = 0.0, 0.0, w.at_rate[start][i] != 0
    for t in range(start, end):
        held = (
            w.held_gradient[t][i] if w.role[t][i] == TIED else whole - head if past_pin else -head
        )
        rate_saving = _saving(-w.at_rate[t][i] * held, w.pivot[t][i])
        bound_saving = _saving(-w.at_bound[t][i] * whole, w.pivot[t][i])
        most = max(most, max(rate_saving, bound_saving))
        head += w.held_gradient[t][i]
        past_pin = past_pin or w.at_bound[t][i] != 0
        if drop and rate_saving >= threshold:
            w.at_rate[t][i] = 0
        if drop and bound_saving >= threshold:
            w.at_bound[t][i] = 0
    return most


@inlined
def _saving(multiplier: float, curvature: float) -> float:
    return multiplier * multiplier / curvature if multiplier < 0 else 0.0
