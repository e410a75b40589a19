"""Refine an estimate on its free runs, where that costs its predictions little.

No model of a real rig is true. The likelihood then spends the model on the next sample, and leaves
the slow errors to the noise model. The output error, that of a free run, does the opposite.
"""

from dataclasses import replace

import numpy as np

from rtmatch.identify.likelihood.descent import Descent
from rtmatch.identify.likelihood.estimate import Estimate
from rtmatch.identify.likelihood.problem import Likelihood, Problem, free_runs
from rtmatch.identify.likelihood.start import with_likely_noise
from rtmatch.identify.samples import correlation_time
from rtmatch.identify.search.library import Library
from rtmatch.identify.search.search import Search
from rtmatch.identify.search.stability import is_unstable
from rtmatch.identify.search.stages import MOST_INDEPENDENT, STATE_PRICE, afresh
from rtmatch.signals import Array

# As shares of an output's deviation: a free-run error that needs no refinement, and one below
# which a structure earns no more. Further terms would only learn the recording by heart.
_GOOD, _ENOUGH = 0.03, 0.005
_UNDISTURBED = 0.15
_FAR_WORSE = 1.0  # free runs over predictions, in the logarithm of the squared error
_FEWEST_INDEPENDENT = 12.0
_STEP, _ALIKE = 0.1, 0.5  # in deviations of an input; and the cosine between two responses
_LIKENESS = 1.5  # independent errors in the time that their autocorrelation takes to halve
_HIGHEST_ORDER = 4
_WORK = 5e8  # of the search from each start


def with_own_noise(problem: Problem, estimate: Estimate) -> Estimate:
    """The same laws, with the noise model under which they predict best."""
    return Descent(problem, with_likely_noise(problem, estimate), held_laws=True).minimise()


def lengthened(problem: Problem, estimate: Estimate) -> Estimate:
    """Refit on ever longer runs, for as long as errors go on growing, as an integrator's do."""
    length = problem.samples.free_run_length
    while (length := 3 * length) < problem.samples.typical_length // 2:
        descent = Descent(free_runs(problem, length), estimate)
        growth = np.log(descent.estimate.variances / estimate.variances).max()
        if not _FAR_WORSE < growth < np.inf:
            break
        estimate = descent.minimise(8)
    return estimate


def refined(
    search: Search, best: Estimate, linear: Estimate, library: Library, insist: bool
) -> Estimate | None:
    """An estimate with better free runs, or None if `best` is to stay."""
    problem = free_runs(search.problem)
    rough = Likelihood(problem, best.regressors).evaluate(best)[0]
    bearable = np.maximum(np.exp(_FAR_WORSE) * best.variances, (_GOOD * problem.scale) ** 2)
    samples = search.problem.samples
    # An integrator's errors only show over a longer run.
    longer = free_runs(
        search.problem, min(3 * samples.free_run_length, samples.typical_length // 2)
    )
    if not insist and (
        (Likelihood(longer, best.regressors).evaluate(best)[0].variances < bearable).all()
        or not np.ptp(problem.samples.inputs, axis=0).all()
        or is_unstable(search.problem, best, 1 / samples.free_run_length)
    ):
        return None

    for found in _rivals(search, problem, best, linear, library):
        if not np.isfinite(found.variances).all():
            continue
        runs = _search_of_runs(search, problem, found, search.space.order)
        found = runs.steadied(found)
        kept = with_own_noise(search.problem, found)
        gain = runs.error(rough) - runs.error(found) - 2 * len(found.regressors) / runs.independent
        loss = search.error(kept) - search.error(best)
        # Larger errors are those of a load, which biases free runs under feedback.
        is_close = (found.variances < (_UNDISTURBED * problem.scale) ** 2).all()
        pays = is_close and gain > loss and _respond_alike(problem, found, best)
        if np.isfinite(loss) and (insist or pays):
            return kept
    return None


def _respond_alike(problem: Problem, first: Estimate, second: Estimate) -> bool:
    """Whether two estimates answer a step in each input alike.

    Under feedback, free runs lean towards the inverse of the regulator, whose answer is opposite.
    """
    samples, kind = problem.samples, problem.samples.input_kind
    since = samples.behind - problem.lead - (problem.settling or 0)
    early = (since >= 0) & (since < max(since.max() // 4, 1))

    def response(estimate: Estimate, step: Array) -> Array:
        errors = []
        for inputs in (samples.inputs, samples.inputs + np.outer(since >= 0, step)):
            stepped = replace(samples, signals=samples.signals | {kind: inputs})
            likelihood = Likelihood(replace(problem, samples=stepped), estimate.regressors)
            likelihood.evaluate(estimate)
            errors.append(likelihood.predictor.run.innovations[early] / problem.scale)
        change = np.clip(np.nan_to_num(errors[0] - errors[1]), -1, 1)
        return np.array([np.bincount(since[early], each) for each in change.T], float).ravel()

    for step in np.diag(_STEP * samples.inputs.std(axis=0)):
        a, b = response(first, step), response(second, step)
        if a @ b < _ALIKE * np.linalg.norm(a) * np.linalg.norm(b):
            return False
    return True


def _rivals(
    search: Search, problem: Problem, best: Estimate, linear: Estimate, library: Library
) -> list[Estimate]:
    """The best laws of low order, and those grown from `best`, with the better ones first.

    The likelihood spends poles on the noise, so a lower order often runs free better.
    """

    def beats(rival: Estimate, held: Estimate) -> bool:
        runs = _search_of_runs(search, problem, rival, search.space.order)
        margin = STATE_PRICE * np.clip(rival.states - held.states, 0, 2 * len(problem.outputs))
        return runs.cost(rival) < runs.cost(held) - margin

    simple = replace(best, variances=np.full(len(problem.outputs), np.inf))
    for order in range(min(2, search.space.order), min(_HIGHEST_ORDER, search.space.order) + 1):
        start = search.steadied(search.fit(afresh(search, linear, order)))
        if not beats(rival := _grown(search, problem, start, order, library), simple):
            break
        simple = rival
    if any(signal.kind == "y" for signal in best.curves):  # a map could hide errors in its slope
        return [simple]
    own = _grown(search, problem, best, search.space.order, library)
    return [own, simple] if beats(own, simple) else [simple, own]


def _grown(
    search: Search, problem: Problem, start: Estimate, order: int, library: Library
) -> Estimate:
    """Smaller errors are less alike, and so tell more. The search goes on while that is so."""
    plain = found = Descent(problem, start).minimise()
    independent = 0.0
    search.budget.allow(_WORK)
    while np.isfinite(found.variances).all():
        runs = _search_of_runs(search, problem, found, order)
        if runs.independent < 1.2 * independent:
            break
        found = runs.improve(runs.fit(found), library.terms, deepen=False)
        if runs.cost(bent := runs.bend(found)) < runs.cost(found) - STATE_PRICE / 2:
            found = runs.improve(bent, library.terms, deepen=False)
        independent = runs.independent
    # A slow load, too, passes for a term. But such a term explains little of the whole.
    return found if search.error(found) < search.error(plain) - _FAR_WORSE else plain


def _search_of_runs(search: Search, problem: Problem, estimate: Estimate, order: int) -> Search:
    """It prices a structure by how many independent readings the errors of `estimate` are."""
    likelihood = Likelihood(problem, estimate.regressors)
    likelihood.evaluate(estimate)
    alike = correlation_time(np.nan_to_num(likelihood.residuals[problem.scored.any(axis=1)]))
    readings = _LIKENESS * search.problem.counts.mean() / alike
    independent = np.clip(readings, _FEWEST_INDEPENDENT, MOST_INDEPENDENT)
    curves = tuple(signal for signal in search.space.curves if signal.kind != "y")
    runs = search.on(problem, replace(search.space, curves=curves, order=order), float(independent))
    runs.floor = (_ENOUGH * problem.scale) ** 2
    return runs
