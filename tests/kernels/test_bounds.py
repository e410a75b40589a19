"""Kernels check no bounds, so each array is fenced here, and the fences are watched."""

import copy

import numpy as np
import pytest

import rtmatch
from rtmatch.kernels.solver.workspace import Workspace
from tests.control.rigs import model_of

FENCE = 64
pytestmark = pytest.mark.filterwarnings("ignore::rtmatch.RtmatchWarning")


def fenced_twin(controller):
    """A copy whose arrays lie between values that would spoil the result if they were read."""
    values = controller.port.workspace.__getstate__()
    workspace, fences = Workspace(), []
    for name, value in values.items():
        if value.ndim:
            poison = np.nan if value.dtype.kind == "f" else 2**40
            memory = np.full(value.size + 2 * FENCE, poison, value.dtype)
            memory[FENCE : FENCE + value.size] = value.ravel()
            fences += [(name, poison, memory[:FENCE]), (name, poison, memory[FENCE + value.size :])]
            value = memory[FENCE : FENCE + value.size].reshape(value.shape)
        setattr(workspace, name, value)
    twin = copy.copy(controller)
    twin._attach(workspace)
    return twin, fences


@pytest.mark.parametrize("horizon", [None, 2, 3, 9, 20])
@pytest.mark.parametrize("mode", ["track", "match"])
@pytest.mark.parametrize(
    ("name", "noise", "lag"),
    [
        ("pendulum", 0.01, 12),
        ("four-tanks", 0.01, 3),
        ("lpv", 0.01, 4),
        ("bilinear", 0.0, None),
        ("bilinear", 0.01, 5),
    ],
)
def test_no_step_reads_or_writes_outside_its_arrays(name, noise, lag, mode, horizon):
    model = model_of(name, noise, lag)
    limits = {"u_min": model.u_range.low, "u_max": model.u_range.high, "du_max": model.u_range.std}
    controller = rtmatch.Controller(model, horizon, mode, y_max=model.y_range.mean, **limits)
    twin, fences = fenced_twin(controller)
    rng = np.random.default_rng(0)
    for _ in range(30):
        y, reference = rng.uniform(model.y_range.low, model.y_range.high, (2, model.ny))
        p = rng.uniform(-1, 1, 3) if model.n_p else None
        assert twin.step(y, reference, p) == pytest.approx(
            controller.step(y, reference, p), abs=1e-9
        )
    for array, poison, fence in fences:
        np.testing.assert_array_equal(fence, np.full(FENCE, poison), array)
