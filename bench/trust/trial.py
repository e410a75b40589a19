"""A rig's recording, and its test: setpoint steps without preview, then an unmeasured load."""

from dataclasses import dataclass

import numpy as np
import scipy.optimize

import rtmatch
from bench.trust.further import FURTHER
from bench.trust.held_out import HELD_OUT
from bench.trust.pid import Pid
from bench.trust.rig import random_levels
from bench.trust.textbook import TEXTBOOK

RIGS = TEXTBOOK | FURTHER | HELD_OUT
_PREVIEW = 400  # rows of p
_TRAVEL_PRICE = 0.25  # in the PID's tuning
_TUNING_SEED = 99


def record(rig, seed=0):
    """(u, y, p) under random levels of the input or, with dither, of a PID's setpoint."""
    rng, n = np.random.default_rng(seed), rig.samples
    p = rig.measured_load(n, rng)
    if rig.dither is None:
        u = random_levels(rng, n, rig.u_min, rig.u_max, rig.hold)
    else:
        size = rig.dither * (rig.u_max - rig.u_min)
        u = random_levels(rng, n, -size, size, (1, 6))
        low, high = rig.setpoints.min(axis=0), rig.setpoints.max(axis=0)
        goals = random_levels(rng, n, low - 0.1 * (high - low), high + 0.1 * (high - low), rig.hold)
    x, y = rig.x0, np.empty((n, rig.ny))
    pid, setpoint = Pid(rig, rig.recording_gains), rig.setpoints[0]
    for t in range(n):
        y[t] = rig.read(rig.output(x), rng)
        if rig.dither is not None:
            setpoint = setpoint + 0.25 * (goals[t] - setpoint)
            u[t] = np.clip(u[t] + pid.step(y[t], setpoint, p[t:]), rig.u_min, rig.u_max)
        x = rig.step(x, u[t], 0.0, p[t])
    if rig.lost(y.T).any():
        raise RuntimeError(f"{type(rig).__name__} was lost while it was recorded")
    return u, y, p if rig.n_p else None


def default_controller(rig, model, **settings):
    """It is told the input's limits, and which outputs are left free."""
    if len(rig.scored) < rig.ny:
        settings["output_weight"] = np.isin(range(rig.ny), rig.scored) * 1.0
    return rtmatch.Controller(model, u_min=rig.u_min, u_max=rig.u_max, **settings)


@dataclass(frozen=True)
class Trial:
    u: np.ndarray
    y: np.ndarray  # without noise
    reference: np.ndarray
    statuses: list
    error: float  # mean |y - r| / span; infinite if the plant was lost
    travel: float  # mean |u(t) - u(t - 1)| / (u_max - u_min)


def run(rig, controller, seed=0, actuator=None, parallel=()):
    """`actuator(t, u)` is what the plant gets for a command, if that is not the command."""
    rng = np.random.default_rng(1000 + seed)
    reference = np.vstack([rig.setpoints, rig.setpoints[-1]]).repeat(rig.dwell, axis=0)
    n = len(reference)
    p = rig.measured_load(n + _PREVIEW)
    x, lost = np.add.outer(rig.x0, np.zeros(parallel)), np.zeros(parallel, bool)
    u, y, statuses = [], [], []
    with np.errstate(all="ignore"):
        for t in range(n):
            y.append(rig.output(x))
            preview = p[t : t + _PREVIEW] if rig.n_p else None
            u.append(controller.step(rig.read(y[t], rng), reference[t], preview))
            statuses.append(getattr(controller, "status", None))
            if (lost := lost | rig.lost(y[t])).all():
                break
            load = float(t >= n - rig.dwell)
            x = rig.step(x, actuator(t, u[t]) if actuator else u[t], load, p[t])
        # Parallel runs go first, so that the channels are last.
        u, y = (np.moveaxis(np.array(rows), (0, 1), (-2, -1)) for rows in (u, y))
        reference = reference[: len(statuses)]
        error = (np.abs(y - reference) / rig.span)[..., rig.scored].mean(axis=(-2, -1))
        travel = (np.abs(np.diff(u, axis=-2)) / (rig.u_max - rig.u_min)).mean(axis=(-2, -1))
    return Trial(u, y, reference, statuses, np.where(lost, np.inf, error)[()], travel)


def tuned_gains(rig):
    """The PID with the least error + 0.25 travel on the true plant, in this very test.

    Differential evolution, within a factor of 30 of `rig.gains`. Its noise is no test's.
    """
    start = np.array(rig.gains)
    is_weight = (np.arange(len(start)) % 4 == 3) & (np.arange(len(start)) < 4 * len(rig.pairs))

    def gains(x):
        return np.where(is_weight, (x.T + 1) / 2, start * 30**x.T).T

    def cost(x):
        trial = run(rig, Pid(rig, gains(x)), _TUNING_SEED, parallel=x.shape[1:])
        return np.nan_to_num(trial.error + _TRAVEL_PRICE * trial.travel, nan=1e3, posinf=1e3)

    options = {"popsize": 30, "maxiter": 60, "tol": 1e-3, "polish": False, "seed": 0}
    bounds = [(-1, 1)] * len(start)
    best = scipy.optimize.differential_evolution(
        cost, bounds, vectorized=True, updating="deferred", **options
    )
    return gains(best.x)
