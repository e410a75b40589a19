"""Small changes to a structure, each with the error that it promises.

With the filter's gains held, the innovations are nearly linear in the coefficients. So one small
least-squares problem foretells any change, as the score and Wald tests do, and gives it a start.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import combinations, pairwise

import numpy as np
from scipy.linalg.lapack import dgeqrf

from rtmatch.identify.likelihood.problem import Likelihood
from rtmatch.identify.search.space import Space, coefficient_price, own_order
from rtmatch.model.predictor import Regressor, expression_of
from rtmatch.signals import Array
from rtmatch.terms.expression import ONE, Expression, Variable, evaluate

_SHORTLIST = 6  # terms of the library whose moves are worked out
_TERM_SHIFTS = 3  # enough to tell whether a term helps
_INPUT_REACH = 2  # shifts beyond an input's own that are offered, on either side
_IDLE_REACH = 40  # shifts offered of a signal that has none yet, as its dead time is unknown

Group = tuple[Regressor, ...]
Change = tuple[Group, Group]  # dropped and added


@dataclass(frozen=True)
class Move:
    output: int
    promise: float  # the change in cost
    dropped: tuple[Regressor, ...]
    added: tuple[Regressor, ...]
    laws: Callable[[], dict[Regressor, float]]  # the new structure, with its starting coefficients


class Neighbourhood:
    """Of the estimate that `likelihood` has last evaluated."""

    def __init__(self, likelihood: Likelihood, space: Space, independent: float) -> None:
        self._independent = independent
        self._likelihood, self._space, self._estimate = likelihood, space, likelihood.estimate
        self._laws, regressors = self._estimate.laws, likelihood.regressors
        effects = np.zeros((likelihood.problem.scored.size, len(self._laws)))
        for output in likelihood.problem.outputs:
            own = [k for k, regressor in enumerate(self._laws) if regressor.output == output]
            effects[:, own] = likelihood.effects(output, regressors[:, own]) if own else 0.0
        if self._estimate.curves:  # their shapes may follow a move
            shapes = slice(len(self._laws), -self._estimate.noise.size)
            effects = np.c_[effects, likelihood.derivatives()[0][:, shapes]]
        self._span, self._triangle = np.linalg.qr(np.nan_to_num(effects, posinf=0, neginf=0))
        self._residuals = likelihood.residuals.ravel()
        self._residuals = self._residuals - self._span @ (self._span.T @ self._residuals)

    def moves(self, output: int, library: Sequence[Expression]) -> Iterator[Move]:
        """Those with a term of the `library` or, if that is empty, those with no new term."""
        held: dict[Expression, list[Regressor]] = defaultdict(list)
        for regressor in sorted(self._laws, key=lambda each: each.shift):
            if regressor.output == output:
                held[regressor.channel].append(regressor)
        if library:
            offers = self._shortlist(output, [term for term in library if term not in held])
            changes = list(self._term_changes(held, offers))
        else:
            offers = self._plain_offers(output, held)
            changes = list(self._plain_changes(output, held, offers))
        pool = [regressor for group in offers.values() for regressor in group]
        known, beyond = self._split(output, pool)
        size, before = len(self._triangle), self._residuals @ self._residuals
        problem = self._likelihood.problem
        readings = problem.counts[problem.outputs.index(output)]
        rest = np.linalg.qr(np.c_[beyond, self._residuals], mode="r")
        factor = np.zeros((size + len(rest), self._triangle.shape[1] + len(pool) + 1))
        factor[:size, :-1] = np.c_[self._triangle, known]
        factor[size:, -len(pool) - 1 :] = rest
        factor /= (norms := np.r_[np.linalg.norm(factor[:, :-1], axis=0) + 1e-300, 1.0])
        column = {regressor: k for k, regressor in enumerate(self._laws)}
        column |= {r: self._triangle.shape[1] + k for k, r in enumerate(pool)}
        for dropped, added in dict.fromkeys(changes):
            gone, new = [column[r] for r in dropped], [column[r] for r in added]
            free = [k for k in range(self._triangle.shape[1]) if k not in gone] + new
            system = factor[:, [*free, -1]]
            system[:, -1] += factor[:, gone] @ (self._estimate.coefficients[gone] * norms[gone])
            left = dgeqrf(system)[0][len(free), -1] ** 2 if len(system) > len(free) else 0.0
            growth = math.log(max(1 + (left - before) / readings, 1e-3))
            laws = partial(self._laws_after, dropped, added, system, norms[free])
            yield Move(output, growth + self._price(held, dropped, added), dropped, added, laws)

    def _price(
        self, held: dict[Expression, list[Regressor]], dropped: Group, added: Group
    ) -> float:
        counts = Counter(r.channel for r in added)
        counts.subtract(r.channel for r in dropped)
        price = (len(added) - len(dropped)) * coefficient_price(self._independent)
        for term, change in counts.items():
            before = len(held.get(term, ()))
            entered = (before + change > 0) - (before > 0)
            price += entered and entered * self._space.term_price(term, self._independent)
        return price

    def _laws_after(
        self, dropped: Group, added: Group, system: Array, norms: Array
    ) -> dict[Regressor, float]:
        steps = np.linalg.lstsq(system[:, :-1], system[:, -1], rcond=1e-12)[0] / norms
        kept = [(r, value) for r, value in self._laws.items() if r not in dropped]
        laws = {r: value + step for (r, value), step in zip(kept, steps, strict=False)}
        return laws | dict(zip(added, steps[len(steps) - len(added) :], strict=True))

    def _split(self, output: int, pool: Sequence[Regressor]) -> tuple[Array, Array]:
        """The regressors' effects, as their part along the present ones and the rest."""
        lookup = self._likelihood.predictor.lookup
        drives = np.empty((len(pool), len(self._likelihood.problem.samples)))
        for index, regressor in enumerate(pool):
            drives[index] = evaluate(expression_of(regressor), lookup)
        drives[~np.isfinite(drives)] = 0.0
        effects = self._likelihood.effects(output, drives.T)
        effects[~np.isfinite(effects)] = 0.0
        known = self._span.T @ effects
        effects -= self._span @ known
        return known, effects

    def _offered(self, output: int, term: Expression, most: int) -> list[Regressor]:
        order = max(1, min(own_order(self._laws, output), most))
        dead_times = self._space.dead_times(self._estimate, output)
        return self._space.shifts(output, term, order, dead_times)

    def _shortlist(
        self, output: int, terms: Sequence[Expression]
    ) -> dict[Expression, list[Regressor]]:
        """The terms whose shifts explain the most, for their price, of what the laws leave."""
        offers = {t: group for t in terms if (group := self._offered(output, t, _TERM_SHIFTS))}
        known, beyond = self._split(output, [r for group in offers.values() for r in group])
        squares = np.einsum("tk,tk->k", beyond, beyond)
        rounding = 1e-20 * (squares + (known**2).sum(axis=0)) + 1e-300
        slopes, gains, end = self._residuals @ beyond, {}, 0
        alone = slopes**2 / (squares + rounding)
        readings = float(self._likelihood.problem.counts.mean())
        for term, group in offers.items():
            own = slice(end, end := end + len(group))
            gram = beyond[:, own].T @ beyond[:, own] + np.diag(rounding[own] + 1e-12 * squares[own])
            together = slopes[own] @ np.linalg.solve(gram, slopes[own])
            prices = [
                readings * self._space.price(part, self._independent) for part in (group[:1], group)
            ]
            gains[term] = max(alone[own].max() - prices[0], together - prices[1])
        best = sorted(gains, key=gains.__getitem__, reverse=True)[:_SHORTLIST]
        # The simplest terms always stand: under feedback, two of them may only pay together.
        return {term: offers[term] for term in [*best, *list(offers)[:_SHORTLIST]]}

    def _term_changes(
        self, held: dict[Expression, list[Regressor]], offers: dict[Expression, list[Regressor]]
    ) -> Iterator[Change]:
        found = [tuple(group) for term, group in held.items() if term in self._space.rivals]
        for group in offers.values():
            yield from ((dropped, tuple(group)) for dropped in [(), *found])
            yield from (((), (regressor,)) for regressor in group)
        yield from (((), (*first, *second)) for first, second in combinations(offers.values(), 2))

    def _plain_offers(
        self, output: int, held: dict[Expression, list[Regressor]]
    ) -> dict[Expression, list[Regressor]]:
        space, own, offers = self._space, Variable("y", output), {}
        for channel in dict.fromkeys([*space.basis.channels, *held, *[ONE] * space.constant]):
            shifts = [regressor.shift for regressor in held.get(channel, ())]
            if channel == own:
                span = [len(shifts) + 1]
            elif not isinstance(channel, Variable) or channel.kind == "y":
                span = [
                    regressor.shift for regressor in self._offered(output, channel, space.order)
                ]
                span += [max(span) + 1] if shifts and span else []
            elif shifts:
                reach = range(-_INPUT_REACH, _INPUT_REACH + 1)
                span = sorted({shift + k for shift in shifts for k in reach})
            else:
                span = list(range(max(_IDLE_REACH // space.basis.nu, _INPUT_REACH)))
            group = (Regressor(output, channel, shift) for shift in span if shift not in shifts)
            offers[channel] = [regressor for regressor in group if space.admits(regressor)]
        return offers

    def _plain_changes(
        self,
        output: int,
        held: dict[Expression, list[Regressor]],
        offers: dict[Expression, list[Regressor]],
    ) -> Iterator[Change]:
        own = Variable("y", output)
        for channel, offered in offers.items():
            present = held.get(channel, [])
            shifts = {regressor.shift + step for regressor in present for step in (-1, 1)}
            # Far from its fellows, a shift of an input would stand in for something else.
            beside = [r for r in offered if r.shift in shifts or not present or not _is_signal(r)]
            yield from (((), (regressor,)) for regressor in beside)
            yield from (((), pair) for pair in pairwise(offered) if set(pair) & set(beside))
            if channel == own:
                yield from [((present[-1],), ())] if present else []
                continue
            for regressor in present:
                near = [each for each in beside if abs(each.shift - regressor.shift) <= 2]
                yield from (((regressor,), (each,)) for each in near)
            for step in (-1, 1) if present else ():  # the whole channel, a sample sooner or later
                moved = [r._replace(shift=r.shift + step) for r in present]
                if all(r in offered or r in present for r in moved):
                    gone = tuple(r for r in present if r not in moved)
                    yield gone, tuple(r for r in moved if r not in present)
            if present and not self._is_needed(channel, output):
                yield tuple(present), ()
            yield from (((regressor,), ()) for regressor in present if len(present) > 1)
        if len(held.get(own, ())) > 1:  # a pole and a zero that cancel
            yield tuple(group[-1] for group in held.values() if len(group) > 1), ()

    def _is_needed(self, channel: Expression, output: int) -> bool:
        """A given term stays in some law, even where the recording is too narrow to show it.
        So does the offset, which most terms need beside them."""
        elsewhere = any(r.channel == channel and r.output != output for r in self._laws)
        given = channel in self._space.basis.terms and not elsewhere
        return given or channel == ONE


def _is_signal(regressor: Regressor) -> bool:
    return isinstance(regressor.channel, Variable)
