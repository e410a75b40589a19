"""Levenberg-Marquardt on the multi-step error, and the same with each fold held out."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag, solve_triangular

from rtmatch.model.selection.one_step import OneStep, damped_solve
from rtmatch.model.selection.samples import FOLDS
from rtmatch.model.selection.simulator import Simulator
from rtmatch.signals import Array

# The weight of the one-step error beside the multi-step error, each relative to its own best.
# Long runs say little about the first few samples, which are what a controller acts on.
_ONE_STEP_WEIGHT = 0.02
_RIDGE_WEIGHT = 1.0
_SETTLED = 2e-3  # a step that gains a smaller share of the cost is the last
_FOLD_STEPS = 4
_EVERY_FOLD = np.ones(FOLDS)


@dataclass(frozen=True, eq=False)
class Point:
    step: Array  # from the one-step fit, along its directions
    squares: Array  # (FOLDS, ny) sums of squared multi-step errors


class Refinement:
    """Minimises sum_i log(multi-step error of output i), pulled gently to the one-step fit."""

    def __init__(self, simulator: Simulator, laws: Sequence[OneStep], y_scale: Array) -> None:
        self._simulator = simulator
        self._floor = simulator.count * (1e-6 * y_scale) ** 2
        self._origin = np.concatenate([law.best for law in laws])
        self.directions = block_diag(*(law.directions for law in laws))
        size = len(self._origin)
        self._prior = np.zeros((FOLDS, size + 1, size + 1))
        ends = np.cumsum([len(law.best) for law in laws])
        for law, end in zip(laws, ends, strict=True):
            own = np.r_[end - len(law.best) : end, size]
            self._prior[:, own[:, None], own] += (
                _ONE_STEP_WEIGHT * law.grams + _RIDGE_WEIGHT * law.ridge / FOLDS
            )
        self._latest: Point | None = None
        self.runs = self.linearisations = 0

    def values(self, point: Point) -> Array:
        return self._origin + self.directions @ point.step

    def minimise(self, starts: Sequence[Array], most_steps: int) -> Point:
        """Descend from the best of the one-step fit and `starts`."""
        steps = [solve_triangular(self.directions, start - self._origin) for start in starts]
        points = [self._visit(step) for step in [np.zeros(len(self._origin)), *steps]]
        point, damping = min(points, key=self._objective), 1e-4
        for _ in range(most_steps):
            weights = self.weights(point)
            grams = self._linearise(point, weights)
            point, damping, gain, _ = self._advance(point, grams, weights, _EVERY_FOLD, damping)
            if gain < _SETTLED:
                break
        return point

    def held_out(self, point: Point) -> Array:
        """Each fold's sums of squares, (FOLDS, ny), once the other folds alone have been fitted."""
        weights = self.weights(point)
        shared = self._linearise(point, weights)
        squares = np.empty_like(point.squares)
        for fold, used in enumerate(1 - np.eye(FOLDS)):
            own, grams, damping = point, shared, 1e-6
            for remaining in reversed(range(_FOLD_STEPS)):
                own, damping, gain, promised = self._advance(own, grams, weights, used, damping)
                if not remaining or not gain or abs(promised - gain) < _SETTLED:
                    break
                grams = self._linearise(own, weights)
            squares[fold] = own.squares[fold]
        return squares

    def weights(self, point: Point) -> Array:
        """Under these, the weighted squares have the slope of the logarithms."""
        return 1 / np.sqrt(point.squares.sum(axis=0) + self._floor)

    def _objective(self, point: Point) -> float:
        pull = self._cost(point, np.zeros(len(self._floor)), _EVERY_FOLD)
        return float(-2 * np.log(self.weights(point)).sum() + np.log1p(pull))

    def _cost(self, point: Point, weights: Array, used: Array) -> float:
        extended = np.r_[point.step, 1.0]
        return float(used @ (point.squares @ weights**2 + self._prior @ extended @ extended))

    def _visit(self, step: Array) -> Point:
        self.runs += 1
        self._latest = Point(step, self._simulator.run(self._origin + self.directions @ step))
        return self._latest

    def _linearise(self, point: Point, weights: Array) -> Array:
        """For each fold, the cost's curvature, with half its slope as a last column."""
        if point is not self._latest:
            self._visit(point.step)
        self.linearisations += 1
        grams = self._prior[:, :-1].copy()
        grams[..., -1] = self._prior[:, :-1] @ np.r_[point.step, 1.0]
        with np.errstate(all="ignore"):
            for fold, errors, slopes in self._simulator.jacobians(weights):
                slopes = slopes @ self.directions
                grams[fold, :, :-1] += slopes.T @ slopes
                grams[fold, :, -1] += errors @ slopes
        return grams

    def _advance(
        self, point: Point, grams: Array, weights: Array, used: Array, damping: float
    ) -> tuple[Point, float, float, float]:
        """Return a better point, the next damping, the gain, and the gain first promised."""
        if not np.isfinite(grams).all():
            return point, damping, 0.0, 0.0
        total = np.tensordot(used, grams, 1)
        curvature, slope = total[:, :-1], total[:, -1]
        cost, promised = self._cost(point, weights, used), 0.0
        for _ in range(12):
            step = damped_solve(curvature, slope, damping)
            promised = max(promised, float(slope @ step))
            # A damped step leaves the stiff directions long, so it is shortened too.
            for length in (1.0, 0.4):
                trial = self._visit(point.step - length * step)
                if (gain := cost - self._cost(trial, weights, used)) > 0:
                    return trial, damping / 10 if length == 1 else damping, gain, promised
            if slope @ step < _SETTLED / 10:
                break
            damping = max(10 * damping, 1e-2)
        return point, damping, 0.0, promised
