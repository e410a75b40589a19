"""The least-squares step from `aim` on the current working set, in time linear in the horizon.

The linearised laws are block-banded and lower triangular. In observer form, the state of stage t
holds the changes in v(t - 1), in y(t), and in what earlier samples add to y(t + 1), y(t + 2), ...
Each stage moves the state by one output block, so the cost-to-go stays where it is in memory and
only its origin moves. Inputs are eliminated one at a time, in place: element i of the state is
v_i(t) before its elimination, and v_i(t - 1) after it.
"""

from rtmatch.kernels.block import Matrix, Vector
from rtmatch.kernels.jit import inlined, subroutine
from rtmatch.kernels.solver.arithmetic import add_scaled, clear, copy, dot
from rtmatch.kernels.solver.problem import admissible, excess
from rtmatch.kernels.solver.workspace import FREE, TIED, Workspace


@inlined
def _state_size(w: Workspace, t: int) -> int:
    """Outputs past the horizon cost nothing, so late stages leave them out."""
    return w.nu + w.ny * min(w.reach, w.horizon + 1 - t)


@subroutine
def factorise(w: Workspace) -> None:
    """The backward pass: fill `gain`, `pivot`, `pivot_gradient` and `decrement`."""
    origin = w.horizon * w.ny
    hessian, gradient = w.hessian[origin:, origin:], w.gradient[origin:]
    for a in range(w.nu + w.ny):
        clear(hessian[a], w.nu + w.ny)
        gradient[a] = 0.0
    decrement = 0.0
    for t in range(w.horizon - 1, -1, -1):
        _add_output_cost(w, t + 1, hessian, gradient)
        hessian, gradient = _step_back(w, t, hessian, gradient)
        for i in range(w.nu):
            decrement += _eliminate_input(w, t, i, hessian, gradient)
    w.decrement = decrement


@inlined
def _add_output_cost(w: Workspace, t: int, hessian: Matrix, gradient: Vector) -> None:
    for j in range(w.ny):
        if t >= w.first_scored[j]:
            a = w.nu + j
            y = w.aim[t][a]
            curvature = w.output_weight[j]
            slope = curvature * (y - w.reference[t - 1][j])
            if w.soft_limits and excess(w, j, y) != 0:
                curvature += w.limit_weight[j]
                slope += w.limit_weight[j] * excess(w, j, y)
            hessian[a][a] += curvature
            gradient[a] += slope


@inlined
def _step_back(
    w: Workspace, t: int, later: Matrix, later_gradient: Vector
) -> tuple[Matrix, Vector]:
    """Express the cost-to-go of stage t + 1 in v(t) and the state of stage t."""
    nu, sample = w.nu, w.nu + w.ny
    size = _state_size(w, t + 1)
    influence = w.influence[t * sample :]
    for a in range(sample):
        row = w.product[a]
        for k in range(size):
            row[k] = dot(later[k][a] if a < nu else 0.0, influence[a], later[k][nu:], size - nu)
        held = later_gradient[a] if a < nu else 0.0
        row[size] = dot(held, influence[a], later_gradient[nu:], size - nu)

    hessian, gradient = later[-w.ny :, -w.ny :], later_gradient[-w.ny :]
    for a in range(sample):
        row = w.product[a]
        for b in range(a + 1):
            entry = dot(row[b] if b < nu else 0.0, influence[b], row[nu:], size - nu)
            hessian[a][b] = hessian[b][a] = entry
        for k in range(sample, _state_size(w, t)):
            hessian[a][k] = hessian[k][a] = row[k - w.ny]
        gradient[a] = row[size]
    return hessian, gradient


@inlined
def _eliminate_input(w: Workspace, t: int, i: int, hessian: Matrix, gradient: Vector) -> float:
    """Add the cost of v_i(t), then remove it by its role. Return the fall in cost."""
    size, role, weight = _state_size(w, t), w.role[t][i], w.move_weight[i]
    v = w.aim[t][i]
    move = v - (w.aim[t - 1][i] if t else w.previous[i])
    hessian[i][i] += w.input_weight[i]
    gradient[i] += w.input_weight[i] * v

    row = w.gain[t * w.nu + i]
    copy(row, hessian[i], size)
    pivot = w.pivot[t][i] = max(row[i], 0.0) + weight + w.regulariser[i]
    slope = w.pivot_gradient[t][i] = gradient[i] + weight * move
    row[i] = -weight
    if role == TIED:
        return 0.0

    for k in range(size):
        hessian[i][k] = hessian[k][i] = 0.0
    hessian[i][i] = weight
    gradient[i] = -weight * move
    if role != FREE:
        return 0.0

    inverse = 1.0 / pivot
    for k in range(size):
        factor = -inverse * row[k]
        add_scaled(hessian[k], factor, row, size)
        gradient[k] += factor * slope
    return slope * slope * inverse


@subroutine
def substitute(w: Workspace, step: Matrix, clipped: bool) -> None:
    """The forward pass: fill `step` and `pull`. If `clipped`, keep `aim` + `step` admissible."""
    state = start_state(w)
    for t in range(w.horizon):
        respond(w, t, state, 1.0)
        if clipped:
            for i in range(w.nu):
                before = w.aim[t - 1][i] + step[t - 1][i] if t else w.anchor[i]
                state[i] = admissible(w, i, w.aim[t][i] + state[i], before) - w.aim[t][i]
        copy(step[t], state, w.nu + w.ny)
        state = advance(w, t, state, step[t])
    copy(step[w.horizon], state, w.nu + w.ny)


@inlined
def start_state(w: Workspace) -> Vector:
    clear(w.state, w.nu + w.ny * (w.horizon + 1))
    return w.state


@inlined
def respond(w: Workspace, t: int, state: Vector, feedforward: float) -> None:
    """Replace the change in v(t - 1) in `state` by the best change in v(t)."""
    for i in range(w.nu - 1, -1, -1):
        offset = feedforward * w.pivot_gradient[t][i]
        slope = dot(offset, w.gain[t * w.nu + i], state, _state_size(w, t))
        if w.role[t][i] == FREE:
            state[i] = slope * (-1.0 / w.pivot[t][i])
        else:
            if w.role[t][i] != TIED:
                state[i] = 0.0
            w.pull[t][i] = slope + w.pivot[t][i] * state[i]


@inlined
def advance(w: Workspace, t: int, state: Vector, change: Vector) -> Vector:
    """The state of stage t + 1, after `change` in (v(t), y(t))."""
    sample = w.nu + w.ny
    following = state[w.ny :]
    copy(following, change, w.nu)
    for a in range(sample):
        effect = w.influence[t * sample + a]
        add_scaled(following[w.nu :], change[a], effect, _state_size(w, t + 1) - w.nu)
    return following
