"""Where a descent starts: the regressions of Hannan and Rissanen."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from rtmatch.identify.likelihood.estimate import Estimate
from rtmatch.identify.likelihood.problem import Likelihood, Problem
from rtmatch.identify.samples import Samples
from rtmatch.model.predictor import Regressor, expression_of
from rtmatch.signals import Array
from rtmatch.terms.expression import Variable, evaluate

# Logarithms of the sensor, equation and drift variances, from a noisy sensor to a noisy plant.
_NOISES = ((0.0, -10.0, -20.0), (0.0, -3.0, -10.0), (0.0, 2.0, -5.0))


def columns_of(samples: Samples, regressors: Sequence[Regressor]) -> Array:
    """(T, regressors), on the measured signals, which count as steady before each recording."""
    rows = np.arange(len(samples))

    def lookup(variable: Variable) -> Array:
        earlier = rows - np.minimum(-variable.shift, samples.behind)
        return samples.signals[variable.kind][earlier, variable.index]

    columns = np.empty((len(samples), len(regressors)), order="F")
    for index, regressor in enumerate(regressors):
        columns[:, index] = evaluate(expression_of(regressor), lookup)
    return np.nan_to_num(columns, copy=False, posinf=0, neginf=0)


def least_squares(columns: Array, target: Array) -> Array:
    norms = np.linalg.norm(columns, axis=0)
    norms[norms == 0] = 1.0
    triangle = np.asarray(np.linalg.qr(np.c_[columns / norms, target], mode="r"))
    return np.linalg.lstsq(triangle[:, :-1], triangle[:, -1], rcond=1e-11)[0] / norms


def regression(problem: Problem, regressors: Sequence[Regressor]) -> Estimate:
    """Least squares on the measured signals. With long laws, that is right under any noise."""
    coefficients, errors = _regress(problem, regressors)
    variances = (errors**2).sum(axis=0) / problem.counts + (1e-9 * problem.scale) ** 2
    noise = np.log(variances)[:, None] + [-20.0, 0.0, -20.0]
    return Estimate(tuple(regressors), coefficients, noise, variances=variances)


def regression_errors(problem: Problem, regressors: Sequence[Regressor]) -> Array:
    """(T, m): what least squares leaves. With long laws, that estimates the innovations."""
    return _regress(problem, regressors)[1]


def _regress(problem: Problem, regressors: Sequence[Regressor]) -> tuple[Array, Array]:
    coefficients, errors = np.zeros(len(regressors)), np.zeros(problem.scored.shape)
    for law, output in enumerate(problem.outputs):
        own = [k for k, regressor in enumerate(regressors) if regressor.output == output]
        rows = problem.scored[:, law]
        columns = columns_of(problem.samples, [regressors[k] for k in own])[rows]
        target = problem.samples.y[rows, output]
        coefficients[own] = least_squares(columns, target)
        errors[rows, law] = target - columns @ coefficients[own]
    return coefficients, errors


def first_estimate(
    problem: Problem, regressors: Sequence[Regressor], innovations: Array
) -> Estimate:
    """Regress on past `innovations` (T, m) too, which removes the bias of noise and feedback."""
    samples, coefficients = problem.samples, np.zeros(len(regressors))
    for law, output in enumerate(problem.outputs):
        own = [k for k, regressor in enumerate(regressors) if regressor.output == output]
        lags = max(
            [
                1,
                *(
                    regressors[k].shift
                    for k in own
                    if regressors[k].channel == Variable("y", output)
                ),
            ]
        )
        rows = np.flatnonzero(problem.scored[:, law])
        lags = lags if len(rows) > 5 * (len(own) + lags * len(problem.outputs)) else 0
        earlier = (innovations[np.maximum(rows - k, 0)] for k in range(1, lags + 1))
        columns = np.hstack([columns_of(samples, [regressors[k] for k in own])[rows], *earlier])
        coefficients[own] = least_squares(columns, samples.y[rows, output])[: len(own)]
    sizes = np.log(np.mean(innovations**2, axis=0) + (1e-7 * problem.scale) ** 2)
    return with_likely_noise(problem, Estimate(tuple(regressors), coefficients, sizes[:, None]))


def with_likely_noise(problem: Problem, estimate: Estimate) -> Estimate:
    """The estimate with the likeliest of a few noise models, in place of its own."""
    likelihood, sizes = Likelihood(problem, estimate.regressors), estimate.noise.max(axis=1)
    tried = [likelihood.evaluate(replace(estimate, noise=sizes[:, None] + n)) for n in _NOISES]
    return min(tried, key=lambda pair: pair[1])[0]
