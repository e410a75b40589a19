"""A setpoint step and then a load step, with a model in the place of its plant."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import null_space

from rtmatch.control.controller import Controller
from rtmatch.control.stand_in import StandIn, at_rest
from rtmatch.model.linear import linearise
from rtmatch.model.model import Model
from rtmatch.model.recording import Recording
from rtmatch.signals import Array

SETTLED = 0.05  # share of the largest error
_SETPOINT_STEP, _LOAD_STEP = 0.5, 0.25  # standard deviations of the recording
_SHORTEST, _LONGEST = 20, 3000  # samples after a step


@dataclass(frozen=True, eq=False)
class Rehearsal:
    """One row a sample. The setpoint steps in row `stepped`, and `load` acts from row `loaded`."""

    reference: Array
    y: Array
    u: Array
    stepped: int
    loaded: int
    load: Array  # added to the inputs, unknown to the controller


def rehearse(controller: Controller) -> Rehearsal:
    """Start at rest amid the recording, and give each step the time that it takes to settle."""
    model = controller.model
    rest = _rest(model)
    plant, p = StandIn(model, rest, rest.p[-1:]), rest.p[-1] if model.n_p else None
    controller.reset(rest.u, rest.y, rest.p if model.n_p else None)
    start, load = rest.y[-1], _LOAD_STEP * model.u_range.scale
    setpoint = start + _SETPOINT_STEP * model.y_range.scale * _reachable_direction(model)

    def respond(reference: Array, added: Array, least: int) -> list[Array]:
        rows: list[Array] = []
        peak, unsettled = 0.0, 0
        while len(rows) < min(max(least, 1.5 * unsettled), _LONGEST):
            y = plant.measure()
            u = controller.step(y, reference, p)
            plant.apply(u + added)
            rows.append(np.r_[reference, y, u])
            error = np.abs((y - reference) / model.y_range.scale).max()
            peak = max(peak, error)
            unsettled = len(rows) + 1 if error > SETTLED * peak else unsettled
        return rows

    first = respond(setpoint, 0 * load, _SHORTEST + 2 * model.past)
    second = respond(setpoint, load, len(first))
    before = [np.r_[start, start, rest.u[-1]]] * (len(first) // 5)
    reference, y, u = np.hsplit(np.array(before + first + second), [model.ny, 2 * model.ny])
    return Rehearsal(reference, y, u, len(before), len(before) + len(first), load)


def settling_samples(errors: Array) -> int | None:
    """Return the samples until an error stays small beside its peak, or None for never."""
    large = np.flatnonzero(np.abs(errors) > SETTLED * np.abs(errors).max())
    samples = int(large[-1]) + 1 if len(large) else 0
    return samples if samples < len(errors) else None


def _rest(model: Model) -> Recording:
    rest = at_rest(model, model.p_range.mean, y=model.y_range.mean)
    # With more outputs than inputs, their means need not be a state of rest.
    return at_rest(model, model.p_range.mean, u=rest.u[-1]) if model.ny > model.nu else rest


def _reachable_direction(model: Model) -> Array:
    """Return a change of the outputs, in deviations, at which the plant can rest again."""
    plant = linearise(model.behind_output_map())
    rests = null_space(np.hstack([np.eye(model.ny) - plant.a.sum(axis=0), -plant.b.sum(axis=0)]))
    directions, ease, _ = np.linalg.svd(rests[: model.ny], full_matrices=False)
    direction = directions @ np.copysign(ease, directions.sum(axis=0))
    if model.output_map:  # a falling map turns its output's direction round
        ends = model.output_map.to_z(np.array([model.y_range.low, model.y_range.high]))
        direction *= np.sign(ends[1] - ends[0])
    return direction / (np.abs(direction).max() or 1.0)
