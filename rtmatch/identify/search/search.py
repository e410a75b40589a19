"""A local search over order, dead times, terms and curves, for the shortest description.

An estimate's cost is the logarithm of its innovations' variance, summed over the outputs, plus the
description length of its structure for each reading.
"""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence

import numpy as np

from rtmatch.identify.likelihood.curve import Curve
from rtmatch.identify.likelihood.descent import Descent
from rtmatch.identify.likelihood.estimate import Estimate
from rtmatch.identify.likelihood.problem import Likelihood, Problem
from rtmatch.identify.likelihood.start import first_estimate
from rtmatch.identify.samples import correlation_time
from rtmatch.identify.search.moves import Move, Neighbourhood
from rtmatch.identify.search.request import Progress
from rtmatch.identify.search.space import Space, coefficient_price
from rtmatch.identify.search.stability import Stress, stabilised
from rtmatch.model.predictor import Regressor
from rtmatch.signals import Array
from rtmatch.terms.expression import ONE, Expression, Variable

_ROUNDING = 2e-7  # of an output's deviation
_CURVE_DEGREES = (2, 4, 8, 12)
_CURVE_PRICE = 0.05  # a curve makes a model harder to read, so it must take 5% off the variance
_RUNAWAY_PRICES = (1.0, 0.1)  # under the recorded inputs, and under others
_USUAL_WORK = 3e8
_TRIES = 3  # moves that are fitted before the search takes the best, or gives up


class Budget:
    """Arithmetic is counted, in about nanoseconds, so that no result depends on a clock."""

    def __init__(self, report: Progress) -> None:
        self._report, self.stage = report, ""
        self._spent = self._limit = self._allowed = 0.0

    def allow(self, work: float) -> None:
        self._allowed, self._limit = work, self._spent + work

    def renew(self) -> None:
        """Allow the last amount again, so that one stage cannot starve the next."""
        self.allow(self._allowed)

    def charge(self, work: float) -> None:
        self._spent += work
        self._report(self.stage, 0.9 * self._spent / (self._spent + _USUAL_WORK))

    @property
    def is_spent(self) -> bool:
        return self._spent >= self._limit


class Search:
    """`independent` is how many independent readings the errors amount to."""

    def __init__(self, problem: Problem, space: Space, budget: Budget, independent: float) -> None:
        self.problem, self.space, self.budget = problem, space, budget
        self.independent, self._unit = independent, coefficient_price(independent)
        self.floor = (_ROUNDING * problem.scale) ** 2  # a smaller variance earns nothing more
        self._fitted: dict[object, Estimate] = {}
        self._stress: Stress | None = None
        self._runaway: dict[Estimate, float] = {}

    def on(self, problem: Problem, space: Space, independent: float) -> "Search":
        """A search on the same budget, for another criterion."""
        search = Search(problem, space, self.budget, independent)
        search._stress = self._stress
        return search

    def cost(self, estimate: Estimate) -> float:
        return self.error(estimate) + self._price(estimate) + self._runaway.get(estimate, 0.0)

    def cost_if_terms_were_free(self, estimate: Estimate) -> float:
        """A guess at the cost of a large structure, once it has been pruned."""
        return self.error(estimate) + len(estimate.regressors) * self._unit

    def error(self, estimate: Estimate) -> float:
        return float(np.log(estimate.variances + self.floor).sum())

    def fit(self, start: Estimate, rival: Estimate | None = None) -> Estimate:
        """Descend from `start`, with little effort once it has clearly lost to `rival`."""
        bar = self.cost(rival) if rival else np.inf
        descent = Descent(self.problem, start)
        estimate = descent.minimise(hopeless=lambda each, hope: self.cost(each) - hope > bar)
        self._charge(descent.likelihood, 1 + descent.steps, len(start.vector))
        if self._stress and self.cost(estimate) < bar:
            self._runaway[estimate] = float(
                np.dot(_RUNAWAY_PRICES, self._stress.failures(estimate))
            )
        known = self._fitted.setdefault(estimate.structure, estimate)
        self._fitted[estimate.structure] = self.best([known, estimate])
        return self._fitted[estimate.structure]

    def best(self, estimates: Iterable[Estimate]) -> Estimate:
        return min(estimates, key=self.cost)

    def climb(
        self, laws: Callable[[int], list[Regressor]], orders: Sequence[int], innovations: Array
    ) -> Estimate:
        """Fit rising orders afresh, until two in a row have not paid."""
        best, misses = None, 0
        for order in orders:
            regressors = laws(order)
            if best and (misses == 2 or self.budget.is_spent or not self.has_room(regressors)):
                break
            estimate = self.fit(first_estimate(self.problem, regressors, innovations), best)
            best = self.best([best or estimate, estimate])
            misses = 0 if best is estimate else misses + 1
        assert best is not None
        return best

    def shun_runaways(self, stable: Estimate) -> None:
        """Where even `stable` runs away, the plant itself may be unstable."""
        stress = Stress(self.problem)
        self._stress = None if any(stress.failures(stable)) else stress

    def improve(
        self, best: Estimate, library: Sequence[Expression] = (), deepen: bool = True
    ) -> Estimate:
        """Take moves until none pays, the cheap kinds first."""
        kinds: list[Callable[[Estimate], Estimate]] = [self._move]
        if library:
            kinds.append(lambda estimate: self._move(estimate, library))
        if deepen:
            kinds.append(self._add_pole)
        kind = 0
        while kind < len(kinds) and not self.budget.is_spent:
            moved = kinds[kind](best)
            best, kind = (moved, 0) if self.cost(moved) < self.cost(best) else (best, kind + 1)
        return best

    def bend(self, best: Estimate) -> Estimate:
        """Give each signal the curve that pays best, or none."""
        for signal in self.space.curves:
            values = self.problem.samples.signals[signal.kind][:, [signal.index]]
            if not np.ptp(values):
                continue
            # A curve of many parameters fits any few swings, however many samples they hold.
            swings = len(values) / (2 * correlation_time(values - values.mean()))
            held = best.curves.get(signal)
            options = [best, self.fit(best.with_curve(signal, None), best)] if held else [best]
            latest, curve = best, held or self.straight(signal)
            for degree in _CURVE_DEGREES:
                if not len(curve.shape) < degree <= swings or self.budget.is_spent:
                    continue
                # An S-shaped curve gains nothing at the lowest degree, so two are always tried.
                if (
                    degree > _CURVE_DEGREES[1]
                    and self.error(latest) > self.error(best) - _CURVE_PRICE
                ):
                    break
                latest = self.fit(latest.with_curve(signal, curve.with_degree(degree)), best)
                curve = latest.curves[signal]
                options.append(latest)
            best = self.best(options)
        return best

    def straight(self, signal: Variable) -> Curve:
        values = self.problem.samples.signals[signal.kind][:, signal.index]
        return Curve(float(values.min()), float(values.max()), np.zeros(0))

    def steadied(self, best: Estimate) -> Estimate:
        """A stable estimate, if one explains the recording as well as `best`."""
        stable = stabilised(self.problem, best) if np.isfinite(self.error(best)) else None
        # Only what is beyond chance, as the price of two coefficients, may prove a plant unstable.
        allowance = 2 * self._unit
        return stable if stable and self.error(stable) < self.error(best) + allowance else best

    def _move(self, best: Estimate, library: Sequence[Expression] = ()) -> Estimate:
        likelihood = Likelihood(self.problem, best.regressors)
        if not np.isfinite(likelihood.evaluate(best)[1]):
            return best
        nearby, outputs = (
            Neighbourhood(likelihood, self.space, self.independent),
            self.problem.outputs,
        )
        self._charge(likelihood, len(outputs), 20 + len(library))
        # The forecast is rough, so a move that falls a little short is tried too.
        moves = (move for j in outputs for move in nearby.moves(j, library))
        ranked = sorted((m for m in moves if m.promise < self._unit / 2), key=lambda m: m.promise)
        starts = (best.with_laws(laws) for laws in _with_joint_move(best, ranked))
        tried, novelties = [best], set()
        for start in starts:
            novelty = frozenset(r.channel for r in set(start.regressors) - set(best.regressors))
            if start.structure in self._fitted or not self.has_room(start.regressors):
                continue
            if library and novelty in novelties:  # each try goes to another term
                continue
            novelties.add(novelty)
            tried.append(self.fit(self._safer(start, best), self.best(tried)))
            if len(tried) > _TRIES or (not library and self.best(tried) is not best):
                break
        return self.best(tried)

    def _safer(self, start: Estimate, parent: Estimate) -> Estimate:
        """A long step in a linear forecast may land far off. The parent's values then do better."""
        if not set(parent.regressors) <= set(start.regressors):
            return start
        likelihood = Likelihood(self.problem, start.regressors)
        plain = parent.with_laws(dict.fromkeys(start.regressors, 0.0) | parent.laws)
        return min((start, plain), key=lambda each: likelihood.evaluate(each)[1])

    def _add_pole(self, best: Estimate) -> Estimate:
        """Multiply a law by a pole and a zero that cancel, from which a descent can part them.

        No forecast shows what that gains: at the start, the two stand for the same model.
        """
        for output in self.problem.outputs:
            for pole in (0.5, 0.9):
                laws = _with_common_factor(best.laws, output, pole)
                admitted = all(map(self.space.admits, laws)) and self.has_room(list(laws))
                if admitted and not self.budget.is_spent:
                    grown = self.fit(best.with_laws(laws))
                    if self.error(grown) < self.error(best) - 2 * self._unit:
                        while (fewer := self._move(grown)) is not grown:
                            grown = fewer
                    if self.cost(grown) < self.cost(best):
                        return grown
        return best

    def has_room(self, regressors: Sequence[Regressor]) -> bool:
        shifts = Counter((regressor.output, regressor.channel) for regressor in regressors)
        is_proper = (
            max(shifts.values(), default=0) <= self.space.order + self.space.basis.feedthrough
        )
        return is_proper and 3 * len(regressors) <= self.problem.counts.sum()

    def _structure_price(self, regressors: Sequence[Regressor]) -> float:
        return self.space.price(regressors, self.independent)

    def _price(self, estimate: Estimate) -> float:
        shapes = sum(len(curve.shape) for curve in estimate.curves.values())
        of_curves = shapes * self._unit
        return (
            self._structure_price(estimate.regressors)
            + of_curves
            + _CURVE_PRICE * len(estimate.curves)
        )

    def _charge(self, likelihood: Likelihood, passes: int, lanes: int) -> None:
        rows, m, n = likelihood.predictor.run.gains.shape
        per_lane = 15 + (n if self.problem.runs_free else 0.25 * n * n)
        self.budget.charge(passes * (3e5 + rows * m * (lanes + 16) * per_lane))


def _with_joint_move(parent: Estimate, ranked: Sequence[Move]) -> Iterator[dict[Regressor, float]]:
    """The moves' laws, led by the best move of every output at once."""
    leaders = {move.output: move for move in reversed(ranked) if move.promise < 0}
    if len(leaders) > 1:
        joint = {r: value for r, value in parent.laws.items() if r.output not in leaders}
        for output, move in leaders.items():
            joint |= {r: value for r, value in move.laws().items() if r.output == output}
        yield joint
    yield from (move.laws() for move in ranked)


def _with_common_factor(
    laws: dict[Regressor, float], output: int, pole: float
) -> dict[Regressor, float]:
    """One output's law, times (1 - pole q^-1) on both sides."""
    product, own = dict(laws), Regressor(output, Variable("y", output), 1)
    product[own] = product.get(own, 0.0) + pole
    for regressor, value in laws.items():
        if regressor.output == output:
            steady = regressor.channel == ONE
            later = regressor._replace(shift=regressor.shift + (not steady))
            product[later] = product.get(later, 0.0) - pole * value
    return product
