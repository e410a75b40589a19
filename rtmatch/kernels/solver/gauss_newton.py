"""Improve the plan z: linearise along it, solve the QP, and search along the result on the laws.

The cost V is a weighted sum of squares, so this is Gauss-Newton, by single shooting. An iteration
takes the QP's minimum z*, whose cost on the linearised laws is V*, and rolls its inputs out to get
the next plan z+. If V(z+) > V(z), the step is halved until the cost falls; if the cost falls by
much less than predicted, half the step is tried as well. With

    predicted reduction  P = V(z) - V*,
    enough               E = tolerance (V* + _NOISY_SAMPLES Q . R) + negligible_cost,

where Q (ny,) holds the outputs' weights and R (ny,) the variances of their sensors' noise,
the plan has settled when P <= E, or when the estimate of the next iteration's reduction,

    |y+ - y*|^2 + (V(z+) - V*)^2 / min(P, V(z+)),

is at most E. There y holds the outputs (N, ny) and the terminal residual, with the cost's weights.
The first part is what the linearisation missed, and the second what the QP's curvature missed.
"""

import math

from rtmatch.kernels import codes
from rtmatch.kernels.precision import by_precision
from rtmatch.kernels.runtime.jit import inlined, subroutine
from rtmatch.kernels.solver.arithmetic import copy, dot
from rtmatch.kernels.solver.clock import lap, out_of_time
from rtmatch.kernels.solver.laws import linearise
from rtmatch.kernels.solver.problem import copy_trajectory, trajectory_size
from rtmatch.kernels.solver.qp import solve_qp
from rtmatch.kernels.solver.roll_out import predict_dead_time, roll_out
from rtmatch.kernels.solver.terminal import linearise_terminal, terminal_residual
from rtmatch.kernels.solver.workspace import JACOBIAN, ROUNDING_GROWTH, SOLVE, Workspace

_HALVINGS = 7
_POOR = 0.25  # of the predicted reduction, as in a trust-region method
_NOISY_SAMPLES = 1000  # the default tolerance then gives up a tenth of one sample's noise
_RUNAWAY = 100.0  # a shifted plan this much dearer than before may have run away
_ROUNDING = by_precision(1e-13, single=1e-5)


@subroutine
def optimise(w: Workspace) -> int:
    """Leave the best plan in `plan` and in the table, and return a status."""
    faults = predict_dead_time(w)
    status = _iterate(w) if _warm_start(w) else codes.SOLVE_FAILED
    w.faults += faults
    return status


@subroutine
def _iterate(w: Workspace) -> int:
    for _ in range(w.max_iterations):
        w.iterations += 1
        copy_trajectory(w, w.iterate, w.plan)
        changed = linearise(w)
        if w.terminal and (changed or w.terminal_version != w.weights_version):
            linearise_terminal(w)
        lap(w, JACOBIAN)
        status, predicted_cost = solve_qp(w)
        lap(w, SOLVE)
        if status == codes.SOLVE_FAILED or not math.isfinite(predicted_cost):
            return codes.SOLVE_FAILED
        w.steerable = status == codes.OK
        settled, stalled = _line_search(w, predicted_cost)
        if status != codes.OK or settled:
            return status
        if stalled:
            # With a jump or a corner in the terms, that is how a minimum looks.
            return codes.ITERATION_LIMIT if w.smooth else codes.OK
        if out_of_time(w):
            return codes.TIME_LIMIT
    return codes.ITERATION_LIMIT


@inlined
def hold_plan(w: Workspace) -> None:
    """Plan to keep the previous input."""
    for t in range(w.stages):
        copy(w.plan[t], w.previous, w.nu)
    w.steerable = False


@subroutine
def _warm_start(w: Workspace) -> bool:
    """Start from the last plan, shifted by a sample. Return whether its cost is finite."""
    cost = roll_out(w, w.plan, 1, False)
    if w.steerable and not cost <= _RUNAWAY * w.plan_cost + w.negligible_cost:
        steered = roll_out(w, w.plan, 1, True)
        cost = steered if steered < cost or math.isnan(cost) else roll_out(w, w.plan, 1, False)
    if not math.isfinite(cost):
        hold_plan(w)
        cost = roll_out(w, w.plan, 0, False)
    _accept(w, cost)
    return math.isfinite(cost)


@inlined
def _accept(w: Workspace, cost: float) -> None:
    copy_trajectory(w, w.plan, w.trial)
    w.plan_cost = cost


@subroutine
def _line_search(w: Workspace, predicted_cost: float) -> tuple[bool, bool]:
    """Move the plan towards `iterate` while the true cost falls. Return (settled, stalled)."""
    before = w.plan_cost
    predicted_reduction = before - predicted_cost
    unmeasurable = w.tolerance * _NOISY_SAMPLES * _noise_cost(w)
    enough = w.tolerance * predicted_cost + w.negligible_cost + unmeasurable
    harmless = before + _ROUNDING * before + w.negligible_cost

    cost = roll_out(w, w.iterate, 0, False)
    if not cost <= harmless - 0.5 * predicted_reduction and predicted_reduction > enough:
        cost = roll_out(w, w.iterate, 0, True)
    if cost <= harmless:
        settled = predicted_reduction <= enough
        settled = settled or _next_reduction(w, cost, predicted_cost, predicted_reduction) <= enough
        if not settled and before - cost < _POOR * predicted_reduction:
            _accept_or_halve(w, cost)
        else:
            _accept(w, cost)
        return settled, False

    for _ in range(_HALVINGS if predicted_reduction > enough else 0):
        _halve_step(w)
        cost = roll_out(w, w.iterate, 0, True)
        if cost < before:
            _accept(w, cost)
            return before - cost <= unmeasurable, before - cost <= enough and not w.smooth
    roll_out(w, w.plan, 0, False)
    return predicted_reduction <= enough + ROUNDING_GROWTH * w.negligible_cost, True


@inlined
def _accept_or_halve(w: Workspace, cost: float) -> None:
    """A step that saves far less than predicted has overshot, and the next would swing back."""
    _halve_step(w)
    _accept(w, cost)
    halved = roll_out(w, w.iterate, 0, True)
    if halved < cost:
        _accept(w, halved)
    else:
        roll_out(w, w.plan, 0, False)


@inlined
def _noise_cost(w: Workspace) -> float:
    """What the sensors' noise adds to the cost of one sample."""
    return dot(0.0, w.output_weight, w.reading_variance, w.ny)


@inlined
def _next_reduction(
    w: Workspace, cost: float, predicted_cost: float, predicted_reduction: float
) -> float:
    """Estimate what an iteration from `trial` would save, by how far the linearisation was off."""
    missed = 0.0
    for j in range(w.ny):
        gaps = 0.0
        for t in range(w.first_scored[j], w.stages + 1):
            gap = w.trial[t][w.nu + j] - w.iterate[t][w.nu + j]
            gaps += gap * gap
        missed += w.output_weight[j] * gaps
    for a in range(w.terminal):
        gap = terminal_residual(w, w.trial)[a] - terminal_residual(w, w.iterate)[a]
        missed += gap * gap
    prediction_error = cost - predicted_cost
    size = min(predicted_reduction, cost) + w.negligible_cost
    return missed + prediction_error * (prediction_error / size)


@inlined
def _halve_step(w: Workspace) -> None:
    for a in range(trajectory_size(w)):
        w.iterate[0][a] = 0.5 * (w.iterate[0][a] + w.plan[0][a])
