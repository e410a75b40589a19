"""Write the user's weights and limits into a workspace, in the solver's own inputs."""

import numpy as np

from rtmatch.control.design import Design
from rtmatch.control.horizon import without_dead_time
from rtmatch.control.settings import Settings
from rtmatch.control.terminal import terminal_factor
from rtmatch.kernels.solver.workspace import Workspace
from rtmatch.model.dynamics import Dynamics
from rtmatch.model.input_map import mapped_limits
from rtmatch.model.linear import input_scale, operating_points
from rtmatch.terms.expression import Constant

_LIMIT_PENALTY = 1e4  # an excess over an output limit, beside an error of the same size
_REGULARISER = 1e-13
_ROUNDING = 1e-12
_LONGEST_BUDGET_NS = 2**60


class Problem:
    def __init__(self, dynamics: Dynamics, design: Design, matching: bool) -> None:
        self._dynamics = dynamics
        self._sensitivity = design.sensitivity.sum(axis=0) + _ROUNDING**2
        self._matching = matching
        self._v_scale = input_scale(dynamics)
        plants = operating_points(dynamics) if design.terminal else []
        if all(isinstance(slope.value, Constant) for slope in dynamics.slopes):
            plants = plants[:1]
        self._plants = [without_dead_time(plant, dynamics) for plant in plants]

    def write(self, w: Workspace, settings: Settings) -> None:
        self._write_weights(w, settings)
        self._write_limits(w, settings)
        if w.terminal:
            self._write_terminal_cost(w)
        w.weights_version += 1
        w.budget_ns = int(min(np.ceil((settings.time_budget or 0) * 1e9), _LONGEST_BUDGET_NS))

    def _write_weights(self, w: Workspace, settings: Settings) -> None:
        covered, v_scale = self._dynamics.model.y_range, self._v_scale
        y_scale = w.output_scale
        if self._matching:
            w.output_weight = (settings.output_weight > 0) / y_scale**2
        else:
            per_v = (w.input_scale / v_scale) ** 2
            w.output_weight = settings.output_weight
            w.move_weight = settings.move_weight * per_v
            w.input_weight = settings.input_weight * per_v
        # What an error of one scale costs.
        level = (w.output_weight * y_scale**2).max()
        steepest = max(level, ((w.move_weight + w.input_weight) * v_scale**2).max()) or 1.0
        level = level or steepest
        w.limit_weight = _LIMIT_PENALTY * steepest / y_scale**2
        w.regulariser = _REGULARISER * level * self._sensitivity / v_scale**2
        w.negligible_cost = level * _ROUNDING**2 * float((1 + (covered.mean / y_scale) ** 2).sum())

    def _write_terminal_cost(self, w: Workspace) -> None:
        y_scale, v_scale = self._dynamics.model.y_range.scale, self._v_scale
        weights = w.output_weight * y_scale**2, w.move_weight * v_scale**2
        free = w.u_min < w.u_max
        factor = terminal_factor(self._plants, *weights, w.input_weight * v_scale**2, free)
        w.terminal_factor = factor / np.r_[v_scale, np.tile(y_scale, w.reach + 2)][:, None]

    def _write_limits(self, w: Workspace, settings: Settings) -> None:
        w.u_min, w.u_max, w.du_max = settings.u_min, settings.u_max, settings.du_max
        w.y_min, w.y_max = settings.y_min, settings.y_max
        w.soft_limits = bool(np.isfinite([settings.y_min, settings.y_max]).any())
        w.v_margin = _ROUNDING * self._v_scale
        if self._dynamics.behind_h:
            w.v_min, w.v_max, steepest = mapped_limits(self._dynamics.model, w.u_min, w.u_max)
            w.dv_max = settings.du_max * (np.inf if self._matching else steepest)
        else:
            w.v_min, w.v_max, w.dv_max = settings.u_min, settings.u_max, settings.du_max
