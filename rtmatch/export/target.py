"""A controller's workspace as the C starts from it, in double or single precision."""

from dataclasses import dataclass

import numpy as np

from rtmatch.control.controller import Controller
from rtmatch.export.registers import narrowed
from rtmatch.kernels.solver.workspace import STALE
from rtmatch.signals import Array

# The fields that the calls of templates/controller.c write.
EXCHANGE = ("measurement", "applied", "reference", "schedule", "command", "table", "filled")
SETTINGS = (
    *("output_weight", "move_weight", "input_weight", "limit_weight"),
    *("u_min", "u_max", "du_max", "v_min", "v_max", "dv_max", "y_min", "y_max", "soft_limits"),
    *("max_iterations", "max_qp_iterations", "terminal_factor", "weights_version"),
)

# For single precision, as multiples of the values for double.
_ROUNDING_GAIN = 1e7
_REGULARISER_GAIN = 1e5
_LEAST_TOLERANCE = 1e-4


@dataclass(frozen=True)
class Precision:
    real: str
    agreement: float  # the self-test's bound, as a share of an input's range


DOUBLE = Precision("double", 1e-6)
SINGLE = Precision("float", 4e-3)  # a step of an 8-bit PWM


class Target:
    """In `workspace`, an error of one output scale costs 1, as `derive_weights` in C expects."""

    def __init__(self, controller: Controller, single: bool) -> None:
        self.single, self.precision = single, SINGLE if single else DOUBLE
        self.controller = controller._rebuilt()
        self.controller.update(time_budget=None)  # the C has no clock
        self.v_scale = self.controller._problem._v_scale
        self.workspace, self.registers = narrowed(self.controller.port.workspace)
        w = self.workspace
        moves = (w.move_weight + w.input_weight) * self.v_scale**2
        level = (w.output_weight * w.output_scale**2).max() or moves.max() or 1.0
        w.regulariser, w.negligible_cost = w.regulariser / level, w.negligible_cost / level
        w.output_weight, w.terminal_factor = w.output_weight / level, w.terminal_factor / level**0.5
        w.move_weight, w.input_weight = w.move_weight / level, w.input_weight / level
        w.terminal_version = STALE
        if single:
            w.negligible_cost *= _ROUNDING_GAIN**2
            w.v_margin = w.v_margin * _ROUNDING_GAIN
            w.regulariser = w.regulariser * _REGULARISER_GAIN
            w.tolerance = max(w.tolerance, _LEAST_TOLERANCE)

    def limit(self, name: str) -> Array:
        """A limit in this precision, rounded inwards so that the user's own number holds."""
        exact: Array = getattr(self.controller, name)
        if not self.single or name.startswith("y"):
            return exact
        with np.errstate(over="ignore"):
            near = exact.astype(np.float32)
        inwards = np.float32(np.inf if name == "u_min" else -np.inf)
        outside = near < exact if name == "u_min" else near > exact
        if name != "du_max":  # a fixed input has no inside
            outside &= self.controller.u_min < self.controller.u_max
        return np.where(outside, np.nextafter(near, inwards), near).astype(np.float64)
