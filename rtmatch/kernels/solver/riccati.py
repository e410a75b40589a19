"""The Newton step from `iterate` on the current working set, in time linear in the horizon.

All of s, v and y below are changes from `iterate`. With n = ny reach and m = nu + n, the state

    s(t) = (v(t - 1), x(t)),    (m,)

holds the last input and the observer form x: y(t), then what earlier samples add to y(t + 1),
y(t + 2), ... A stage first moves each input i, so that s[i] becomes v_i(t), and then applies

    s(t + 1) = F s:    v stays,    x(t + 1) = J' (v(t), y(t)) + x(t) moved up by ny,

where J, (nu + ny, n), is the stage's part of `jacobian`. The cost-to-go is s' H s + 2 g' s, with
H (m, m) and g (m,). At stage N it is the terminal cost, or zero. Going backwards, each stage does

    1. H += diag(S, Q, 0),    g += (S v, Q (y - r), 0)     the costs of v(t) and y(t + 1)
    2. H = F' H F,            g = F' g
    3. for each input i, whose move has the weight R and is now u = v_i(t) - v_i(t - 1):

           pivot p = H[i, i] + R,    gain K = -H[i] / p,    d = g[i] + R u,    k = -d / p

       FREE    the best move is k + K s:    H += H[:, i] K,    g += d K,    decrement += d^2 / p
       TIED    there is no move:            H and g stay
       FIXED   the move is -s[i]:           H[i] = H[:, i] = 0,    H[i, i] = R,    g[i] = -R u

The step lowers the cost by `decrement`. Going forwards from s(0) = 0, an input that is not free
leaves half the cost's derivative in it, p (move - k - K s), in `held_gradient`.

F is mostly a shift, so a stage takes O((nu + ny) m^2) operations. g and s stay where they are in
memory, and only their origin moves. H is not made symmetric: updated by its own column and row,
its rounding errors follow the closed loop, and fade.
"""

from rtmatch.kernels.runtime.block import Matrix, Vector
from rtmatch.kernels.runtime.jit import inlined, subroutine
from rtmatch.kernels.runtime.views import rows_at, vector_at
from rtmatch.kernels.solver.arithmetic import add_scaled, clear, combine, copy, dot
from rtmatch.kernels.solver.matrices import add_outer, copy_row, multiply, scale_row, transpose
from rtmatch.kernels.solver.problem import admissible, excess
from rtmatch.kernels.solver.terminal import terminal_residual
from rtmatch.kernels.solver.workspace import FIXED, FREE, TIED, Workspace

_SHORT_REACH = 4  # up to here, a size that never changes is worth more than a smaller one


@inlined
def _state_size(w: Workspace, t: int) -> int:
    """Without a terminal cost, outputs past the horizon cost nothing, and late stages omit them."""
    if w.reach <= _SHORT_REACH or w.terminal:
        return w.nu + w.ny * w.reach
    return w.nu + w.ny * min(w.reach, w.stages + 1 - t)


@inlined
def _hessian_at(w: Workspace, t: int) -> Matrix:
    """Every 2^`checkpoint_shift`-th stage keeps its H. The others share one place."""
    checkpoint = t >> w.checkpoint_shift
    place = checkpoint if checkpoint << w.checkpoint_shift == t else 0
    return rows_at(w.hessian, place * (w.nu + w.ny * w.reach))


@subroutine
def sweep_backwards(w: Workspace) -> None:
    """Fill `feedforward` (k) and `decrement`, and renew `gain` and `pivot` in the stale stages.

    Those two depend on the Jacobians, the weights, and the roles from their own stage on.
    """
    # Each branch gets its own copy of the sweep, whose loops the compiler fits to that reach.
    if w.reach == 1:  # noqa: SIM114
        _sweep_backwards(w)
    elif w.reach == 2:  # noqa: SIM114
        _sweep_backwards(w)
    elif w.reach == 3:
        _sweep_backwards(w)
    else:
        _sweep_backwards(w)


@inlined
def _sweep_backwards(w: Workspace) -> None:
    spacing = 1 << w.checkpoint_shift
    stale = min(w.stages, (w.stale_stages + spacing - 1) & -spacing)
    if stale == w.stages:
        _start_hessian(w)
    gradient = vector_at(w.gradient, w.stages * w.ny)
    for a in range(_state_size(w, w.stages)):
        gradient[a] = dot(0.0, w.terminal_jacobian[a], terminal_residual(w, w.iterate), w.terminal)
    decrement = 0.0
    for t in range(w.stages - 1, -1, -1):
        if t < stale:
            _factorise_stage(w, t)
        gradient = _gradient_before(w, t, gradient)
        for i in range(w.nu):
            decrement += _eliminate_from_gradient(w, t, i, gradient)
    w.decrement, w.stale_stages = decrement, 0


@inlined
def _start_hessian(w: Workspace) -> None:
    hessian = _hessian_at(w, w.stages)
    for a in range(_state_size(w, w.stages)):
        for b in range(a + 1):
            entry = dot(0.0, w.terminal_jacobian[a], w.terminal_jacobian[b], w.terminal)
            hessian[a][b] = hessian[b][a] = entry
    _add_weights(w, w.stages, hessian)


@inlined
def _factorise_stage(w: Workspace, t: int) -> None:
    later, size, hessian = _state_size(w, t + 1), _state_size(w, t), _hessian_at(w, t)
    _pull_back(w, t, w.product, _hessian_at(w, t + 1), later)
    transpose(w.transposed, w.product, size, later)
    _pull_back(w, t, hessian, w.transposed, size)
    for i in range(w.nu):
        weight, gain = w.move_weight[i] + w.regulariser[i], w.gain[t * w.nu + i]
        pivot = w.pivot[t][i] = max(hessian[i][i], 0.0) + weight
        scale_row(gain, -1.0 / pivot, hessian[i], size)
        if w.role[t][i] == FREE:
            add_outer(hessian, i, gain, size)
            # The same row again, without the cancellation that a light weight would suffer.
            scale_row(hessian[i], -weight, gain, size)
        elif w.role[t][i] == FIXED:
            for k in range(size):
                hessian[i][k] = hessian[k][i] = 0.0
            hessian[i][i] = weight
    _add_weights(w, t, hessian)


@inlined
def _pull_back(w: Workspace, t: int, target: Matrix, source: Matrix, columns: int) -> None:
    """`target` = F' `source`"""
    nu, sample = w.nu, w.nu + w.ny
    jacobian, outputs = rows_at(w.jacobian, t * sample), _state_size(w, t + 1) - nu
    multiply(target, jacobian, source, nu, sample, outputs, columns)
    for a in range(sample, _state_size(w, t)):
        copy_row(target[a], source[a - w.ny], columns)


@inlined
def _add_weights(w: Workspace, t: int, hessian: Matrix) -> None:
    """Add the curvature of the costs of v(t - 1) and y(t)."""
    for i in range(w.nu):
        hessian[i][i] += w.input_weight[i]
    for j in range(w.ny):
        if t >= w.first_scored[j]:
            a = w.nu + j
            beyond = w.soft_limits and excess(w, j, w.iterate[t][a]) != 0
            hessian[a][a] += w.output_weight[j] + (w.limit_weight[j] if beyond else 0.0)


@inlined
def _gradient_before(w: Workspace, t: int, later: Vector) -> Vector:
    """Add the costs of v(t) and y(t + 1) to the gradient of stage t + 1, and apply F'."""
    nu, sample = w.nu, w.nu + w.ny
    for j in range(w.ny):
        if t + 1 >= w.first_scored[j]:
            y = w.iterate[t + 1][nu + j]
            beyond = w.limit_weight[j] * excess(w, j, y) if w.soft_limits else 0.0
            later[nu + j] += w.output_weight[j] * (y - w.reference[w.dead_time + t][j]) + beyond
    jacobian, outputs = rows_at(w.jacobian, t * sample), _state_size(w, t + 1) - nu
    # The new entries end where the old outputs start, and each overwrites one that has been used.
    gradient = vector_at(later, -w.ny)
    for a in range(sample):
        held = later[a] + w.input_weight[a] * w.iterate[t][a] if a < nu else 0.0
        gradient[a] = dot(held, jacobian[a], vector_at(later, nu), outputs)
    return gradient


@inlined
def _eliminate_from_gradient(w: Workspace, t: int, i: int, gradient: Vector) -> float:
    """Return what the input adds to the decrement."""
    before = w.iterate[t - 1][i] if t else w.previous[i]
    move_gradient = w.move_weight[i] * (w.iterate[t][i] - before)
    derivative = gradient[i] + move_gradient
    move = w.feedforward[t][i] = -derivative / w.pivot[t][i]
    if w.role[t][i] == FREE:
        add_scaled(gradient, derivative, w.gain[t * w.nu + i], _state_size(w, t))
        return -derivative * move
    if w.role[t][i] == FIXED:
        gradient[i] = -move_gradient
    return 0.0


@subroutine
def sweep_forwards(w: Workspace, step: Matrix, clipped: bool) -> None:
    """Fill `step`: with `held_gradient` or, if `clipped`, with `iterate` + `step` admissible."""
    state = start_state(w)
    for t in range(w.stages):
        if clipped:
            _respond_within_limits(w, t, state, step)
        else:
            respond(w, t, state, 1.0)
        state = advance(w, t, state, step[t])
    copy(step[w.stages], state, w.nu + w.ny)
    change = terminal_residual(w, step)
    combine(change, change, False, state, w.terminal_jacobian, w.terminal, w.terminal)


@inlined
def start_state(w: Workspace) -> Vector:
    clear(w.state, w.nu + w.ny * (w.stages + w.reach))
    return w.state


@inlined
def respond(w: Workspace, t: int, state: Vector, feedforward: float) -> None:
    """Move each input in `state` as its role asks, with this share of k."""
    for i in range(w.nu - 1, -1, -1):
        offset = feedforward * w.feedforward[t][i]
        best = dot(offset, w.gain[t * w.nu + i], state, _state_size(w, t))
        if w.role[t][i] == FREE:
            state[i] += best
        else:
            move = 0.0 if w.role[t][i] == TIED else -state[i]
            w.held_gradient[t][i] = w.pivot[t][i] * (move - best)
            state[i] += move


@inlined
def _respond_within_limits(w: Workspace, t: int, state: Vector, step: Matrix) -> None:
    """Clip each input's best move. It may leave a level limit, unless a rate limit links it."""
    for i in range(w.nu - 1, -1, -1):
        linked = w.at_rate[t][i] or (t + 1 < w.stages and w.at_rate[t + 1][i])
        if w.role[t][i] == FREE or not linked:
            state[i] += dot(w.feedforward[t][i], w.gain[t * w.nu + i], state, _state_size(w, t))
        elif w.role[t][i] == FIXED:
            state[i] = 0.0
        before = w.iterate[t - 1][i] + step[t - 1][i] if t else w.anchor[i]
        state[i] = admissible(w, i, w.iterate[t][i] + state[i], before) - w.iterate[t][i]


@inlined
def advance(w: Workspace, t: int, state: Vector, change: Vector) -> Vector:
    """Return F `state`, and leave its (v(t), y(t)) in `change`."""
    sample = w.nu + w.ny
    following, jacobian = vector_at(state, w.ny), rows_at(w.jacobian, t * sample)
    for a in range(sample):
        change[a] = state[a]
    for i in range(w.nu):
        following[i] = change[i]
    outputs = vector_at(following, w.nu)
    combine(outputs, outputs, True, change, jacobian, sample, _state_size(w, t + 1) - w.nu)
    return following
