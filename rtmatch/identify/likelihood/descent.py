"""Fisher scoring with Levenberg-Marquardt damping."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.linalg import solve_triangular

from rtmatch.identify.likelihood.estimate import Estimate
from rtmatch.identify.likelihood.problem import Likelihood, Problem
from rtmatch.signals import Array
from rtmatch.terms.expression import degree

# Residuals whose squares add to the deviance, and their Jacobian along an estimate's vector.
Penalty = Callable[[Likelihood], tuple[Array, Array]]

# A band-limited input leaves mixes of its shifts unexcited, which would get huge weights that
# cancel. A weight that alone gives the inputs' whole effect costs this share of the error.
_INPUT_RIDGE = 0.01
_CURVE_SPREAD = 2.0  # expected size of the logarithm of a curve's slope
_LONGEST_NOISE_STEP = 3.0  # in the logarithm of a variance
_SETTLED = 3e-4  # of the deviance of one reading
_DAMPINGS = (1e-3, 1.0, 1e2, 1e4, 1e6, 1e8)
_PLAUSIBLE = 3.0  # rise of the deviance for each parameter; a draw averages 1
_LENGTHS = (1.0, 0.3, 0.06)


class Descent:
    """Minimises the deviance of one structure, with weak priors on input weights and curves."""

    def __init__(
        self,
        problem: Problem,
        start: Estimate,
        penalty: Penalty | None = None,
        held_laws: bool = False,
    ) -> None:
        self.likelihood, self._penalty = Likelihood(problem, start.regressors), penalty
        self.estimate, self._deviance = self.likelihood.evaluate(start)
        self._readings = float(problem.counts.mean())
        self.steps = 0
        self._root: Array | None = None
        if np.isfinite(self._deviance):
            with np.errstate(all="ignore"):
                self._directions, self._prior = self._metric()
            if held_laws:
                self._directions = self._directions[:, -start.noise.size :]
            self._deviance += self._penalties(self.estimate)

    def minimise(
        self, most_steps: int = 30, hopeless: Callable[[Estimate, float], bool] | None = None
    ) -> Estimate:
        """`hopeless` gets the estimate, and what may still come off its logarithmic error."""
        while self.steps < most_steps and np.isfinite(self._deviance):
            self.steps += 1
            gain = self._advance() / self._readings
            if gain < _SETTLED or (
                hopeless and hopeless(self.estimate, (10 if self.steps == 1 else 4) * gain)
            ):
                break
        return self.estimate

    def draw(self, random: np.random.Generator) -> Estimate:
        """Other laws that are about as likely, from the inverse of the Fisher information."""
        if self._root is None:
            values, vectors = np.linalg.eigh(np.nan_to_num(self._linearise()[0] / 2))
            self._root = vectors / np.sqrt(np.maximum(values, _DAMPINGS[0]))
            self._root[-self.estimate.noise.size :] = 0.0
        step = self._root @ random.standard_normal(len(self._root))
        # Along a curved valley the information promises too much, so the draw is checked.
        for length in _LENGTHS:
            moved, deviance = self._visit(length * step)
            if deviance < self._deviance + _PLAUSIBLE * len(step):
                return replace(moved, noise=self.estimate.noise)
        return self.estimate

    def _advance(self) -> float:
        with np.errstate(all="ignore"):
            curvature, gradient = self._linearise()
        if not (np.isfinite(curvature).all() and np.isfinite(gradient).all()):
            return 0.0
        noises = np.arange(len(gradient))[-self.estimate.noise.size :]
        # The deviance flattens as a variance vanishes, so a full step would overshoot for good.
        curvature[noises, noises] += np.abs(gradient[noises]) / _LONGEST_NOISE_STEP + 0.1
        diagonal = 1e-13 * np.diag(curvature)
        for damping in _DAMPINGS:
            damped = curvature + np.diag(damping + diagonal)
            step = np.linalg.solve(damped, -gradient)
            for length in _LENGTHS:
                trial, deviance = self._visit(length * step)
                if self._deviance <= deviance < np.inf and not self._penalty:
                    trial, deviance = self._visit(self._bent(length * step, damped))
                if (gain := self._deviance - deviance) > 0:
                    self.estimate, self._deviance = trial, deviance
                    # A short step says little of what is left.
                    return gain / length
            if -gradient @ step < _SETTLED * self._readings:
                break
        self.likelihood.evaluate(self.estimate)
        return 0.0

    def _visit(self, step: Array) -> tuple[Estimate, float]:
        moved = self.estimate.at(self.estimate.vector + self._directions @ step)
        trial, deviance = self.likelihood.evaluate(moved)
        return trial, deviance + self._penalties(trial) if np.isfinite(deviance) else np.inf

    def _bent(self, step: Array, curvature: Array) -> Array:
        """The step just visited, with a second-order correction that follows a curved valley."""
        residuals, jacobian = self._tangent
        innovations = self.likelihood.predictor.run.innovations.ravel()
        with np.errstate(all="ignore"):
            unforeseen = innovations * self._weights - residuals - jacobian @ step
            return step - np.linalg.solve(curvature, 2 * unforeseen @ jacobian)

    def _linearise(self) -> tuple[Array, Array]:
        """The deviance's expected curvature, and its gradient, along the directions."""
        likelihood, directions = self.likelihood, self._directions
        self._tangent = np.zeros(0), np.zeros(0)  # frees the last one, which is large
        of_errors, of_spreads = (each @ directions for each in likelihood.derivatives())
        residuals = likelihood.residuals.ravel()
        self._tangent, self._weights = (residuals, of_errors), likelihood.weights.ravel()
        curvature = 2 * of_errors.T @ of_errors + of_spreads.T @ of_spreads
        gradient = 2 * residuals @ of_errors + (1 - residuals**2) @ of_spreads
        gradient += likelihood.stretch_gradient @ directions
        rows = [(self._prior * self.estimate.vector, np.diag(self._prior))]
        for values, jacobian in rows + ([self._penalty(likelihood)] if self._penalty else []):
            jacobian = jacobian @ directions
            curvature += 2 * jacobian.T @ jacobian
            gradient += 2 * values @ jacobian
        return curvature, gradient

    def _penalties(self, estimate: Estimate) -> float:
        extra = self._penalty(self.likelihood)[0] if self._penalty else np.zeros(0)
        return float(np.sum((self._prior * estimate.vector) ** 2) + extra @ extra)

    def _metric(self) -> tuple[Array, Array]:
        """Directions along which a unit step moves the one-step predictions by one innovation in
        all, whatever the signals' offsets and scales; and the priors' weights."""
        likelihood, estimate = self.likelihood, self.estimate
        problem, size = likelihood.problem, len(estimate.vector)
        directions, prior = np.eye(size), np.zeros(size)
        kind = problem.samples.input_kind
        regressors = likelihood.regressors[~problem.filling]
        for law, output in enumerate(problem.outputs):
            own = np.array(
                [k for k, r in enumerate(estimate.regressors) if r.output == output], int
            )
            if not len(own):
                continue
            columns = regressors[:, own]
            faint = np.diag(1e-11 * np.linalg.norm(columns, axis=0) + 1e-150)
            triangle = np.linalg.qr(np.vstack([columns, faint]), mode="r")
            unit = np.sqrt(estimate.variances[law]) * np.eye(len(own))
            directions[np.ix_(own, own)] = solve_triangular(triangle, unit, check_finite=False)

            driven = np.array([degree(estimate.regressors[k].channel, kind) > 0 for k in own])
            effect = (columns[:, driven] @ estimate.coefficients[own[driven]]).std()
            if effect > 0:
                weight = _INPUT_RIDGE * np.sqrt(self._readings) / effect
                prior[own[driven]] = weight * columns[:, driven].std(axis=0)
        end = len(estimate.coefficients)
        for curve in estimate.curves.values():
            degrees = np.arange(1, len(curve.shape) + 1)
            prior[end : (end := end + len(degrees))] = np.sqrt(degrees) / _CURVE_SPREAD
        return directions, prior
