"""The likelihood of a recording under some laws, with its gradient and Fisher information.

The deviance, or -2 log likelihood, is the sum over all readings of e^2 / s + log s, where e is
the filter's innovation and s its variance in the output's own units.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from rtmatch.identify.likelihood.estimate import DRIFT, EQUATION, SENSOR, Estimate
from rtmatch.identify.samples import Samples
from rtmatch.model.predictor import Mask, Predictor, Regressor, slopes_of
from rtmatch.signals import Array
from rtmatch.terms.expression import Variable, evaluate

_LEAST_SENSOR_NOISE = 1e-7  # of an output's deviation
_TYPICAL_ROWS = 200
_OVERLAP, _ENOUGH_ROWS = 3, 4000  # runs that cover each sample, as long as they total fewer rows
_SETTLING = 16
_WIDEST_RATIO = 45.0  # between the logarithms of two variances


@dataclass(frozen=True, eq=False)
class Problem:
    """Which readings of which outputs are to be explained.

    With `settling`, the filter reads only that many rows of each recording, to find its initial
    state. The laws then run free, and all their errors count alike. That is the output error.
    """

    samples: Samples
    outputs: tuple[int, ...]
    lead: int  # rows of each recording that only fill the filter's state
    settling: int | None = None
    held_out: Mask | None = None  # rows that the filter reads, but that do not count

    @property
    def runs_free(self) -> bool:
        return self.settling is not None

    @cached_property
    def filling(self) -> Mask:
        return self.samples.behind < self.lead

    @cached_property
    def seen(self) -> Mask:
        taken = ~self.samples.missing[:, self.outputs]
        return np.ascontiguousarray(taken & self._starting[:, None] if self.runs_free else taken)

    @cached_property
    def scored(self) -> Mask:
        ignored = self._starting if self.held_out is None else self._starting | self.held_out
        return ~self.samples.missing[:, self.outputs] & ~ignored[:, None]

    @property
    def _starting(self) -> Mask:
        return self.samples.behind < self.lead + (self.settling or 0)

    @cached_property
    def counts(self) -> Array:
        return np.maximum(self.scored.sum(axis=0), 1.0)

    @cached_property
    def scale(self) -> Array:
        return self.samples.y_scale[list(self.outputs)]


def free_runs(problem: Problem, length: int | None = None) -> Problem:
    """The same readings, to be explained by free runs of `length` samples."""
    samples = problem.samples
    length = length or samples.free_run_length
    settling = min(_SETTLING, length // 4)
    stride = max(length // int(np.clip(_ENOUGH_ROWS // len(samples), 1, _OVERLAP)), 1)
    runs, taken = samples.cut_into(problem.lead + settling + length, stride)
    held_out = None if problem.held_out is None else problem.held_out[taken]
    return Problem(runs, problem.outputs, problem.lead, settling, held_out)


class Likelihood:
    """For one set of regressors. All that it gives refers to the latest `evaluate`."""

    def __init__(self, problem: Problem, regressors: Sequence[Regressor]) -> None:
        self.problem, samples = problem, problem.samples
        self.predictor = Predictor(
            regressors, problem.outputs, samples.behind, problem.filling, problem.seen
        )
        self.predictor.load(samples.signals)
        self._stretch = np.ones(problem.seen.shape)  # the square of each output map's slope
        self._duration = float(samples.typical_length)
        self._counted = problem.scored.astype(np.float64)
        self._common, self._spreads = np.inf, self.predictor.run.spreads

    def evaluate(self, estimate: Estimate) -> tuple[Estimate, float]:
        """Return the estimate with its noises scaled to the innovations, and its deviance."""
        problem, run = self.problem, self.predictor.run
        if estimate.curves:
            self._apply_curves(estimate)
        noise = self._bounded(estimate.noise)
        variances = np.exp(noise)
        self._sensor = variances[:, SENSOR] * self._stretch
        self._variances = variances[:, [EQUATION, DRIFT, DRIFT]] * [1, 1, self._duration]
        self._variances = np.ascontiguousarray(self._variances)
        if not self.predictor.filter(estimate.coefficients, self._sensor, self._variances):
            return replace(estimate, variances=np.full(len(noise), np.inf)), np.inf
        self._spreads = self._sensor if problem.runs_free else run.spreads
        with np.errstate(all="ignore"):
            squares = np.einsum("tj,tj,tj->j", self._counted, run.innovations**2, 1 / self._spreads)
            logs = np.log(self._spreads / self._stretch)
            # All variances may be scaled alike without a change in the filter.
            self._common = max(float(squares.sum() / problem.counts.sum()), 1e-300)
            deviance = problem.counts.sum() * np.log(self._common) + np.vdot(self._counted, logs)
            # A structure earns nothing for foreseeing quiet spells, as at rest or in saturation.
            logs = np.maximum(logs, np.median(logs[:: 1 + len(logs) // _TYPICAL_ROWS], axis=0))
            typical = np.exp(np.einsum("tj,tj->j", self._counted, logs) / problem.counts)
            each = squares / problem.counts * typical
        self.estimate = replace(estimate, noise=noise + np.log(self._common), variances=each)
        return self.estimate, float(deviance) if np.isfinite(deviance) else np.inf

    @property
    def weights(self) -> Array:
        """(T, m): what turns an innovation into a residual of variance one, or 0 if unscored."""
        return self._counted / np.sqrt(self._common * self._spreads)

    @property
    def residuals(self) -> Array:
        return self.weights * self.predictor.run.innovations

    @property
    def regressors(self) -> Array:
        """(T, coefficients): what each coefficient multiplied."""
        return self.predictor.table[:, self.predictor.taps[:, 1]]

    def derivatives(self) -> tuple[Array, Array]:
        """Those of e / sqrt(s) at fixed s, and of log s, along `vector`: each (T m, parameters).

        Also sets `stretch_gradient`, that of the output maps' share of the deviance.
        """
        from rtmatch.kernels.sensitivities import LANES, differentiate

        predictor, size = self.predictor, len(self.estimate.vector)
        rows, m = self._counted.shape
        lanes = -(-size // LANES) * LANES
        # Apart, so that the results do not keep the seeds alive.
        drives, dz, dsensor, de, ds = (np.zeros((rows, m, lanes)) for _ in range(5))
        dvariances, regressors = np.zeros((m, 3, lanes)), self.regressors
        for j in range(m):
            own = np.flatnonzero(predictor.taps[:, 0] == j)
            drives[:, j, own] = regressors[:, own]
            lane = size - 3 * (m - j)
            dsensor[:, j, lane + SENSOR] = self._sensor[:, j]
            dvariances[j, range(3), lane + np.array([EQUATION, DRIFT, DRIFT])] = self._variances[j]
        self.stretch_gradient = np.zeros(size)
        self._seed_curves(drives, dz, dsensor)
        seeds, run = (drives, dz, dsensor, dvariances), tuple(predictor.run)
        differentiate(predictor.table, predictor.links, predictor.layout, run, seeds, (de, ds))
        ds = dsensor if self.problem.runs_free else ds
        with np.errstate(all="ignore"):
            de *= self.weights[..., None]
            ds *= (self._counted / self._spreads)[..., None]
        return de.reshape(-1, lanes)[:, :size], ds.reshape(-1, lanes)[:, :size]

    def effects(self, output: int, drives: Array) -> Array:
        """(T m, L): how the residuals fall, at fixed gains, as each drive joins a law."""
        from rtmatch.kernels.sensitivities import respond

        changes = np.zeros((*self._counted.shape, drives.shape[1]))
        law, predictor = self.problem.outputs.index(output), self.predictor
        respond(predictor.layout, tuple(predictor.run), law, np.ascontiguousarray(drives), changes)
        with np.errstate(all="ignore"):
            changes *= self.weights[..., None]
        return changes.reshape(self._counted.size, -1)

    def _bounded(self, noise: Array) -> Array:
        least = 2 * np.log(_LEAST_SENSOR_NOISE * self.problem.scale)
        noise = np.minimum(noise, least[:, None] + 3 * _WIDEST_RATIO)
        noise[:, SENSOR] = np.maximum(noise[:, SENSOR], least)
        floor = noise.max(axis=1, keepdims=True) - _WIDEST_RATIO
        if self.problem.runs_free:
            noise[:, [EQUATION, DRIFT]] = noise[:, [SENSOR]] - 2 * _WIDEST_RATIO
            return noise
        return np.maximum(noise, floor)

    def _apply_curves(self, estimate: Estimate) -> None:
        recorded = self.problem.samples.signals
        signals = {kind: signal.copy() for kind, signal in recorded.items()}
        for signal, curve in estimate.curves.items():
            values = recorded[signal.kind][:, signal.index]
            signals[signal.kind][:, signal.index] = curve(values)
            if signal.kind == "y":
                law = self.problem.outputs.index(signal.index)
                self._stretch[:, law] = curve.slope_at(values) ** 2
        self.predictor.load(signals)

    def _seed_curves(self, drives: Array, dz: Array, dsensor: Array) -> None:
        predictor, end = self.predictor, len(self.estimate.coefficients)
        for signal, curve in self.estimate.curves.items():
            lanes = slice(end, end := end + len(curve.shape))
            recorded = self.problem.samples.signals[signal.kind][:, signal.index]
            of_value, of_log_slope = curve.derivatives(recorded)
            if signal.kind == "y":
                law = self.problem.outputs.index(signal.index)
                dz[:, law, lanes] = of_value
                dsensor[:, law, lanes] = 2 * self._sensor[:, law, None] * of_log_slope
                self.stretch_gradient[lanes] = -2 * self._counted[:, law] @ of_log_slope
                continue
            for regressor, coefficient in self.estimate.laws.items():
                law = self.problem.outputs.index(regressor.output)
                for variable, slope in slopes_of(regressor).items():
                    if Variable(variable.kind, variable.index) == signal:
                        gain = np.reshape(coefficient * evaluate(slope, predictor.lookup), (-1, 1))
                        drives[:, law, lanes] += gain * of_value[predictor.earlier(-variable.shift)]
