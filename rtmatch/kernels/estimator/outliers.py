"""Tell a wild reading from what noise, a load or an error in the model can do."""

import math

from rtmatch.kernels.estimator.fields import DEAD
from rtmatch.kernels.runtime.jit import inlined, subroutine
from rtmatch.kernels.solver.arithmetic import clip
from rtmatch.kernels.solver.workspace import Workspace

# In output scales
FAR = 3.0  # an innovation that no linear correction should follow
_ALWAYS_PLAUSIBLE = 0.25
_LARGEST_LOAD = 2.0
_FARTHEST = 1e3

_DEVIATIONS = 6.0
_MODEL_ERROR = 2.0  # times the predicted change; a reversed actuator is this far off
_GROWTH = 4.0  # times the recent innovations
_FADING = 0.8


@inlined
def forget_readings(w: Workspace, j: int) -> None:
    """The first predictions rest on a guess, so they start with little say."""
    w.recent_innovation[j] = FAR * w.output_scale[j]
    w.last_accepted[j] = w.table[w.now][w.nu + j]
    w.unread[j] = w.doubted[j] = 0


@inlined
def count_sample(w: Workspace, j: int) -> None:
    # The floor keeps the level from becoming a subnormal number, which is slow.
    w.recent_innovation[j] = max(_FADING * w.recent_innovation[j], 1e-6 * w.output_scale[j])
    w.unread[j] = min(w.unread[j] + 1, DEAD)
    if 0 < w.doubted[j] <= w.patience:
        w.doubted[j] += 1


@inlined
def is_wild(w: Workspace, j: int, predicted: float, innovation: float, variance: float) -> bool:
    scale = w.output_scale[j]
    beyond = abs(innovation) - _ALWAYS_PLAUSIBLE * scale
    if w.matching or beyond <= 0:
        return False
    load = min(w.load_effect[j] * w.unread[j], _LARGEST_LOAD * scale)
    model = _MODEL_ERROR * abs(predicted - w.last_accepted[j])
    return beyond > _DEVIATIONS * math.sqrt(variance) + load + model + (
        _GROWTH * w.recent_innovation[j]
    )


@inlined
def is_far_out(w: Workspace, j: int, y: float) -> bool:
    far = FAR * w.output_scale[j]
    return not w.covered_low[j] - far <= y <= w.covered_high[j] + far


@inlined
def note_accepted(w: Workspace, j: int, innovation: float) -> None:
    size = min(abs(innovation), _FARTHEST * w.output_scale[j])
    w.recent_innovation[j] = max(w.recent_innovation[j], size)
    w.last_accepted[j] = w.reading[j]
    w.unread[j] = w.doubted[j] = 0


@subroutine
def follow_jump(w: Workspace, j: int) -> None:
    """Move an output's whole past to its reading, so that the jump is not taken for a speed."""
    a, most = w.nu + j, FAR * w.output_scale[j]
    predicted = w.table[w.now][a]
    for row in range(w.now + 1):
        w.table[row][a] = w.reading[j] + clip(w.table[row][a] - predicted, -most, most)
