"""Fill an empty history as if the plant had rested at its first measurement."""

from rtmatch.kernels.precision import by_precision
from rtmatch.kernels.runtime.block import Vector
from rtmatch.kernels.runtime.jit import subroutine
from rtmatch.kernels.runtime.views import vector_at
from rtmatch.kernels.solver.arithmetic import add_scaled, clip, copy, dot
from rtmatch.kernels.solver.laws import evaluate_derivatives, evaluate_terms, map_input, predict
from rtmatch.kernels.solver.workspace import Workspace

_ROUNDS = 12
_DAMPING = by_precision(1e-10, single=1e-5)  # leaves an input alone that has no lasting effect
_AT_REST = by_precision(1e-26, single=1e-13)


@subroutine
def evaluate_past(w: Workspace) -> None:
    """Fill in v, the terms and their slopes in every past row that has what they read."""
    for index in range(w.first_term, w.now):
        map_input(w, w.table[index])
        evaluate_terms(w, w.table[index])
        evaluate_derivatives(w, w.table[index])


@subroutine
def fill_at_rest(w: Workspace, u: Vector) -> None:
    """Give every past row the input `u`, and the outputs and p of the newest row."""
    newest = w.table[w.now]
    for index in range(w.now):
        copy(vector_at(w.table[index], w.nu), vector_at(newest, w.nu), w.ny + w.n_p)
        copy(vector_at(w.table[index], w.input_column), u, w.nu)
    evaluate_past(w)


@subroutine
def find_resting_input(w: Workspace) -> Vector:
    """The input that best explains rest, within the limits and the recorded range.

    Gauss-Newton on secants. They start wide, to see across a dead zone, and then narrow.
    """
    best, probe = w.rest_input[0], w.rest_input[1]
    residual, spare = w.rest_residuals[w.nu], w.rest_residuals[w.nu + 1]
    for i in range(w.nu):
        best[i] = _plausible(w, i, 0.0)
    misfit, span, share = _misfit(w, best, residual), 1.0, 1.0
    for _ in range(_ROUNDS):
        if misfit <= _AT_REST:
            break
        for i in range(w.nu):
            copy(probe, best, w.nu)
            probe[i] += span * w.input_scale[i]
            _misfit(w, probe, w.rest_residuals[i])
            add_scaled(w.rest_residuals[i], -1.0, residual, w.ny)
        _solve_least_squares(w)
        for i in range(w.nu):
            change = span * w.input_scale[i] * w.rest_equations[i][w.nu]
            probe[i] = _plausible(w, i, best[i] - share * change)
        probed = _misfit(w, probe, spare)
        share = 1.0 if probed < misfit else 0.5 * share  # or an overshoot would only be repeated
        if probed < misfit:
            misfit = probed
            copy(best, probe, w.nu)
            copy(residual, spare, w.ny)
        span *= 0.5
    return best


@subroutine
def _plausible(w: Workspace, i: int, u: float) -> float:
    # Zero always counts as plausible: it is what a plant has before anything drives it.
    recorded = clip(u, min(w.input_low[i], 0.0), max(w.input_high[i], 0.0))
    return clip(recorded, w.u_min[i], w.u_max[i])


@subroutine
def _misfit(w: Workspace, u: Vector, residual: Vector) -> float:
    fill_at_rest(w, u)
    newest = w.table[w.now]
    for j in range(w.ny):
        residual[j] = (predict(w, newest, j) - newest[w.nu + j]) / w.output_scale[j]
    return dot(0.0, residual, residual, w.ny)


@subroutine
def _solve_least_squares(w: Workspace) -> None:
    """Gauss-Jordan on the normal equations; the solution ends in their last column."""
    equations = w.rest_equations
    for i in range(w.nu):
        for k in range(w.nu + 1):
            equations[i][k] = dot(0.0, w.rest_residuals[i], w.rest_residuals[k], w.ny)
        equations[i][i] += _DAMPING * equations[i][i] + _AT_REST
    for i in range(w.nu):
        inverse = 1.0 / equations[i][i]
        for k in range(w.nu + 1):
            equations[i][k] *= inverse
        for other in range(w.nu):
            if other != i:
                add_scaled(equations[other], -equations[other][i], equations[i], w.nu + 1)
