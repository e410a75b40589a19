"""The cost of a trajectory, and the limits on its inputs."""

from rtmatch.kernels.runtime.block import Matrix
from rtmatch.kernels.runtime.jit import inlined, subroutine
from rtmatch.kernels.solver.arithmetic import clip, copy, dot
from rtmatch.kernels.solver.workspace import Workspace


@inlined
def excess(w: Workspace, output: int, y: float) -> float:
    """How far `y` lies above its upper limit, or (negative) below its lower one."""
    return y - clip(y, w.y_min[output], w.y_max[output])


@inlined
def admissible(w: Workspace, channel: int, v: float, before: float) -> float:
    """The nearest input to `v` that may follow `before`. The level limits win over the rate."""
    within_rate = clip(v, before - w.dv_max[channel], before + w.dv_max[channel])
    return clip(within_rate, w.v_min[channel], w.v_max[channel])


@subroutine
def cost_of(w: Workspace, trajectory: Matrix) -> float:
    """The weighted sum of squared errors, moves, inputs and excesses. Not finite if any is not."""
    total = 0.0
    for t in range(w.stages):
        total += stage_cost(w, trajectory, t)
    return total + terminal_cost(w, trajectory)


@inlined
def stage_cost(w: Workspace, trajectory: Matrix, t: int) -> float:
    """The cost of v(t) and y(t + 1)."""
    total = 0.0
    for i in range(w.nu):
        v = trajectory[t][i]
        move = v - (trajectory[t - 1][i] if t else w.previous[i])
        total += w.move_weight[i] * move * move + w.input_weight[i] * v * v
    for j in range(w.ny):
        if t + 1 >= w.first_scored[j]:
            y = trajectory[t + 1][w.nu + j]
            error = y - w.reference[w.dead_time + t][j]
            total += w.output_weight[j] * (error * error)
            if w.soft_limits:
                total += w.limit_weight[j] * excess(w, j, y) ** 2
    return total


@inlined
def terminal_cost(w: Workspace, trajectory: Matrix) -> float:
    residual = trajectory[w.stages + 1]
    return dot(0.0, residual, residual, w.terminal)


@inlined
def trajectory_size(w: Workspace) -> int:
    return (w.stages + 1) * (w.nu + w.ny) + w.terminal


@inlined
def copy_trajectory(w: Workspace, target: Matrix, source: Matrix) -> None:
    copy(target[0], source[0], trajectory_size(w))
