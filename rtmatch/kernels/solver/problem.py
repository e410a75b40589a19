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
    for i in range(w.nu):
        before, moves, levels = w.previous[i], 0.0, 0.0
        for t in range(w.stages):
            v = trajectory[t][i]
            moves += (v - before) * (v - before)
            levels += v * v
            before = v
        total += w.move_weight[i] * moves + w.input_weight[i] * levels
    for j in range(w.ny):
        errors = 0.0
        for t in range(w.first_scored[j], w.stages + 1):
            error = trajectory[t][w.nu + j] - w.reference[w.dead_time + t - 1][j]
            errors += error * error
        total += w.output_weight[j] * errors
        if w.soft_limits:
            for t in range(w.first_scored[j], w.stages + 1):
                beyond = excess(w, j, trajectory[t][w.nu + j])
                total += w.limit_weight[j] * beyond * beyond
    residual = trajectory[w.stages + 1]
    return dot(total, residual, residual, w.terminal)


@inlined
def trajectory_size(w: Workspace) -> int:
    return (w.stages + 1) * (w.nu + w.ny) + w.terminal


@inlined
def copy_trajectory(w: Workspace, target: Matrix, source: Matrix) -> None:
    copy(target[0], source[0], trajectory_size(w))
