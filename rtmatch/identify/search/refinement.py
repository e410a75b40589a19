"""Refine an estimate on its free runs, where that costs its predictions little.

No model of a real rig is true. The likelihood then spends the model on the next sample, and leaves
the slow errors to the noise model. The output error, that of a free run, does the opposite.
"""

from dataclasses import replace

import numpy as np

from rtmatch.identify.likelihood.descent import Descent
from rtmatch.identify.likelihood.estimate import Estimate
from rtmatch.identify.likelihood.problem import Likelihood, Problem
from rtmatch.identify.likelihood.start import with_likely_noise
from rtmatch.identify.samples import correlation_time
from rtmatch.identify.search.library import Library
from rtmatch.identify.search.search import Search
from rtmatch.identify.search.stability import is_unstable

_FAR_WORSE = 1.0  # free runs over predictions, in the logarithm of the squared error
_FEWEST_INDEPENDENT = 12.0


def free_runs(problem: Problem) -> Problem:
    return replace(problem, segment=problem.samples.free_run_length)


def with_own_noise(problem: Problem, estimate: Estimate) -> Estimate:
    """The same laws, with the noise model under which they predict best."""
    return Descent(problem, with_likely_noise(problem, estimate), held_laws=True).minimise()


def refined(search: Search, best: Estimate, library: Library, insist: bool) -> Estimate | None:
    """An estimate with better free runs, or None if `best` is to stay."""
    problem = free_runs(search.problem)
    likelihood = Likelihood(problem, best.regressors)
    rough = likelihood.evaluate(best)[0]
    excess = search.error(rough) - search.error(best)
    if not insist and (
        excess < _FAR_WORSE * len(problem.outputs)
        or is_unstable(search.problem, best, 1 / problem.samples.free_run_length)
    ):
        return None

    descent = Descent(problem, best)
    start = descent.minimise()
    alike = 2 * correlation_time(np.nan_to_num(descent.likelihood.residuals))
    runs = search.on(problem, max(problem.counts.mean() / alike, _FEWEST_INDEPENDENT))
    found = runs.improve(runs.fit(start), library.terms, deepen=False)
    kept = with_own_noise(search.problem, runs.steadied(found))
    gain = runs.error(rough) - runs.error(found) - 2 * len(found.regressors) / runs.independent
    loss = search.error(kept) - search.error(best)
    return kept if np.isfinite(loss) and (insist or gain > loss) else None
