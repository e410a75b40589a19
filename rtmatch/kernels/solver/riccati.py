"""The least-squares step from `iterate` on the current working set, in time linear in the horizon.

The linearised laws are block-banded and lower triangular. In observer form, the state of stage t
holds the changes in v(t - 1), in y(t), and in what earlier samples add to y(t + 1), y(t + 2), ...
Each stage moves the state by one output block, so the cost-to-go stays where it is in memory and
only its origin moves. Inputs are eliminated one at a time, in place: element i of the state is
v_i(t) before its elimination, and v_i(t - 1) after it.
"""

from rtmatch.kernels.runtime.block import Matrix, Vector
from rtmatch.kernels.runtime.jit import inlined, subroutine
from rtmatch.kernels.runtime.views import block_at, rows_at, vector_at
from rtmatch.kernels.solver.arithmetic import add_scaled, clear, combine, copy, dot
from rtmatch.kernels.solver.problem import admissible, excess
from rtmatch.kernels.solver.terminal import terminal_residual
from rtmatch.kernels.solver.workspace import FREE, TIED, Workspace


@inlined
def _state_size(w: Workspace, t: int) -> int:
    """Outputs past the horizon cost nothing, so late stages leave them out."""
    return w.nu + w.ny * min(w.reach, w.stages + w.held_stages + 1 - t)


@subroutine
def factorise(w: Workspace) -> None:
    """The backward pass on curvature: fill `gain` and `pivot`.

    They depend on the Jacobians, the weights and the roles, and last until one of those changes.
    """
    origin = w.stages * w.ny
    hessian = block_at(w.hessian, origin, origin)
    for a in range(_state_size(w, w.stages)):
        for b in range(a + 1):
            entry = dot(0.0, w.terminal_jacobian[a], w.terminal_jacobian[b], w.terminal)
            hessian[a][b] = hessian[b][a] = entry
    for t in range(w.stages - 1, -1, -1):
        for j in range(w.ny):
            if t + 1 >= w.first_scored[j]:
                a = w.nu + j
                beyond = w.soft_limits and excess(w, j, w.iterate[t + 1][a]) != 0
                hessian[a][a] += w.output_weight[j] + (w.limit_weight[j] if beyond else 0.0)
        hessian = _curvature_before(w, t, hessian)
        for i in range(w.nu):
            _eliminate_input(w, t, i, hessian)


@inlined
def _curvature_before(w: Workspace, t: int, later: Matrix) -> Matrix:
    """Express the cost-to-go of stage t + 1 in v(t) and the state of stage t."""
    nu, sample = w.nu, w.nu + w.ny
    size = _state_size(w, t + 1)
    jacobian = rows_at(w.jacobian, t * sample)
    for a in range(sample):
        combine(w.product[a], later[a], a < nu, jacobian[a], rows_at(later, nu), size - nu, size)

    hessian = block_at(later, -w.ny, -w.ny)
    for a in range(sample):
        row = w.product[a]
        for b in range(a + 1):
            entry = dot(row[b] if b < nu else 0.0, jacobian[b], vector_at(row, nu), size - nu)
            hessian[a][b] = hessian[b][a] = entry
        for k in range(sample, _state_size(w, t)):
            hessian[a][k] = hessian[k][a] = row[k - w.ny]
    return hessian


@inlined
def _eliminate_input(w: Workspace, t: int, i: int, hessian: Matrix) -> None:
    """Add the cost of v_i(t), then remove it by its role."""
    size, role, weight = _state_size(w, t), w.role[t][i], w.move_weight[i]
    hessian[i][i] += w.input_weight[i]
    row = w.gain[t * w.nu + i]
    copy(row, hessian[i], size)
    pivot = w.pivot[t][i] = max(hessian[i][i], 0.0) + weight + w.regulariser[i]
    row[i] = -weight
    if role == TIED:
        return
    for k in range(size):
        hessian[i][k] = hessian[k][i] = 0.0
    hessian[i][i] = weight
    if role == FREE:
        inverse = -1.0 / pivot
        for k in range(size):
            add_scaled(hessian[k], inverse * row[k], row, size)


@subroutine
def carry_gradient(w: Workspace) -> None:
    """The backward pass on the cost's gradient: fill `pivot_gradient` and `decrement`."""
    nu, sample = w.nu, w.nu + w.ny
    gradient, spare = vector_at(w.gradient, w.stages * w.ny), w.product[0]
    for a in range(_state_size(w, w.stages)):
        gradient[a] = dot(0.0, w.terminal_jacobian[a], terminal_residual(w, w.iterate), w.terminal)
    decrement = 0.0
    for t in range(w.stages - 1, -1, -1):
        for j in range(w.ny):
            if t + 1 >= w.first_scored[j]:
                y = w.iterate[t + 1][nu + j]
                beyond = w.limit_weight[j] * excess(w, j, y) if w.soft_limits else 0.0
                gradient[nu + j] += (
                    w.output_weight[j] * (y - w.reference[w.dead_time + t][j]) + beyond
                )
        outputs = _state_size(w, t + 1) - nu
        for a in range(sample):
            held = gradient[a] if a < nu else 0.0
            spare[a] = dot(held, w.jacobian[t * sample + a], vector_at(gradient, nu), outputs)
        gradient = vector_at(gradient, -w.ny)
        for a in range(sample):
            gradient[a] = spare[a]
        for i in range(nu):
            decrement += _carry_past_input(w, t, i, gradient)
    w.decrement = decrement


@inlined
def _carry_past_input(w: Workspace, t: int, i: int, gradient: Vector) -> float:
    """Follow `_eliminate_input` with the gradient. Return the fall in cost."""
    v = w.iterate[t][i]
    move_gradient = w.move_weight[i] * (v - (w.iterate[t - 1][i] if t else w.previous[i]))
    gradient[i] += w.input_weight[i] * v
    derivative = w.pivot_gradient[t][i] = gradient[i] + move_gradient
    if w.role[t][i] != TIED:
        gradient[i] = -move_gradient
    if w.role[t][i] != FREE:
        return 0.0
    change = derivative * (-1.0 / w.pivot[t][i])
    add_scaled(gradient, change, w.gain[t * w.nu + i], _state_size(w, t))
    return -derivative * change


@subroutine
def substitute(w: Workspace, step: Matrix, clipped: bool) -> None:
    """The forward pass: fill `step` and `held_gradient`. `clipped` keeps to the limits."""
    state = start_state(w)
    for t in range(w.stages):
        respond(w, t, state, 1.0)
        if clipped:
            for i in range(w.nu):
                before = w.iterate[t - 1][i] + step[t - 1][i] if t else w.anchor[i]
                state[i] = admissible(w, i, w.iterate[t][i] + state[i], before) - w.iterate[t][i]
        copy(step[t], state, w.nu + w.ny)
        state = advance(w, t, state, step[t])
    copy(step[w.stages], state, w.nu + w.ny)
    change = terminal_residual(w, step)
    combine(change, change, False, state, w.terminal_jacobian, w.terminal, w.terminal)


@inlined
def start_state(w: Workspace) -> Vector:
    clear(w.state, w.nu + w.ny * (w.stages + w.held_stages + 1))
    return w.state


@inlined
def respond(w: Workspace, t: int, state: Vector, feedforward: float) -> None:
    """Replace the change in v(t - 1) in `state` by the best change in v(t)."""
    for i in range(w.nu - 1, -1, -1):
        offset = feedforward * w.pivot_gradient[t][i]
        derivative = dot(offset, w.gain[t * w.nu + i], state, _state_size(w, t))
        if w.role[t][i] == FREE:
            state[i] = derivative * (-1.0 / w.pivot[t][i])
        else:
            if w.role[t][i] != TIED:
                state[i] = 0.0
            w.held_gradient[t][i] = derivative + w.pivot[t][i] * state[i]


@inlined
def advance(w: Workspace, t: int, state: Vector, change: Vector) -> Vector:
    """The state of stage t + 1, after `change` in (v(t), y(t))."""
    sample = w.nu + w.ny
    following, jacobian = vector_at(state, w.ny), rows_at(w.jacobian, t * sample)
    copy(following, change, w.nu)
    outputs = vector_at(following, w.nu)
    combine(outputs, outputs, True, change, jacobian, sample, _state_size(w, t + 1) - w.nu)
    return following
