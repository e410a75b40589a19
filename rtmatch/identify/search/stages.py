"""The stages of the search on a noisy recording."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from rtmatch.identify.likelihood.estimate import Estimate, joined
from rtmatch.identify.likelihood.problem import Likelihood, Problem, free_runs
from rtmatch.identify.likelihood.start import first_estimate, regression_errors
from rtmatch.identify.search.library import Library
from rtmatch.identify.search.search import Budget, Search
from rtmatch.identify.search.space import DeadTimes, Space, coefficient_price, own_order
from rtmatch.identify.search.stability import is_unstable
from rtmatch.limits import MAX_LAG
from rtmatch.model.predictor import Regressor
from rtmatch.terms.expression import Expression, Variable

ORDERS = (1, 2, 3, 4, 5, 6, 8, 10, 12)
# Beyond this, a longer recording shows only how far every model is from the truth. It would buy
# ever more terms, for gains that no controller feels.
MOST_INDEPENDENT = 2000.0
# What one more state must take off the logarithm of the free runs' squared error. Simple laws carry
# over to new inputs.
STATE_PRICE = 0.5
_WORTH_PRUNING = 0.05
_LONG_LAG = 20
_NEGLIGIBLE = 0.03  # of what the inputs add to a prediction
_ENOUGH = 0.02  # of the linear model's error


def search_on(problem: Problem, space: Space, budget: Budget) -> Search:
    readings = float(np.clip(problem.counts.mean(), 8, MOST_INDEPENDENT))
    return Search(problem, space, budget, readings)


def long_laws(problem: Problem, space: Space, dead_times: DeadTimes) -> list[Regressor]:
    """Linear laws so long that least squares is right under noise and feedback."""
    basis = space.basis
    others = [
        *(Variable("y", j) for j in problem.outputs),
        *(Variable("p", k) for k in range(basis.n_p)),
    ]
    plain = replace(space, basis=basis.with_terms(()), order=_LONG_LAG, lag=MAX_LAG, constant=True)
    order = int(
        np.clip(
            problem.counts.min() / (8 * (basis.nu + len(others))), 1, min(problem.lead, _LONG_LAG)
        )
    )
    return [r for j in problem.outputs for r in plain.full_law(j, order, dead_times[j], others)]


def find_plain(
    problem: Problem,
    space: Space,
    budget: Budget,
    guesses: Sequence[DeadTimes],
    thorough: bool = True,
) -> Estimate:
    """The best order and dead times with the given terms alone."""
    orders = [order for order in ORDERS if order <= min(space.order, space.lag)] or [0]
    known = [term for term in space.rivals if isinstance(term, Variable)]
    parts = []
    for output in problem.outputs:
        alone = replace(problem, outputs=(output,))
        search = search_on(alone, space, budget)
        innovations = regression_errors(alone, long_laws(alone, space, guesses[0]))
        waits = dict.fromkeys([*(guess[output] for guess in guesses), (0,) * space.basis.nu])
        laws = [partial(space.full_law, output, dead_times=each, others=known) for each in waits]
        ranked = sorted((search.climb(each, orders, innovations) for each in laws), key=search.cost)
        if thorough and len(problem.outputs) == 1:
            # A smooth input blurs the dead time, so every guess that fits as well is pruned too.
            bar = search.error(ranked[0]) + coefficient_price(search.independent)
            ranked = [search.improve(each) for each in ranked if search.error(each) <= bar]
        parts.append(search.best(ranked))
    if len(parts) == 1:
        return parts[0]

    # Outputs that share a mode must read each other, or the model would hold that mode twice.
    search, apart = search_on(problem, space, budget), joined(parts)
    waits_of = {j: space.dead_times(apart, j) for j in problem.outputs}
    others = [*known, *(Variable("y", j) for j in problem.outputs)]
    innovations = regression_errors(problem, long_laws(problem, space, guesses[0]))
    coupled = search.climb(
        lambda n: [r for j in problem.outputs for r in space.full_law(j, n, waits_of[j], others)],
        orders[:3],
        innovations,
    )
    best = search.best([search.fit(apart), coupled])
    return search.improve(best) if thorough else best


def without_spare_poles(search: Search, best: Estimate) -> Estimate:
    """On a nearly noiseless recording, a spare pole cancels against a zero, wherever it lies.

    So where errors are negligible beside the inputs' effect, free runs choose the order.
    """
    problem, best = search.problem, search.steadied(best)
    laws = long_laws(problem, search.space, ((0,) * search.space.basis.nu,) * search.space.basis.ny)
    unforced = regression_errors(problem, [r for r in laws if r.channel not in search.space.inputs])
    effect = np.sum((unforced / problem.scale) ** 2 / problem.counts)

    def is_close(estimate: Estimate) -> bool:
        return bool(np.sum(estimate.variances / problem.scale**2) < _NEGLIGIBLE**2 * effect)

    if not is_close(best):
        return best
    order = max(own_order(best.regressors, j) for j in problem.outputs)
    lower = (search.steadied(search.fit(afresh(search, best, n))) for n in ORDERS[:6] if n < order)
    stable = [each for each in (best, *lower) if is_close(each) and not is_unstable(problem, each)]

    def cost(estimate: Estimate) -> float:
        runs = Likelihood(free_runs(problem), estimate.regressors)
        return search.error(runs.evaluate(estimate)[0]) + STATE_PRICE * estimate.states

    return min(stable, key=cost, default=best)


def add_nonlinearities(search: Search, plain: Estimate, library: Library) -> Estimate:
    """Grow the linear model, and prune polynomial ones, with and without curves.

    On a strongly nonlinear plant a linear model says little of the order, and terms and curves can
    stand in for each other. So several starts compete before the whole library is opened.
    """
    search.shun_runaways(plain)
    search.floor = search.floor + _ENOUGH**2 * plain.variances
    starts = [plain, search.improve(plain, library.smooth, deepen=False)]
    if (bent := search.bend(plain)) is not plain:
        starts.append(search.improve(bent, library.smooth, deepen=False))
    pilot = min(_pilots(search, plain, library), key=search.cost_if_terms_were_free)
    if search.error(pilot) < search.error(search.best(starts)) - _WORTH_PRUNING:
        starts.append(search.improve(pilot, library.smooth, deepen=False))
    best = search.best(starts)
    if best is not plain:
        best = search.best([best, _restarted(search, best, library.smooth)])
    best = search.improve(best, library.terms)
    if best is not plain and (bent := search.bend(best)) is not best:
        best = search.improve(bent, library.terms)
    return best


def _pilots(search: Search, plain: Estimate, library: Library) -> Iterator[Estimate]:
    """Whole second-degree models. Their terms and curves may gain little one by one."""
    yield plain
    space, outputs = search.space, search.problem.outputs
    order = min(max(own_order(plain.regressors, j) for j in outputs), 2)
    base = search.fit(afresh(search, plain, order))

    def with_terms(parent: Estimate, kind: int) -> Estimate:
        added = [
            regressor
            for j in outputs
            for term in library.quadratic.get(j, ([], []))[kind]
            for regressor in space.shifts(j, term, order, space.dead_times(plain, j))
        ]
        return parent.with_laws(dict.fromkeys(added, 0.0) | parent.laws)

    if not search.has_room(with_terms(with_terms(base, 0), 1).regressors):
        return
    yield (still := search.fit(with_terms(base, 0), plain))
    yield search.fit(with_terms(still, 1), plain)
    for kind in (space.basis.input_kind, "y"):
        bent = still
        for signal in space.curves:
            if signal.kind == kind:
                bent = bent.with_curve(signal, search.straight(signal).with_degree(2))
        # A curve and the terms undo each other at first, so the descent starts slowly.
        yield search.fit(bent) if bent.curves else still


def afresh(search: Search, parent: Estimate, order: int) -> Estimate:
    """A start with the channels of `parent`, at all their shifts up to `order`."""
    problem, space = search.problem, search.space
    likelihood = Likelihood(problem, parent.regressors)
    likelihood.evaluate(parent)
    mapped = replace(problem.samples, signals=dict(likelihood.predictor.signals))
    innovations = np.nan_to_num(likelihood.predictor.run.innovations) * problem.scored
    regressors = []
    for j in problem.outputs:
        held = [r.channel for r in parent.regressors if r.output == j]
        regressors += space.full_law(j, order, space.dead_times(parent, j), held)
    start = first_estimate(replace(problem, samples=mapped), regressors, innovations)
    return replace(start, curves=parent.curves)


def _restarted(search: Search, best: Estimate, library: Sequence[Expression]) -> Estimate:
    """Fit the terms of `best` afresh at lower orders."""
    order = max(own_order(best.regressors, j) for j in search.problem.outputs)
    lower = [search.fit(afresh(search, best, n)) for n in range(1, min(order, 4))]
    return search.improve(search.best(lower), library, deepen=False) if lower else best
