"""Start the filter: from one measurement of a plant at rest, or from the rows of a reset."""

import math

from rtmatch.kernels import codes
from rtmatch.kernels.estimator.boundary import map_outputs, nearest
from rtmatch.kernels.estimator.fields import DEAD
from rtmatch.kernels.estimator.kalman import restart_covariance
from rtmatch.kernels.estimator.mismatch import forget_evidence
from rtmatch.kernels.estimator.outliers import forget_readings, is_far_out
from rtmatch.kernels.estimator.rest import evaluate_past, fill_at_rest, find_resting_input
from rtmatch.kernels.runtime.jit import subroutine
from rtmatch.kernels.runtime.views import vector_at
from rtmatch.kernels.solver.arithmetic import clip
from rtmatch.kernels.solver.laws import predict
from rtmatch.kernels.solver.workspace import BLIND, EMPTY, GIVEN, RUNNING, Workspace

_SIGNIFICANT = 4.0  # deviations


@subroutine
def start_at_rest(w: Workspace, flags: int) -> int:
    """Fill the history from this sample alone. A restart keeps the disturbance."""
    newest, last = w.table[w.now], w.table[w.now - 1]
    measured = 0
    for j in range(w.ny):
        y = nearest(w, j, w.reading[j], last[w.nu + j])
        w.rejected[j] = not math.isfinite(y)
        measured += math.isfinite(y)
        newest[w.nu + j] = y if math.isfinite(y) else last[w.nu + j]
    if w.filled == EMPTY and not flags & codes.APPLIED and measured:
        fill_at_rest(w, find_resting_input(w))
    else:
        fill_at_rest(w, vector_at(last, w.input_column))
    _restart(w)
    for j in range(w.ny):
        if w.rejected[j]:
            _leave_unknown(w, j)
        elif is_far_out(w, j, newest[w.nu + j]):
            w.doubted[j] = w.patience + 1  # it may be wild itself, so the next reading is believed
        elif w.filled < GIVEN and measured == w.ny:
            _assume_disturbance(w, j, newest[w.nu + j] - predict(w, newest, j))
    w.filled = RUNNING if measured else BLIND
    w.invented = w.now - w.first_term - 2
    return codes.OK if measured == w.ny else codes.BAD_MEASUREMENT


@subroutine
def start_from_rows(w: Workspace) -> None:
    """The rows before `now` are readings in the user's units. Make them the filter's state."""
    newest, last = w.table[w.now], w.table[w.now - 1]
    for row in range(w.now):
        outputs = vector_at(w.table[row], w.nu)
        if w.curve_count:
            map_outputs(w, outputs, w.curve_rows[0])
        for j in range(w.ny):
            middle = w.recorded_middle[j]
            y = nearest(w, j, outputs[j], w.table[row - 1][w.nu + j] if row else middle)
            newest[w.nu + j] = outputs[j] = y if math.isfinite(y) else middle
    _restart(w)
    # Until the readings are taken in, `rejected` marks the outputs that are on the move.
    for j in range(w.ny):
        w.rejected[j] = not _level_if_resting(w, j)
    evaluate_past(w)
    for j in range(w.ny):
        predicted, before = predict(w, newest, j), last[w.nu + j]
        y = nearest(w, j, w.reading[j], before)
        if not w.rejected[j]:
            _assume_disturbance(w, j, before - predicted)
        elif w.sensor_variance[j] == 0 and abs(y - before) < 0.5 * abs(y - predicted):
            error = y - predicted
            if error * error > _SIGNIFICANT**2 * w.equation_variance[j]:
                _assume_disturbance(w, j, error)


@subroutine
def _level_if_resting(w: Workspace, j: int) -> bool:
    """Give the past of a noisy output its mean if it shows no motion, or else its noise."""
    if w.sensor_variance[j] == 0:
        return False
    a, total, spread = w.nu + j, 0.0, 0.0
    y = nearest(w, j, w.reading[j], w.table[w.now - 1][a])
    for row in range(w.now - w.order, w.now):
        total += w.table[row][a]
        spread = max(spread, abs(w.table[row][a] - y))
    resting = math.isfinite(y) and spread < _SIGNIFICANT * math.sqrt(2 * w.reading_variance[j])
    for lag in range(w.order):
        if resting:
            w.table[w.now - 1 - lag][a] = (total + y) / (w.order + 1)
        else:
            state = w.ny * (1 + lag) + j
            w.covariance[state][state] += w.reading_variance[j]
    return resting


@subroutine
def _restart(w: Workspace) -> None:
    restart_covariance(w)
    forget_evidence(w)
    w.uncertain = 0
    for j in range(w.ny):
        forget_readings(w, j)
        w.mean_innovation[j] = 0.0


@subroutine
def _leave_unknown(w: Workspace, j: int) -> None:
    """An output without a first reading rests anywhere in its range, and under no new load."""
    w.unread[j], w.uncertain = DEAD, w.order
    for a in range(w.filter_size):
        w.covariance[a][j] = w.covariance[j][a] = 0.0
    for lag in range(1, w.order + 1):
        for other in range(1, w.order + 1):
            w.covariance[w.ny * lag + j][w.ny * other + j] += w.output_scale[j] * w.output_scale[j]


@subroutine
def _assume_disturbance(w: Workspace, j: int, residual: float) -> None:
    """A plant that rests where the laws would move it is under a disturbance.

    It may also have only just been let go, so that disturbance is as uncertain as it is large.
    """
    if w.offset_free and math.isfinite(residual):
        residual = clip(residual, -w.output_scale[j], w.output_scale[j])
        w.disturbance[j] += residual
        w.covariance[j][j] += residual * residual
