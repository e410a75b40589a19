"""Slide the history, take in a sample, and estimate the unmeasured disturbance."""

import math

from rtmatch.kernels import codes
from rtmatch.kernels.runtime.jit import inlined, spliced
from rtmatch.kernels.runtime.views import vector_at
from rtmatch.kernels.solver.arithmetic import clip, copy
from rtmatch.kernels.solver.laws import evaluate_terms, map_input, predict
from rtmatch.kernels.solver.rest import evaluate_past, fill_at_rest, find_resting_input
from rtmatch.kernels.solver.workspace import BLIND, EMPTY, GIVEN, RUNNING, Workspace

_SIGNIFICANT = 4.0  # times the noise
_QUICK_GAIN, _SLOW_GAIN = 0.08, 0.02
_DRIFT_GAIN = 0.1
_SIGNIFICANT_DRIFT = 3 * math.sqrt(_DRIFT_GAIN / (2 - _DRIFT_GAIN))  # white noise stays within it


@spliced
def take_sample(w: Workspace, flags: int) -> int:
    """Make row `now` the newest sample. Return a status."""
    copy(w.table[0], w.table[1], w.now * w.width)
    status = _take_schedule(w)
    if flags & codes.APPLIED:
        _take_applied(w)
    if w.filled < GIVEN or flags & codes.RESTART:
        status = max(status, _refill(w, flags))
    else:
        if w.filled == GIVEN:
            evaluate_past(w)
        # The input or p may differ from what the plan assumed.
        evaluate_terms(w, w.table[w.now - 1])
        status = max(status, _take_measurement(w))
        w.filled = RUNNING
    signals = vector_at(w.table[w.now], w.nu)
    for k in range(w.ny + w.n_p):
        if not w.covered_low[k] <= signals[k] <= w.covered_high[k]:
            status = max(status, codes.OUT_OF_RANGE)
    return status


@inlined
def _take_schedule(w: Workspace) -> int:
    status = codes.OK
    for k in range(w.n_p):
        column = w.nu + w.ny + k
        p = w.table[w.now - 1][column]
        for t in range(w.horizon + 1):
            if math.isfinite(w.schedule[t][k]):
                p = w.schedule[t][k]
            else:
                status = codes.BAD_MEASUREMENT
            w.table[w.now + t][column] = p
    return status


@inlined
def _take_applied(w: Workspace) -> None:
    last = w.table[w.now - 1]
    for i in range(w.nu):
        if math.isfinite(w.applied[0][i]):
            last[w.input_column + i] = w.applied[0][i]
    map_input(w, last)


@inlined
def _take_measurement(w: Workspace) -> int:
    newest, last = w.table[w.now], w.table[w.now - 1]
    status = codes.OK
    for j in range(w.ny):
        a = w.nu + j
        y, predicted = w.measurement[0][j], predict(w, newest, j)
        w.rejected[j] = not math.isfinite(y)
        if not math.isfinite(y):
            status = codes.BAD_MEASUREMENT
            y = predicted if math.isfinite(predicted) else last[a]
        elif w.filled == GIVEN and abs(y - last[a]) < 0.5 * abs(y - predicted):
            _assume_disturbance(w, j, y - predicted)
        elif not w.invented:
            _follow_disturbance(w, j, y - predicted)
        newest[a] = y
    w.invented = max(0, w.invented - 1)
    return status


@inlined
def _follow_disturbance(w: Workspace, j: int, residual: float) -> None:
    """Low-pass the residual into the disturbance: quickly only while it exceeds the noise."""
    if w.offset_free and math.isfinite(residual):
        # The clip keeps one wild measurement from lingering in the estimate.
        residual = clip(residual, -w.output_scale[j], w.output_scale[j])
        w.drift[j] += _DRIFT_GAIN * (residual - w.drift[j])
        stands_out = abs(w.drift[j]) > _SIGNIFICANT_DRIFT * w.noise[j]
        w.disturbance[j] += (_QUICK_GAIN if stands_out else _SLOW_GAIN) * residual


@inlined
def _assume_disturbance(w: Workspace, j: int, residual: float) -> None:
    """A plant that rests where the laws would move it is under a disturbance. Start from it."""
    if w.offset_free and _SIGNIFICANT * w.noise[j] < abs(residual) < math.inf:
        w.disturbance[j] += clip(residual, -w.output_scale[j], w.output_scale[j])


@spliced
def _refill(w: Workspace, flags: int) -> int:
    newest, last = w.table[w.now], w.table[w.now - 1]
    measured = 0
    for j in range(w.ny):
        y = w.measurement[0][j]
        measured += math.isfinite(y)
        w.rejected[j] = not math.isfinite(y)
        newest[w.nu + j] = y if math.isfinite(y) else last[w.nu + j]
    unknown_input = w.filled == EMPTY and not flags & codes.APPLIED
    fill_at_rest(
        w, find_resting_input(w) if unknown_input and measured else vector_at(last, w.input_column)
    )
    if w.filled < GIVEN and measured == w.ny:
        for j in range(w.ny):
            _assume_disturbance(w, j, newest[w.nu + j] - predict(w, newest, j))
    w.filled = RUNNING if measured else BLIND
    w.invented = w.now - w.first_term - 1
    return codes.OK if measured == w.ny else codes.BAD_MEASUREMENT
