"""Fit and control each plant, and judge the figures against the targets."""

from copy import copy

import numpy as np

import rtmatch
from bench.trust import batch, trial
from bench.trust.pid import Pid

_LOST = 5  # times the PID's error


def fitted(folder, name, recording):
    """The automatic fit of `recording()`. With a folder, it is kept there and taken from there."""
    path = folder and folder / f"{name}.npz"
    if path and path.exists():
        return rtmatch.load(path)
    u, y, p = recording()
    model = rtmatch.fit(u, y, p=p)
    if path:
        folder.mkdir(parents=True, exist_ok=True)
        model.save(path)
    return model


def score_rig(name, seed, folder=None, **settings):
    rig = trial.RIGS[name]()
    model = fitted(folder, f"{name}-{seed}", lambda: trial.record(rig, seed))
    ours = trial.run(rig, trial.default_controller(rig, model, **settings), seed)
    pid = trial.run(rig, Pid(rig), seed)
    return {
        "error": ours.error / pid.error,
        "travel": ours.travel / pid.travel,
        "verdict": model.findings["verdict"]["control"],
        "alarms": ours.statuses.count("model_mismatch"),
    }


def judge_rigs(rows):
    """Whether the targets hold, and a line on them."""
    error, travel, verdict, alarms = (np.array([row[k] for row in rows]) for k in rows[0])
    held = error <= _LOST
    mean = np.exp(np.log(error[held]).mean()) if held.any() else np.inf
    unfit = np.sum(verdict == "unfit")
    return error.max() <= 1.1 and mean <= 0.9 and travel.max() <= 2 and not unfit, (
        f"{len(rows)} runs, {np.sum(~held)} lost. Error over the PID's: geometric mean {mean:.2f}, "
        f"worst {error.max():.2f}, {np.sum(error > 1.1)} over 1.1. Travel over the PID's: worst "
        f"{travel.max():.1f}, {np.sum(travel > 2)} over 2. {unfit} graded unfit, "
        f"{np.count_nonzero(alarms)} with model_mismatch."
    )


def score_process(name, seed, folder=None, **settings):
    case = batch.Case(name, seed)
    model = fitted(folder, f"{name}-{seed}" if seed else name, lambda: (case.u, case.y, None))
    controller = rtmatch.Controller(model, u_min=-batch.LIMIT, u_max=batch.LIMIT, **settings)
    ours, pid = case.run(copy(controller)), case.run(batch.Amigo(case))
    changed = case.run(copy(controller), gain=1.5), case.run(copy(controller), late=0.3)
    return {
        "setpoint": ours.setpoint / pid.setpoint,
        "load": ours.load / pid.load,
        "jitter": ours.jitter,
        "robust": all(response.settled for response in changed),
        "alarms": ours.statuses.count("model_mismatch"),
    }


def judge_processes(rows):
    setpoint, load, jitter, robust, alarms = (np.array([row[k] for row in rows]) for k in rows[0])
    close = np.median(setpoint) <= 0.4 and np.median(load) <= 0.8 and load.max() <= 1.7
    return robust.all() and close and jitter.max() <= 0.06, (
        f"{robust.sum()} of {len(rows)} robust. Error over the PID's: setpoint median "
        f"{np.median(setpoint):.2f}; load median {np.median(load):.2f}, worst {load.max():.2f}. "
        f"Largest jitter {jitter.max():.3f}. {np.count_nonzero(alarms)} with model_mismatch."
    )
