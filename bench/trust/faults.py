"""How soon `model_mismatch` follows a fault of the actuator, and whether a load raises it."""

import math
from copy import copy

import numpy as np

from bench.trust import trial
from bench.trust.scores import fitted

_LOAD = 0.1  # of the input's range. It comes, and then changes sign


def _actuators(rig, start, gain_margin):
    """What the plant gets for the command u at sample t, once the fault is there."""
    span = rig.u_max - rig.u_min
    return {
        "reversed": lambda t, u, last: rig.u_min + rig.u_max - u,
        "stuck": lambda t, u, last: last,
        "dead": lambda t, u, last: rig.u_min,
        "oscillating": lambda t, u, last: last + 1.3 * gain_margin * (u - last),
        "load": lambda t, u, last: u + _LOAD * span * (1 if t < start + 100 else -1),
    }


def _samples_to_alarm(rig, controller, seed, start, fault):
    """Infinite without an alarm, and NaN if the plant was lost first."""
    sound = []

    def actuator(t, u):
        if t < start:
            sound.append(u)
        return u if t < start else fault(t, u, sound[-1])

    run = trial.run(rig, copy(controller), seed, actuator)
    if "model_mismatch" in run.statuses:
        return run.statuses.index("model_mismatch") - start
    return math.nan if np.isinf(run.error) else math.inf


def score_faults(name, seed, folder=None, **settings):
    """Each fault starts with the second setpoint step."""
    rig = trial.RIGS[name]()
    model = fitted(folder, f"{name}-{seed}", lambda: trial.record(rig, seed))
    controller, start = trial.default_controller(rig, model, **settings), 2 * rig.dwell
    faults = _actuators(rig, start, controller.margins.gain)
    return {k: _samples_to_alarm(rig, controller, seed, start, f) for k, f in faults.items()}


def judge_faults(rows):
    """It holds if no load raised an alarm, and none came before its fault."""
    delays = {name: np.array([row[name] for row in rows], float) for name in rows[0]}
    lines = []
    for name, delay in delays.items():
        raised = delay[np.isfinite(delay)]
        after = f", after a median of {np.median(raised):.0f} samples" if raised.size else ""
        lines.append(
            f"{name}: raised in {raised.size} of {len(rows)} runs{after}; "
            f"{np.isnan(delay).sum()} plants were lost first"
        )
    early = any((delay < 0).any() for delay in delays.values())
    return not early and not np.isfinite(delays["load"]).any(), "\n".join(lines)
