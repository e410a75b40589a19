"""Levenberg-Marquardt on the multi-step error, over all folds or with one held out."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag, solve_triangular

from rtmatch.identify.search.one_step import OneStep, damped_solve
from rtmatch.identify.search.samples import FOLDS
from rtmatch.identify.search.simulator import Simulator
from rtmatch.signals import Array

# The weight of the one-step error beside the multi-step error, each relative to its own best.
# Long runs say little about the first few samples, which are what a controller acts on.
_ONE_STEP_WEIGHT = 0.02
_SETTLED = 4e-3  # a step that gains a smaller share of the cost is the last


@dataclass(frozen=True, eq=False)
class Point:
    values: Array
    step: Array  # from the one-step fit, along its directions
    squares: Array  # (FOLDS, ny) sums of squared multi-step errors


class Refinement:
    """Minimises sum_i log(multi-step error of output i), pulled gently to the one-step fit."""

    def __init__(
        self, simulator: Simulator, laws: Sequence[OneStep], y_scale: Array, held: int | None
    ) -> None:
        self._simulator, self._held = simulator, held
        self._used = np.arange(FOLDS) != held
        self._floor = simulator.count * (1e-6 * y_scale) ** 2
        self._origin = np.concatenate([law.without(held) for law in laws])
        self._directions = block_diag(*(law.directions for law in laws))
        # The pull is a quadratic form in (step, 1).
        size, end = len(self._origin), 0
        self._pull = np.zeros((size + 1, size + 1))
        for law in laws:
            own = np.r_[end : (end := end + len(law.best)), size]
            shift = np.eye(len(own))
            shift[:-1, -1] = law.step_without(held)
            form = _ONE_STEP_WEIGHT * law.grams[self._used].sum(axis=0) + law.ridge
            self._pull[own[:, None], own] += shift.T @ form @ shift
        self._latest: Point | None = None
        self.runs = self.linearisations = 0

    def minimise(self, starts: Sequence[Array], most_steps: int) -> Point:
        """Descend from the best of the one-step fit and `starts`."""
        steps = [solve_triangular(self._directions, start - self._origin) for start in starts]
        points = [self._visit(step) for step in [np.zeros(len(self._origin)), *steps]]
        point, damping = min(points, key=self._objective), 1e-4
        for _ in range(most_steps):
            point, damping, gain = self._advance(point, damping)
            if gain < _SETTLED:
                break
        return point

    def _errors(self, point: Point) -> Array:
        return self._used @ point.squares + self._floor

    def _penalty(self, point: Point) -> float:
        extended = np.append(point.step, 1.0)
        return float(extended @ self._pull @ extended)

    def _objective(self, point: Point) -> float:
        return float(np.log(self._errors(point)).sum()) + self._penalty(point)

    def _visit(self, step: Array) -> Point:
        self.runs += 1
        values = self._origin + self._directions @ step
        self._latest = Point(values, step, self._simulator.run(values))
        return self._latest

    def _linearise(self, point: Point) -> tuple[Array, Array]:
        """Half the objective's curvature and slope."""
        if point is not self._latest:
            self._visit(point.step)
        self.linearisations += 1
        curvature, slope = self._pull[:-1, :-1].copy(), self._pull[:-1] @ np.append(point.step, 1)
        weights = 1 / np.sqrt(self._errors(point))  # these give the slope of the logarithms
        with np.errstate(all="ignore"):
            for errors, slopes in self._simulator.jacobians(weights, self._held):
                slopes = slopes @ self._directions
                curvature += slopes.T @ slopes
                slope += errors @ slopes
        return curvature, slope

    def _advance(self, point: Point, damping: float) -> tuple[Point, float, float]:
        """Return a better point, the next damping and the gain."""
        curvature, slope = self._linearise(point)
        objective = self._objective(point)
        for _ in range(8 if np.isfinite(curvature).all() else 0):
            step = damped_solve(curvature, slope, damping)
            # A damped step leaves the stiff directions long, so it is shortened too.
            for length in (1.0, 0.3):
                trial = self._visit(point.step - length * step)
                if (gain := objective - self._objective(trial)) > 0:
                    return trial, damping / 10 if length == 1 else damping, gain
            if slope @ step < _SETTLED:
                break
            damping = max(20 * damping, 1e-2)
        return point, damping, 0.0
