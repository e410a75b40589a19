"""What a controller believes and intends, in the user's units. Nothing here writes."""

from typing import NamedTuple

import numpy as np

from rtmatch.control.horizon import planned
from rtmatch.kernels.solver.workspace import GIVEN, Workspace
from rtmatch.model.dynamics import Dynamics
from rtmatch.model.input_map import invert_inputs
from rtmatch.model.linear import input_scale, linearise_about
from rtmatch.model.narx import Narx
from rtmatch.signals import Array


class Plan(NamedTuple):
    """Row k holds u(t + k), and the y(t + k + 1) that is predicted to follow."""

    u: Array
    y: Array


def estimate(w: Workspace, model: Narx) -> Array:
    if w.filled <= GIVEN:
        return np.full(w.ny, np.nan)
    return _unmapped(model, w.table[w.now, None, w.nu : w.nu + w.ny].copy())[0]


def plan(w: Workspace, model: Narx, dynamics: Dynamics) -> Plan:
    v, z = planned(w)
    if w.filled <= GIVEN:
        return Plan(np.full_like(v, np.nan), np.full_like(z[1:], np.nan))
    u = invert_inputs(model.basis, _inputs(w)[:-1], v) if dynamics.behind_h else v
    return Plan(np.clip(u, w.u_min, w.u_max), _unmapped(model, z[1:]))


def input_disturbance(w: Workspace, dynamics: Dynamics) -> Array:
    """The constant addition to the inputs that comes closest to the disturbance in the laws."""
    model, u, row = dynamics.model, _inputs(w), w.table[w.now].copy()
    y, p = row[w.nu : w.nu + w.ny], row[w.nu + w.ny : w.nu + w.ny + w.n_p]
    with np.errstate(all="ignore"):
        effect = linearise_about(dynamics, {"u": u[-1], "y": y, "p": p}).b.sum(axis=0)
        scaled = np.linalg.pinv(np.nan_to_num(effect)) @ (w.disturbance / w.output_scale)
    added = scaled * input_scale(dynamics)
    if not dynamics.behind_h or w.filled <= GIVEN:
        return added
    return invert_inputs(model.basis, u[:-1], (row[: w.nu] + added)[None])[0] - u[-1]


def _inputs(w: Workspace) -> Array:
    return w.table[: w.now + 1, w.input_column : w.input_column + w.nu].copy()


def _unmapped(model: Narx, z: Array) -> Array:
    return z if model.output_map is None else model.output_map.to_y(z)
