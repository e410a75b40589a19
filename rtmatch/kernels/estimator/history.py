"""Slide the history, and take a sample into it."""

import math

from rtmatch.kernels import codes
from rtmatch.kernels.estimator.boundary import nearest, take_readings
from rtmatch.kernels.estimator.kalman import correct, predict_covariance, update_slopes
from rtmatch.kernels.estimator.mismatch import gather_evidence, predict_response, weigh_evidence
from rtmatch.kernels.estimator.outliers import (
    FAR,
    count_sample,
    follow_jump,
    is_wild,
    note_accepted,
)
from rtmatch.kernels.estimator.rest import evaluate_past
from rtmatch.kernels.estimator.start import start_at_rest, start_from_rows
from rtmatch.kernels.runtime.jit import inlined, subroutine
from rtmatch.kernels.runtime.views import vector_at
from rtmatch.kernels.solver.arithmetic import clip, copy
from rtmatch.kernels.solver.laws import evaluate_derivatives, evaluate_terms, map_input, predict
from rtmatch.kernels.solver.workspace import GIVEN, RESUMED, RUNNING, Workspace


@subroutine
def take_sample(w: Workspace, flags: int) -> int:
    """Make row `now` the estimate at the newest sample. Return a status; `rejected` has more."""
    copy(w.table[0], w.table[1], w.now * w.width)
    status = _take_schedule(w)
    if flags & codes.APPLIED:
        _take_applied(w)
    take_readings(w)
    if w.filled == GIVEN:
        start_from_rows(w)
    elif w.filled == RESUMED:
        evaluate_past(w)
    if w.filled < GIVEN or flags & codes.RESTART:
        status = max(status, start_at_rest(w, flags))
    else:
        _predict(w)
        status = max(status, _correct(w))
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
def _predict(w: Workspace) -> None:
    newest, last = w.table[w.now], w.table[w.now - 1]
    # The input or p may differ from what the plan assumed.
    evaluate_terms(w, last)
    if w.slope_count:
        evaluate_derivatives(w, last)
        update_slopes(w)
    for j in range(w.ny):
        y = predict(w, newest, j)
        newest[w.nu + j] = y if math.isfinite(y) else last[w.nu + j]
    predict_covariance(w)
    predict_response(w)


@inlined
def _correct(w: Workspace) -> int:
    status, energy = codes.OK, 0.0
    jumped, complete = False, True
    for j in range(w.ny):
        predicted, far = w.table[w.now][w.nu + j], FAR * w.output_scale[j]
        w.reading[j] = nearest(w, j, w.reading[j], predicted)
        innovation = w.reading[j] - predicted
        variance = w.covariance[w.ny + j][w.ny + j] + w.reading_variance[j]
        count_sample(w, j)
        missing = not math.isfinite(w.reading[j])
        wild = not missing and is_wild(w, j, predicted, innovation, variance)
        w.rejected[j] = missing or (wild and w.doubted[j] <= w.patience)
        if w.rejected[j]:
            complete = False
            if missing:
                status = codes.BAD_MEASUREMENT
            else:
                w.doubted[j] = max(w.doubted[j], 1)
            continue
        note_accepted(w, j, innovation)
        if wild or (w.sensor_variance[j] > 0 and abs(innovation) > far):
            follow_jump(w, j)
            jumped, innovation = True, 0.0
        innovation = clip(innovation, -far, far)
        gain = correct(w, j, innovation, variance)
        energy += gather_evidence(w, j, innovation, variance, gain)
    weigh_evidence(w, energy)

    if jumped:
        evaluate_past(w)
    elif w.term_count and (w.noisy or w.uncertain):
        for row in range(max(w.first_term, w.now + 1 - w.order), w.now):
            evaluate_terms(w, w.table[row])
    w.uncertain = max(0, w.uncertain - 1) if complete else w.order
    w.invented = max(0, w.invented - 1)
    return status
