"""Run the nonlinear laws over the horizon, in the table."""

from rtmatch.kernels.runtime.block import Matrix
from rtmatch.kernels.runtime.jit import inlined, subroutine
from rtmatch.kernels.runtime.views import rows_at
from rtmatch.kernels.solver.clock import lap
from rtmatch.kernels.solver.laws import evaluate_derivatives, evaluate_terms, predict
from rtmatch.kernels.solver.problem import admissible, stage_cost, terminal_cost
from rtmatch.kernels.solver.riccati import advance, respond, start_state
from rtmatch.kernels.solver.terminal import evaluate_terminal, terminal_residual
from rtmatch.kernels.solver.workspace import TERMS, Workspace


@inlined
def predict_dead_time(w: Workspace) -> int:
    """Fill in the outputs that past inputs have settled, as a Smith predictor does.

    Return how many terms had no finite value.
    """
    faults = 0
    for t in range(w.dead_time):
        faults += _predict_next(w, rows_at(w.table, w.now + t))
        # An input's effect may depend on the outputs of its own time.
        evaluate_derivatives(w, w.table[w.now + t])
    return faults


@subroutine
def roll_out(w: Workspace, target: Matrix, lead: int, steered: bool) -> float:
    """Apply the inputs of `target` from its row `lead`, within the limits. Return the cost.

    The result is in `trial` and in the table. If `steered`, the Riccati gains hold the outputs
    near those of `target`; an unstable plant would leave the trajectory that the QP was built on.
    """
    inputs, trial = rows_at(w.table, w.now), w.trial
    outputs = rows_at(inputs, w.dead_time)
    state, deviation = start_state(w) if steered else w.state, w.step[0]
    faults, cost = 0, 0.0
    for j in range(w.ny):
        trial[0][w.nu + j] = outputs[0][w.nu + j]
    for t in range(w.stages):
        stage, feedback = min(t + lead, w.stages - 1), steered and t + lead < w.stages
        if feedback:
            for a in range(w.nu, w.nu + w.ny):
                state[a] = trial[t][a] - target[stage][a]
            respond(w, stage, state, 0.0)
        for i in range(w.nu):
            wanted = target[stage][i] + state[i] if steered else target[stage][i]
            v = admissible(w, i, wanted, trial[t - 1][i] if t else w.anchor[i])
            inputs[t][i] = trial[t][i] = v
        if feedback:
            for i in range(w.nu):
                state[i] = trial[t][i] - target[stage][i]
            state = advance(w, stage, state, deviation)
        faults += _predict_next(w, rows_at(outputs, t))
        for j in range(w.ny):
            trial[t + 1][w.nu + j] = outputs[t + 1][w.nu + j]
        cost += stage_cost(w, trial, t)
    if w.terminal:
        faults += evaluate_terminal(w, terminal_residual(w, trial))
        cost += terminal_cost(w, trial)
    w.faults = faults
    lap(w, TERMS)
    return cost


@inlined
def _predict_next(w: Workspace, rows: Matrix) -> int:
    faults = evaluate_terms(w, rows[0])
    for j in range(w.ny):
        rows[1][w.nu + j] = predict(w, rows[1], j)
    return faults
