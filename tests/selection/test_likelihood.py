"""The prediction-error method's parts, against a textbook filter and finite differences."""

import numpy as np
import pytest
from scipy.signal import lfilter

from rtmatch.identify.likelihood.curve import Curve
from rtmatch.identify.likelihood.estimate import Estimate
from rtmatch.identify.likelihood.problem import Likelihood, Problem, free_runs
from rtmatch.identify.samples import Samples
from rtmatch.model.predictor import Regressor
from rtmatch.model.recording import as_recordings
from rtmatch.terms.basis import Basis
from rtmatch.terms.expression import Variable, evaluate

U, NOISE = np.random.default_rng(0).normal(size=(2, 400))
Y = lfilter([0, 0.5], [1, -1.2, 0.5], U) + 0.05 * NOISE
BASIS, LEAD = Basis.parse(1, 1, 0), 5
LAWS = Regressor(0, Variable("y", 0), 1), Regressor(0, Variable("y", 0), 2)
LAWS += (Regressor(0, Variable("u", 0), 1),)
VARIANCES = np.array([[3e-3, 1e-3, 1e-5]])  # of the sensor, the equation and the drift
GUESS = Estimate(LAWS, np.array([1.1, -0.45, 0.55]), np.log(VARIANCES))


def problem_of(y):
    return Problem(Samples.gather(BASIS, as_recordings(U, y, None, bridge=True)), (0,), LEAD)


def test_the_innovations_are_a_kalman_filters():
    missing = np.isin(np.arange(400), [50, 51, 200])
    likelihood = Likelihood(problem_of(np.ma.masked_array(Y, missing)), LAWS)
    likelihood.evaluate(GUESS)

    (sensor, equation, drift), (a1, a2, b) = VARIANCES[0], GUESS.coefficients
    transition = np.array([[a1, a2, 1], [1, 0, 0], [0, 0, 1]])
    x, cov = np.array([Y[LEAD - 1], Y[LEAD - 2], 0]), np.diag([sensor, sensor, 400 * drift])
    for t in range(LEAD, 400):
        x = transition @ x + [b * U[t - 1], 0, 0]
        cov = transition @ cov @ transition.T + np.diag([equation, 0, drift])
        if not missing[t]:
            innovation, spread = Y[t] - x[0], cov[0, 0] + sensor
            assert likelihood.predictor.run.innovations[t, 0] == pytest.approx(innovation)
            assert likelihood.predictor.run.spreads[t, 0] == pytest.approx(spread)
            x, cov = x + cov[0] * innovation / spread, cov - np.outer(cov[0], cov[0]) / spread


def test_a_free_run_reads_nothing_after_its_start():
    problem = free_runs(problem_of(Y))
    likelihood = Likelihood(problem, LAWS)
    likelihood.evaluate(GUESS)
    x = (problem.samples.y - likelihood.predictor.run.innovations)[:, 0]
    rows = np.flatnonzero(problem.samples.behind >= LEAD + problem.settling + 2)
    laws = np.c_[x[rows - 1], x[rows - 2], problem.samples.inputs[rows - 1]] @ GUESS.coefficients
    assert len(rows) > 400
    np.testing.assert_allclose(x[rows], laws, atol=1e-12)


@pytest.mark.parametrize("criterion", ["prediction", "curves", "free runs"])
def test_the_gradient_is_that_of_the_deviance(criterion):
    problem, guess = problem_of(Y), GUESS
    if criterion == "free runs":
        problem = free_runs(problem)
    if criterion == "curves":
        guess = guess.with_curve(Variable("u", 0), Curve(-3, 3, np.array([0.1, -0.2])))
        guess = guess.with_curve(Variable("y", 0), Curve(-3, 3, np.array([-0.1, 0.05])))
    likelihood = Likelihood(problem, LAWS)
    guess = likelihood.evaluate(guess)[0]
    (of_errors, of_spreads), residuals = likelihood.derivatives(), likelihood.residuals.ravel()
    gradient = 2 * residuals @ of_errors + (1 - residuals**2) @ of_spreads
    gradient += likelihood.stretch_gradient

    def deviance(step):
        return likelihood.evaluate(guess.at(guess.vector + step))[1]

    steps = 1e-6 * np.eye(len(gradient))
    differences = [(deviance(step) - deviance(-step)) / 2e-6 for step in steps]
    np.testing.assert_allclose(gradient, differences, rtol=1e-4, atol=1e-3)


def test_any_curve_rises_and_has_its_inverse():
    curve, x = Curve(2.0, 5.0, np.array([1.5, -2.0, 1.0])), np.linspace(0, 7, 200)
    forward, inverse = curve.formulas(Variable("u", 0), Variable("h", 0))
    assert (np.diff(curve(x)) > 0).all()
    np.testing.assert_allclose(evaluate(forward, lambda _: x), curve(x), atol=1e-10)
    np.testing.assert_allclose(evaluate(inverse, lambda _: curve(x)), x, atol=1e-9)
