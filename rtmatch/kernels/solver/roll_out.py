"""Run the nonlinear laws over the horizon, in the table."""

from rtmatch.kernels.runtime.block import Matrix
from rtmatch.kernels.runtime.jit import inlined, subroutine
from rtmatch.kernels.runtime.views import rows_at
from rtmatch.kernels.solver.arithmetic import copy
from rtmatch.kernels.solver.clock import lap
from rtmatch.kernels.solver.laws import evaluate_terms, predict
from rtmatch.kernels.solver.problem import admissible, cost_of
from rtmatch.kernels.solver.riccati import advance, respond, start_state
from rtmatch.kernels.solver.workspace import TERMS, Workspace


@subroutine
def roll_out(w: Workspace, target: Matrix, lead: int) -> float:
    """Apply the inputs of `target` from its row `lead`, within the limits. Return the cost."""
    future = rows_at(w.table, w.now)
    faults = 0
    for t in range(w.horizon):
        wanted = target[min(t + lead, w.horizon - 1)]
        for i in range(w.nu):
            future[t][i] = admissible(w, i, wanted[i], future[t - 1][i] if t else w.anchor[i])
        faults += _predict_next(w, future, t)
    w.faults = faults
    cost = cost_of(w, future)
    lap(w, TERMS)
    return cost


@subroutine
def steer_out(w: Workspace, target: Matrix, lead: int) -> float:
    """Like `roll_out`, but the Riccati gains hold the outputs near those of `target`.

    Without that feedback, an unstable plant leaves the trajectory that the QP was built on.
    """
    future = rows_at(w.table, w.now)
    state, deviation = start_state(w), w.step[0]
    faults = 0
    for t in range(w.horizon):
        stage, steered = min(t + lead, w.horizon - 1), t + lead < w.horizon
        if steered:
            for a in range(w.nu, w.nu + w.ny):
                state[a] = future[t][a] - target[stage][a]
            respond(w, stage, state, 0.0)
        for i in range(w.nu):
            wanted = target[stage][i] + state[i]
            future[t][i] = admissible(w, i, wanted, future[t - 1][i] if t else w.anchor[i])
            state[i] = future[t][i] - target[stage][i]
        if steered:
            copy(deviation, state, w.nu + w.ny)
            state = advance(w, stage, state, deviation)
        faults += _predict_next(w, future, t)
    w.faults = faults
    cost = cost_of(w, future)
    lap(w, TERMS)
    return cost


@inlined
def _predict_next(w: Workspace, future: Matrix, t: int) -> int:
    faults = evaluate_terms(w, future[t])
    for j in range(w.ny):
        future[t + 1][w.nu + j] = predict(w, future[t + 1], j)
    return faults
