"""Notice when the plant stops answering its inputs as the model says.

If the plant has g times the modelled effect of an input, the innovations hold (g - 1) times that
effect as it comes through the filter. This `response` is kept up for each input, with the filter's
own Jacobian and gain. There are three signs of a mismatch:

- The response explains nearly all of the recent innovations, with g far from 1: a stuck, reversed
  or much stronger actuator. After a load step the innovations lead the input, and at most about
  half of them are explained.
- The innovations are smooth, as large as the response, and do not die out: an oscillation. By the
  small-gain theorem, a loop with margins cannot swing on innovations much smaller than that.
- An input stays on a limit, against a load that is too large to be one. An actuator that fails to
  some other value looks like a load at first, and the loop then runs out of moves to test it with.

The first two do not count until the inputs have moved enough to prove something.
"""

import math

from rtmatch.kernels.estimator.fields import (
    INNOVATION_BY_LAST,
    INNOVATION_BY_RESPONSE,
    INNOVATION_SQUARED,
    RESPONSE_SQUARED,
    STREAK,
    SWING,
)
from rtmatch.kernels.estimator.kalman import active_size, transition_row
from rtmatch.kernels.precision import by_precision
from rtmatch.kernels.runtime.block import Vector
from rtmatch.kernels.runtime.jit import inlined, subroutine
from rtmatch.kernels.solver.arithmetic import clear, dot
from rtmatch.kernels.solver.workspace import Workspace

_EXPLAINED = 0.85
_LEAST_GAIN, _MOST_GAIN = 0.3, 2.25  # the default bound on Ms gives a gain margin of 2.25
_COMPARABLE = 0.25  # innovations' energy over the response's
_SMOOTH = 0.5  # their correlation from one sample to the next
_ALIVE = 0.3  # a sample's energy over the recent mean
_LASTING = 0.5  # the share of recent samples that swing
_VAST = 1 / 3  # of an input's range
_CONFIRMING = 0.25  # of the memory, so the filter's time constant
_TINY = by_precision(1e-40, single=1e-15)  # keeps fading values from becoming subnormal


@subroutine
def forget_evidence(w: Workspace) -> None:
    for h in range(w.suspects):
        clear(w.response[h], w.filter_size)
        clear(w.evidence[h], 3)
    clear(w.unrest, 3)
    clear(w.last_innovation, w.ny)
    w.mismatched, w.overpowered = False, 0


@inlined
def predict_response(w: Workspace) -> None:
    """Each move of an input is a step in a disturbance that the response's filter has to find."""
    if not w.suspects:
        return
    ny, size, row = w.ny, active_size(w), w.table[w.now]
    for entry in range(w.input_slope_count):
        place = w.input_slope_place[entry]
        move = row[place[2]] - row[place[2] - w.width]
        effect = w.slopes[ny * w.filter_size + entry] * move + _TINY * w.output_scale[place[0]]
        w.response[place[1]][place[0]] += effect
        if w.nu > 1:
            w.response[w.nu][place[0]] += effect
    newest = w.filter_rows[0]
    for h in range(w.suspects):
        state = w.response[h]
        for j in range(ny):
            slopes, total = transition_row(w, j), state[j]
            for a in range(ny, size):
                total += slopes[a] * state[a]
            newest[j] = total
        for a in range(size - 1, 2 * ny - 1, -1):
            state[a] = state[a - ny]
        for j in range(ny):
            state[ny + j] = newest[j]


@inlined
def gather_evidence(
    w: Workspace, j: int, innovation: float, variance: float, gain: Vector
) -> float:
    """Correct the responses as the state was corrected. Return the whitened innovation squared."""
    weighted = innovation / variance
    for h in range(w.suspects):
        state = w.response[h]
        response = state[w.ny + j]
        for a in range(active_size(w)):
            state[a] -= gain[a] * response
        w.evidence[h][INNOVATION_BY_RESPONSE] += weighted * response
        w.evidence[h][RESPONSE_SQUARED] += response / variance * response
    w.unrest[INNOVATION_BY_LAST] += weighted * w.last_innovation[j]
    w.last_innovation[j] = innovation
    return weighted * innovation


@inlined
def weigh_evidence(w: Workspace, energy: float) -> None:
    """Set or clear `mismatched`, after a sample whose whitened innovations had this energy."""
    if not w.suspects:
        return
    kept, unrest = 1.0 - w.fading, w.unrest
    total = unrest[INNOVATION_SQUARED] + energy + _TINY
    proven, suspected, moved = False, False, False
    response = 0.0
    for h in range(w.suspects):
        evidence = w.evidence[h]
        product, response = evidence[INNOVATION_BY_RESPONSE], evidence[RESPONSE_SQUARED]
        off = False
        if response > w.telling_response[h]:
            moved, excess = True, product / response
            off = excess * product > _EXPLAINED * total and not (
                _LEAST_GAIN < 1 + excess < _MOST_GAIN
            )
        evidence[STREAK] = min(evidence[STREAK] + 1, w.least_streak) if off else 0.0
        proven, suspected = proven or evidence[STREAK] >= w.least_streak, suspected or off
        evidence[INNOVATION_BY_RESPONSE] = kept * product + _TINY
        evidence[RESPONSE_SQUARED] = kept * response

    # The last suspect is all inputs at once.
    comparable = moved and total > _COMPARABLE * response
    swings = comparable and unrest[INNOVATION_BY_LAST] > _SMOOTH * total
    swings = swings and energy > _ALIVE * w.fading * total
    unrest[SWING] += 0.5 * w.fading * ((1.0 if swings else _TINY) - unrest[SWING])
    unrest[INNOVATION_SQUARED] = kept * total
    unrest[INNOVATION_BY_LAST] = kept * unrest[INNOVATION_BY_LAST] + _TINY

    if not _overpowered(w):
        w.overpowered = 0
    elif w.overpowered < w.least_streak or w.overpowered * w.fading < _CONFIRMING:
        w.overpowered += 1
    else:
        proven = True

    if not math.isfinite(total + response):
        forget_evidence(w)
    elif proven or unrest[SWING] > _LASTING:
        w.mismatched = True
    elif w.mismatched and not suspected and unrest[SWING] < 0.5 * _LASTING:
        # An input that has run into its limit yields no more evidence, either way.
        w.mismatched = _on_a_limit(w) and (comparable or not moved)


@inlined
def _side(w: Workspace, i: int) -> float:
    """1 if input i is on its upper limit, -1 on its lower, and 0 between them or if it is fixed."""
    v, low, high = w.table[w.now - 1][i], w.v_min[i], w.v_max[i]
    if low < high and not low + w.v_margin[i] < v < high - w.v_margin[i]:
        return 1.0 if v - low > high - v else -1.0
    return 0.0


@inlined
def _overpowered(w: Workspace) -> bool:
    found = False
    for i in range(w.nu):
        side = _side(w, i)
        if side != 0:
            span = w.v_max[i] - w.v_min[i]
            span = max(span if math.isfinite(span) else 0.0, w.recorded_span[i])
            found = found or -side * dot(0.0, w.load_rows[i], w.disturbance, w.ny) > _VAST * span
    return found


@subroutine
def _on_a_limit(w: Workspace) -> bool:
    found = False
    for i in range(w.nu):
        found = found or _side(w, i) != 0
    return found
