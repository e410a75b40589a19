"""The terminal cost: what remains to be paid after the last stage N, under the LQR law.

Hold v(N - 1), y(N) and p from stage N on. The laws then miss the held outputs by the drifts

    d(k) = f(N + 1 + k) - y(N),    k = 0, ..., reach - 1,    each (ny,),

which are all zero just when the plant is at rest, under whatever disturbance. The cost is |c|^2,

    c = L' (v(N - 1), y(N) - r, d(0), ..., d(reach - 1), q),    L = `terminal_factor`,

where q (ny,) is the slope with which the reference r leaves the horizon. So rest on a setpoint is
free of cost at every operating point, and no steady-state target is needed. `control/terminal.py`
computes L. The residual c follows a trajectory's last row.
"""

from rtmatch.kernels.runtime.block import Matrix, Vector
from rtmatch.kernels.runtime.jit import inlined, subroutine
from rtmatch.kernels.runtime.views import rows_at, vector_at
from rtmatch.kernels.solver.arithmetic import clear, clip, combine, copy
from rtmatch.kernels.solver.laws import evaluate_terms, predict
from rtmatch.kernels.solver.workspace import Workspace


@inlined
def terminal_residual(w: Workspace, trajectory: Matrix) -> Vector:
    return trajectory[w.stages + 1]


@subroutine
def evaluate_terminal(w: Workspace, residual: Vector) -> int:
    """Fill `residual` from the roll-out in the table. Return how many terms had no finite value."""
    inputs = rows_at(w.table, w.now + w.stages)
    held = rows_at(inputs, w.dead_time)
    y, state = vector_at(held[0], w.nu), w.terminal_state
    for i in range(w.nu):
        state[i] = inputs[-1][i]
    for j in range(w.ny):
        last, before = _last_reference(w, j, 1), _last_reference(w, j, 2)
        state[w.nu + j] = y[j] - last
        # Only what the last two slopes share, so that a step is not taken for a ramp.
        earlier = before - _last_reference(w, j, 3)
        state[w.terminal + w.ny + j] = clip(last - before, min(earlier, 0.0), max(earlier, 0.0))
    faults = 0
    for k in range(w.reach):
        copy(inputs[k], state, w.nu)
        copy(vector_at(held[k + 1], w.nu), y, w.ny + w.n_p)
        faults += evaluate_terms(w, held[k])
        for j in range(w.ny):
            state[w.nu + (k + 1) * w.ny + j] = predict(w, held[k + 1], j) - y[j]
    combine(residual, residual, False, state, w.terminal_factor, w.terminal + 2 * w.ny, w.terminal)
    return faults


@inlined
def _last_reference(w: Workspace, j: int, back: int) -> float:
    """A reference beyond an output's limit would draw the end of the plan through that limit."""
    return clip(w.reference[max(w.horizon - back, 0)][j], w.y_min[j], w.y_max[j])


@subroutine
def linearise_terminal(w: Workspace) -> None:
    """Fill `terminal_jacobian`, whose row a is dc / ds[a] for the state s of stage N.

    An element of (v(N - 1), y(N)) is held, so it acts on d(k) from each of the stages N to N + k.
    Each later element of s is a part of one drift.
    """
    sample, drifts, factor = w.nu + w.ny, w.ny * w.reach, w.terminal_factor
    of_drifts, effect = rows_at(factor, sample), w.terminal_state
    for a in range(sample):
        clear(effect, drifts)
        for k in range(w.reach):
            direct, later = w.jacobian[(w.stages + k) * sample + a], vector_at(effect, k * w.ny)
            for column in range(drifts - k * w.ny):
                later[column] += direct[column]
            if a >= w.nu:
                later[a - w.nu] -= 1.0
        combine(w.terminal_jacobian[a], factor[a], True, effect, of_drifts, drifts, w.terminal)
    for a in range(sample, w.terminal):
        copy(w.terminal_jacobian[a], factor[a], w.terminal)
    w.terminal_version = w.weights_version
