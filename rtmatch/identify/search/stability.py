"""Whether an estimate runs away, and the likeliest one that does not."""

import numpy as np
import scipy.linalg

from rtmatch.identify.likelihood.descent import Descent
from rtmatch.identify.likelihood.estimate import Estimate
from rtmatch.identify.likelihood.problem import Likelihood, Problem
from rtmatch.identify.samples import Samples
from rtmatch.signals import Array

_LARGER = 1.2
_RUN = 500  # samples
_MOST_SAMPLES = 3000
_RUNAWAY = 100.0  # an error of this many deviations of the output


class Stress:
    """Free runs under the recorded inputs; and under those a fifth larger, and reversed in time,
    mirrored or twice as fast."""

    def __init__(self, problem: Problem) -> None:
        samples = problem.samples
        rows, mean = np.arange(min(len(samples), _MOST_SAMPLES)), samples.inputs.mean(axis=0)
        moves = (samples.inputs[rows] - mean) * _LARGER
        variants = [moves / _LARGER], [moves[::-1], -moves, moves[2 * rows % len(rows)]]
        self._problems = []
        for inputs in variants:
            again = np.tile(rows, len(inputs))
            signals = {kind: signal[again] for kind, signal in samples.signals.items()}
            signals[samples.input_kind] = mean + np.vstack(inputs)
            blind = np.ones_like(samples.missing[again])
            ahead = np.minimum(samples.ahead[again], rows[-1] - again)
            tried = Samples(signals, samples.behind[again], ahead, blind)
            runs = tried.cut_into(problem.lead + _RUN, _RUN)[0]
            self._problems.append(Problem(runs, problem.outputs, problem.lead, settling=0))

    def failures(self, estimate: Estimate) -> tuple[bool, bool]:
        """Whether it runs away under the recorded inputs, and whether under any."""
        recorded, varied = self._problems
        if self._runs_away(recorded, estimate):
            return True, True
        return False, self._runs_away(varied, estimate)

    def _runs_away(self, problem: Problem, estimate: Estimate) -> bool:
        likelihood = Likelihood(problem, estimate.regressors)
        finite = np.isfinite(likelihood.evaluate(estimate)[1])
        errors = np.abs(likelihood.predictor.run.innovations).max(axis=0)
        return not (finite and (errors < _RUNAWAY * problem.scale).all())


def poles(likelihood: Likelihood) -> tuple[Array, Array]:
    """Magnitudes of the poles of the laws' mean Jacobian, largest first, and their gradients."""
    predictor, estimate = likelihood.predictor, likelihood.estimate
    laws, elements, columns, taps = predictor.links.T
    slopes = predictor.table[:, columns][~likelihood.problem.filling].mean(axis=0)
    heads, n = np.cumsum([0, *predictor.orders[:-1]]), len(predictor.state)
    transition = np.eye(n, k=-1)
    transition[heads] = 0.0
    np.add.at(transition, (heads[laws], elements), slopes * estimate.coefficients[taps])
    values, left, right = scipy.linalg.eig(np.nan_to_num(transition), left=True)
    gradients = np.zeros((n, len(estimate.vector)))
    with np.errstate(all="ignore"):
        changes = left.conj()[heads[laws]] * right[elements] / (left.conj() * right).sum(axis=0)
        outward = np.nan_to_num((changes * np.exp(-1j * np.angle(values))).real)
    np.add.at(gradients.T, taps, slopes[:, None] * outward)
    order = np.argsort(-np.abs(values))
    return np.abs(values)[order], gradients[order]


def is_unstable(problem: Problem, estimate: Estimate, beyond: float = 0.0) -> bool:
    likelihood = Likelihood(problem, estimate.regressors)
    likelihood.evaluate(estimate)
    return bool(poles(likelihood)[0][0] > 1 + beyond)


def stabilised(problem: Problem, estimate: Estimate) -> Estimate | None:
    """The likeliest estimate with its unstable poles moved onto the rim of the unit circle.

    None if it has no such pole, or if they cannot be brought in.
    """
    descent, readings = Descent(problem, estimate), float(problem.counts.mean())
    rim = 1 - 0.01 / readings  # a decay that the whole recording could not show
    if not (outside := int((poles(descent.likelihood)[0] > 1).sum())):
        return None
    for weight in readings * np.array([1.0, 30.0, 1e3, 3e4]):

        def penalty(likelihood: Likelihood, weight: float = weight) -> tuple[Array, Array]:
            magnitudes, gradients = poles(likelihood)
            return weight * (magnitudes[:outside] - rim), weight * gradients[:outside]

        descent = Descent(problem, descent.estimate, penalty)
        if not np.isfinite(descent.minimise(8).variances).all():
            return None
        if poles(descent.likelihood)[0][0] < 1:
            return descent.estimate
    return None
