"""A controller as a pickle holds it: settings and a state that mean the same in every release.

Version 1 is release 0.1.0's tuple, which ends in its workspace's fields. Version 2 is a dict:

- `model`, `mode`, `horizon`, `tolerance`, `max_iterations`, `max_sensitivity`: as in `Controller`;
- `specialised`: whether `specialise` was called;
- `settings`: the fields of `Settings`;
- `terminal`, `behind_h`: whether a terminal cost follows the horizon, and the plan is in h(u);
- `covariances`: of the sensor's noise, the equation's and the drift, in output scales;
- `state`: see `state_of`;
- `kernels`, `workspace`: the kernels' hash and all their memory. The same kernels go on from that
  bit for bit. Others ignore it, and lose only the warm start and the evidence of a mismatch.
"""

from typing import Any

import numpy as np

from rtmatch.control.history import fill
from rtmatch.errors import RtmatchError
from rtmatch.kernels.runtime.cache import SOURCES
from rtmatch.kernels.solver.workspace import BLIND, EMPTY, GIVEN, RESUMED, Workspace

VERSION = 2
_STAGES = {"empty": EMPTY, "blind": BLIND, "given": GIVEN, "running": RESUMED}


def memory_of(w: Workspace) -> dict[str, Any]:
    """The entries of version 2 that come from the workspace."""
    values = w.__getstate__()
    stage = next(k for k, v in _STAGES.items() if v == min(w.filled, RESUMED))
    state = state_of(values, stage) | {"covariance": values["covariance"]}
    return {"version": VERSION, "state": state, "kernels": SOURCES, "workspace": values}


def state_of(values: dict[str, Any], stage: str) -> dict[str, Any]:
    """Rows of u, y and p up to the newest sample, and what else a step carries to the next.

    Once the controller is running, y is its estimate, behind the output map.
    """
    nu, ny, n_p, now, u = (int(values[k]) for k in ("nu", "ny", "n_p", "now", "input_column"))
    rows = values["table"][: now + 1]
    signals = {"u": rows[:, u : u + nu], "y": rows[:, nu : nu + ny]}
    carried = {
        name: values[name] for name in ("disturbance", "last_reference", "command", "status")
    }
    return signals | carried | {"p": rows[:, nu + ny : nu + ny + n_p], "stage": stage}


def upgraded(stored: Any) -> dict[str, Any]:
    """Any version as the newest. Version 1 has no `covariances`."""
    if isinstance(stored, dict):
        if stored["version"] > VERSION:
            raise RtmatchError(
                f"this controller was stored in version {stored['version']}, and this rtmatch "
                f"reads up to {VERSION}; upgrade rtmatch"
            )
        return stored
    model, mode, horizon, settings, problem, values = stored
    values = values | {"disturbance": values["load"], "last_reference": values["last_wish"]}
    return {
        "model": model,
        "mode": mode,
        "horizon": horizon,
        "tolerance": float(values["tolerance"]),
        "max_iterations": int(values["max_iterations"]),
        "max_sensitivity": None,
        "settings": vars(settings),
        "terminal": False,
        "behind_h": problem._dynamics.behind_h,
        "covariances": None,
        "state": state_of(values, ("empty", "blind", "given", "running")[values["filled"]]),
    }


def restore(w: Workspace, stored: dict[str, Any]) -> None:
    """Put the stored state into a workspace that was built from the stored settings."""
    values = stored["workspace"] if stored.get("kernels") == SOURCES else {}
    if values and all(np.shape(getattr(w, k)) == np.shape(v) for k, v in values.items()):
        for name, value in values.items():
            setattr(w, name, value)
        return
    state = stored["state"]
    fill(w, state["u"], state["y"], state["p"])
    w.filled = _STAGES[state["stage"]]
    for name in ("disturbance", "last_reference", "command", "status"):
        setattr(w, name, state[name])
    covariance = state.get("covariance")
    w.covariance = (
        covariance if np.shape(covariance) == w.covariance.shape else w.settled_covariance
    )
    w.uncertain, w.last_accepted, w.recent_innovation = w.order, state["y"][-1], w.output_scale
