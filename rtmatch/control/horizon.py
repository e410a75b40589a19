"""The horizon where the user leaves it out.

A terminal cost stands for all that comes later, as long as no limit is active there. So the horizon
has only to span the dead time, the time that the limited inputs need to brake the plant, and the
notice that an inverse response needs of a change in the reference.
"""

import numpy as np

from rtmatch.control.settings import Settings
from rtmatch.kernels.solver.workspace import Workspace
from rtmatch.model.dynamics import Dynamics
from rtmatch.model.linear import Linear
from rtmatch.signals import Array
from rtmatch.terms.expression import variables

_SHORTEST = 14  # stages on the nonlinear laws, which is also what a preview shows
_LONGEST = 300
# From rest, a full push over four usual sizes of an output takes sqrt(2) times as long to brake.
_BRAKING_TIMES = 1.5
_NOTICE, _LONGEST_NOTICE = 5, 40  # in time constants of a zero, and in samples


def dead_time(dynamics: Dynamics) -> int:
    """How many of the next outputs no new input can reach."""
    leads = [
        tap.delay - variable.shift
        for tap in dynamics.taps
        for variable in variables(tap.channel)
        if variable.kind in ("u", "h")
    ]
    return min(leads, default=1) - 1


def reach_after(dynamics: Dynamics, delay: int) -> int:
    """`dynamics.reach`, when the inputs are taken to act `delay` samples sooner."""
    nu = dynamics.model.nu
    return max((s.lead - delay * (s.element < nu) for s in dynamics.slopes), default=1)


def without_dead_time(plant: Linear, dynamics: Dynamics) -> Linear:
    delay = dead_time(dynamics)
    reach = reach_after(dynamics, delay)
    b = np.concatenate([plant.b[delay:], np.zeros_like(plant.b[:delay])])
    return Linear(plant.a[:reach], b[:reach])


def has_terminal_cost(plants: list[Linear], dynamics: Dynamics) -> bool:
    return without_dead_time(plants[0], dynamics).analysable


def default_horizon(plants: list[Linear], settings: Settings, dynamics: Dynamics) -> int:
    """A horizon that is long enough beside a terminal cost. The weights' sizes do not matter."""
    scale = dynamics.model.u_range.scale
    push = np.minimum(1.0, (settings.u_max / 2 - settings.u_min / 2) / scale)
    push[push == 0] = 1.0  # an input that is held now may be let go later
    rate = np.minimum(settings.du_max / scale, 2 * push)
    plants = [without_dead_time(plant, dynamics) for plant in plants]
    scored = settings.output_weight > 0
    with np.errstate(all="ignore"):
        times = [_braking_time(p.impulse(2 * _LONGEST)[:, scored], push, rate) for p in plants]
    stages = max(_BRAKING_TIMES * np.median(times), _notice(plants[0], settings))
    return dead_time(dynamics) + round(np.clip(stages, _SHORTEST, _LONGEST))


def _notice(plant: Linear, settings: Settings) -> float:
    """With a zero z outside the unit circle, a reference k samples ahead still counts by z^-k."""
    zeros = plant.zeros(settings.output_weight)
    slowest = np.abs(zeros[zeros.real > 1]).min(initial=np.inf)
    return min(_NOTICE / float(np.log(slowest)), _LONGEST_NOTICE)


def _braking_time(impulse: Array, push: Array, rate: Array) -> int:
    """Samples from the reversal of an input until the output turns, at most over all outputs.

    The input pushes until the output has moved by its usual size, or by half of all that it will.
    Where the output never turns, as on an unstable plant, the push and the reversal count.
    """
    longest = 0
    for response in impulse.transpose(1, 2, 0):
        moved = np.nan_to_num(np.abs(response.cumsum(axis=1)[:, :_LONGEST]), nan=1) * push[:, None]
        i = int(np.minimum(moved, 1).sum(axis=1).argmax())  # the input that does the most
        pushed = 1 + int(np.argmax(moved[i] >= min(1.0, 0.5 * moved[i].max())))
        reversal = np.clip(push[i] - rate[i] * np.arange(1, _LONGEST + 1), -push[i], None)
        y = np.convolve(np.r_[np.full(pushed, push[i]), reversal], response[i])
        turned = np.flatnonzero(np.diff(y[pushed - 1 :][:_LONGEST]) * y[pushed - 1] <= 0)
        ramp = round(min(2 * push[i] / rate[i], _LONGEST))
        longest = max(longest, int(turned[0]) + 1 if turned.size else pushed + ramp)
    return longest


def planned(w: Workspace) -> tuple[Array, Array]:
    """The latest plan from now on: v as (horizon, nu), and y as (horizon + 1, ny)."""
    plan, outputs = w.plan[: w.stages + 1].copy(), slice(w.nu, w.nu + w.ny)
    v = plan[np.minimum(np.arange(w.horizon), w.stages - 1), : w.nu]
    return v, np.vstack([w.table[w.now : w.now + w.dead_time, outputs], plan[:, outputs]])
