"""An extended Kalman filter on the laws, with x = (d, y(t), ..., y(t - order + 1)):

    d(t) = d(t - 1) + drift noise                        covariance Q_d
    y(t) = f(past y, v and p) + d(t) + equation noise    variances Q_e
    reading(t) = y(t) + sensor noise                     variances R

Predict, with F the Jacobian of this map and G = (I, I, 0, ...)':

    P = F P F' + G Q_d G' + Q_e on y(t)

Only ny rows of F are dense. The rest keep d or shift the outputs, so this takes O(ny n^2).
Then correct with each reading in turn, a being the place of its output in x:

    s = P[a, a] + R,    K = P[:, a] / s,    x += K (reading - x[a]),    P -= s K K'

A missing reading skips its turn. With R = 0 an output becomes its reading, and once all of them
have, only d has a covariance, and only its corner of P is worked on.
"""

from rtmatch.kernels.estimator.fields import DEAD
from rtmatch.kernels.runtime.block import Vector
from rtmatch.kernels.runtime.jit import inlined, subroutine
from rtmatch.kernels.runtime.views import vector_at
from rtmatch.kernels.solver.arithmetic import sparse_dot
from rtmatch.kernels.solver.workspace import Workspace

_LOST = 1e4  # a deviation of this many output scales says nothing any more
_INVENTED = 1e4  # times the equation's variance, while the laws read rows that were not measured
_MEAN_GAIN = 0.1
_SIGNIFICANT_MEAN = 3**2 * _MEAN_GAIN / (2 - _MEAN_GAIN)  # white noise stays within it


@inlined
def active_size(w: Workspace) -> int:
    """How many states have a covariance between the prediction and the correction."""
    return w.filter_size if w.noisy or w.uncertain else 2 * w.ny


@inlined
def transition_row(w: Workspace, output: int) -> Vector:
    """The row of F that gives an output."""
    return vector_at(w.slopes, output * w.filter_size)


@subroutine
def restart_covariance(w: Workspace) -> None:
    for a in range(w.filter_size):
        for b in range(w.filter_size):
            w.covariance[a][b] = w.settled_covariance[a][b]


@inlined
def update_slopes(w: Workspace) -> None:
    row = w.table[w.now]
    for entry in range(w.slope_count):
        start, stop = w.slope_start[entry], w.slope_start[entry + 1]
        w.slopes[w.slope_place[entry]] = sparse_dot(
            w.slope_base[entry], row, w.slope_offset, w.slope_coefficient, start, stop
        )


@inlined
def predict_covariance(w: Workspace) -> None:
    ny, size, p = w.ny, active_size(w), w.covariance
    for j in range(ny):
        for k in range(ny):
            if w.unread[j] < DEAD and w.unread[k] < DEAD:
                p[j][k] += w.drift_covariance[j][k]
    if w.noisy or w.uncertain:
        _propagate(w, size)
    else:
        for j in range(ny):
            for k in range(ny):
                p[ny + j][k] = p[j][ny + k] = p[ny + j][ny + k] = p[j][k]

    sound = True
    for j in range(ny):
        limit = _LOST * w.output_scale[j]
        sound = sound and p[j][j] >= 0 and 0 <= p[ny + j][ny + j] < limit * limit
    if not sound:
        restart_covariance(w)
    for j in range(ny):
        invented = w.invented and w.sensor_variance[j] == 0
        p[ny + j][ny + j] += w.equation_variance[j] * (_INVENTED if invented else 1.0)


@inlined
def _propagate(w: Workspace, size: int) -> None:
    """P = F P F'. Each entry is computed once and mirrored, so P stays symmetric."""
    ny, p = w.ny, w.covariance
    for j in range(ny):
        slopes, product = transition_row(w, j), w.filter_rows[j]
        for b in range(size):
            total = 0.0
            for a in range(size):
                total += slopes[a] * p[b][a]
            product[b] = total
    for a in range(size - 1, 2 * ny - 1, -1):
        for b in range(ny):
            p[a][b] = p[b][a] = p[a - ny][b]
        for b in range(2 * ny, size):
            p[a][b] = p[a - ny][b - ny]
    for j in range(ny):
        a, product = ny + j, w.filter_rows[j]
        for b in range(ny):
            p[a][b] = p[b][a] = product[b]
        for b in range(2 * ny, size):
            p[a][b] = p[b][a] = product[b - ny]
        for k in range(j + 1):
            slopes, total = transition_row(w, k), 0.0
            for b in range(size):
                total += slopes[b] * product[b]
            p[a][ny + k] = p[ny + k][a] = total


@inlined
def correct(w: Workspace, j: int, innovation: float, variance: float) -> Vector:
    """Take in the reading of output j, whose innovation has this variance. Return K."""
    ny, size, p, gain = w.ny, active_size(w), w.covariance, w.filter_rows[w.ny]
    a, inverse = ny + j, 1.0 / variance
    for b in range(size):
        gain[b] = p[a][b] * inverse
    outputs = vector_at(w.table[w.now], w.nu)
    for lag in range(size // ny - 1):
        for k in range(ny):
            outputs[k] += gain[ny * (1 + lag) + k] * innovation
        outputs = vector_at(outputs, -w.width)

    for b in range(size):
        if b != a:
            for c in range(b + 1):
                if c != a:
                    p[b][c] = p[c][b] = p[b][c] - gain[b] * p[a][c]
    # Written without a difference, these are exact for an exact reading, and keep their sign.
    noise = w.reading_variance[j]
    for b in range(size):
        p[a][b] = p[b][a] = gain[b] * noise
    w.table[w.now][w.nu + j] = w.reading[j] - noise * inverse * innovation
    share = _share(w, j, innovation) if w.quiet_share < 1 else 1.0
    for k in range(ny):
        gain[k] *= share
        w.disturbance[k] += gain[k] * innovation
    return gain


@inlined
def _share(w: Workspace, j: int, innovation: float) -> float:
    """Without a noise model nothing smooths the readings, so a load is first told from noise."""
    mean = w.mean_innovation[j] = w.mean_innovation[j] + _MEAN_GAIN * (
        innovation - w.mean_innovation[j]
    )
    return 1.0 if mean * mean > _SIGNIFICANT_MEAN * w.equation_variance[j] else w.quiet_share
