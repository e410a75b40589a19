"""The input whose outputs come closest to a reference that no input can give."""

from collections.abc import Sequence

import numpy as np

from rtmatch.model.matching.banded import channel_sizes, diagonal, factorise_blocks
from rtmatch.model.matching.equations import Equations
from rtmatch.signals import Array

_LEAST_DAMPING, _MOST_DAMPING = 1e-8, 1e8
_NEWTON_STEPS = 15
_DESCENT_STEPS = 150
_NEGLIGIBLE_GAIN = 1e-10

Trajectory = tuple[Array, Array]  # inputs and outputs


def distance(outputs: Array, reference: Array) -> float:
    """Return the Euclidean distance, which is infinite for a free run that is not finite."""
    return float(np.nan_to_num(np.linalg.norm(outputs - reference), nan=np.inf, posinf=np.inf))


def closest_input(equations: Equations, reference: Array, starts: Sequence[Array]) -> Trajectory:
    """Minimise the distance. For a nonlinear plant, the minimum is a local one."""
    joint = _newton(equations, reference, starts[0])
    candidates = [joint[0], *starts, equations.held_input()]
    best = min(candidates, key=lambda inputs: distance(equations.simulate(inputs), reference))
    free_run = _descend(equations, reference, best)
    # On an unstable plant, no free run stays with a trajectory that does satisfy the laws.
    is_closer = distance(joint[1], reference) < 0.999 * distance(free_run[1], reference)
    return joint if is_closer and equations.obeys_laws(*joint) else free_run


def _newton(equations: Equations, reference: Array, inputs: Array) -> Trajectory:
    """Move inputs and outputs together, from the reference. No free run can diverge here."""
    outputs = reference
    for _ in range(_NEWTON_STEPS):
        change, output_change = _step(equations, reference, inputs, outputs, _LEAST_DAMPING)
        if not (np.isfinite(change).all() and np.isfinite(output_change).all()):
            break
        inputs, outputs = inputs + change, outputs + output_change
        if (np.abs(output_change) <= 1e-12 * np.abs(outputs).max(axis=0)).all():
            break
    return inputs, outputs


def _descend(equations: Equations, reference: Array, inputs: Array) -> Trajectory:
    """Levenberg-Marquardt on the free run: only steps that come closer are taken."""
    outputs, damping = equations.simulate(inputs), _LEAST_DAMPING
    for _ in range(_DESCENT_STEPS):
        now = distance(outputs, reference)
        change, output_change = _step(equations, reference, inputs, outputs, damping)
        promised = distance(outputs + output_change, reference)
        if damping > _MOST_DAMPING or not promised < (1 - _NEGLIGIBLE_GAIN) * now:
            break
        trial = equations.simulate(inputs + change)
        if distance(trial, reference) < now:
            inputs, outputs = inputs + change, trial
            damping = max(damping / 3, _LEAST_DAMPING)
        else:
            damping *= 10
    return inputs, outputs


def _step(
    equations: Equations, reference: Array, inputs: Array, outputs: Array, damping: float
) -> tuple[Array, Array]:
    """Minimise |y + dy - reference|^2 + |damping du|^2 subject to the linearised laws."""
    (length, nu), ny = inputs.shape, outputs.shape[1]
    errors = equations.errors(inputs, outputs)
    failed = np.full_like(inputs, np.nan), np.full_like(outputs, np.nan)
    if not np.isfinite(errors).all():
        return failed

    scale = equations.model.y_range.scale
    rows = diagonal(1 / scale, length)
    by_output = rows @ equations.slopes("y", inputs, outputs) @ diagonal(scale, length)
    by_input = rows @ equations.slopes(equations.input_kind, inputs, outputs)
    input_scale = 1 / channel_sizes(by_input, nu)
    by_input = by_input @ diagonal(input_scale, length)
    # The floor keeps an output in far smaller units from vanishing beside the damping.
    weights = np.maximum(scale / scale.max(), 1e-4) ** 2 / damping
    blocks = [
        [diagonal(np.full(nu, damping), length), None, by_input.T],
        [None, diagonal(weights, length), by_output.T],
        [by_input, by_output, None],
    ]
    right = [np.zeros(inputs.shape), weights * (reference - outputs) / scale, -errors / scale]
    try:
        solution = factorise_blocks(blocks, [nu, ny, ny])(np.concatenate(right, axis=None))
    except RuntimeError:  # singular in floating point, after a free run that diverged
        return failed
    change, output_change, _ = np.split(solution, [inputs.size, inputs.size + outputs.size])
    return change.reshape(-1, nu) * input_scale, output_change.reshape(-1, ny) * scale
