"""The likeliest model of a noisy recording, and its rivals."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from rtmatch.identify.likelihood.as_model import as_model
from rtmatch.identify.likelihood.descent import Descent
from rtmatch.identify.likelihood.estimate import SENSOR, Estimate, joined
from rtmatch.identify.likelihood.problem import Problem, free_runs
from rtmatch.identify.likelihood.start import regression
from rtmatch.identify.samples import FOLDS, Samples
from rtmatch.identify.search.library import Library, build_library
from rtmatch.identify.search.refinement import lengthened, refined, with_own_noise
from rtmatch.identify.search.request import Found, Progress, Request
from rtmatch.identify.search.search import Budget
from rtmatch.identify.search.space import DeadTimes, Space, own_order
from rtmatch.identify.search.stability import is_unstable, stabilised
from rtmatch.identify.search.stages import (
    ORDERS,
    add_nonlinearities,
    find_plain,
    long_laws,
    search_on,
    without_spare_poles,
)
from rtmatch.limits import MAX_LAG
from rtmatch.model.model import Model
from rtmatch.model.predictor import Regressor
from rtmatch.model.recording import Recording, ranges_of
from rtmatch.terms.expression import ONE, Variable, depth

_SEARCHED, _POLISHED = 6000, 40_000  # samples
_WORK = 2.5e9
_LONG_LAG = 20
_MOST_JOINT = 4  # outputs that share one filter; more get one each, and read the others as measured
_DEEPEST_TERM = 24  # a filter's work grows with the square of this
_DRAWS = 8


@dataclass(frozen=True, eq=False)
class _Part:
    """Some outputs' laws. They were fitted on free runs if `refined`."""

    problem: Problem
    best: Estimate
    linear: Estimate
    refined: bool = False

    def criterion(self, problem: Problem) -> Problem:
        return free_runs(problem) if self.refined else problem

    def refit(self, estimate: Estimate, problem: Problem, steps: int) -> Estimate:
        if not problem.samples.y[:, problem.outputs].std(axis=0).all():
            return estimate
        return Descent(problem, estimate).minimise(steps)


def identify(
    request: Request, recordings: Sequence[Recording], guesses: list[DeadTimes], report: Progress
) -> Found | None:
    """None where the samples are too few for anything but least squares."""
    basis = request.basis
    samples = Samples.gather(basis, recordings, _SEARCHED)
    problem, space = _pose(request, samples, guesses)
    unknowns = len(space.full_law(0, 1, (0,) * basis.nu))
    if problem.counts.min() < 2 * unknowns + 12 or basis.depth > _DEEPEST_TERM:
        return None

    moving = tuple(j for j in range(basis.ny) if np.ptp(samples.y[:, j]) > 0)
    is_joint = len(moving) == basis.ny <= _MOST_JOINT
    groups = [moving] if is_joint else [(j,) for j in range(basis.ny)]
    budget, parts = Budget(report), []
    for outputs in groups:
        budget.allow(_WORK / len(groups) * max(1.0, len(samples) / 3000))
        own = replace(problem, outputs=outputs)
        part = (
            _search(request, own, space, budget, guesses) if outputs[0] in moving else _steady(own)
        )
        parts.append(part)

    report("Refining", 0.9)
    ranges = ranges_of(recordings)
    least_lag = int(not basis.feedthrough) if request.lag is None else request.lag
    blank = Model(basis, np.zeros((basis.ny, least_lag + 1, basis.width)), np.zeros(0), *ranges)

    def model_of(estimates: Sequence[Estimate]) -> Model:
        return as_model(blank, joined(estimates), samples.y)

    def folds_of(name: str) -> tuple[Model, ...]:
        return tuple(
            model_of([_without_fold(part, getattr(part, name), fold) for part in parts])
            for fold in range(FOLDS)
        )

    folds = folds_of("best")
    is_linear = all(part.linear is part.best for part in parts)
    everything = samples
    if len(samples) < sum(map(len, recordings)) - len(recordings) * basis.depth:
        everything = Samples.gather(basis, recordings, _POLISHED)
    long = regression(problem, long_laws(problem, space, _dead_times(space, parts)))
    return Found(
        model_of([_finished(part, everything, request) for part in parts]),
        samples,
        folds,
        folds if is_linear else folds_of("linear"),
        tuple(map(model_of, zip(*map(_draws, parts), strict=True))),
        model_of([long]),
    )


def _pose(request: Request, samples: Samples, guesses: list[DeadTimes]) -> tuple[Problem, Space]:
    basis, longest = request.basis, min(MAX_LAG, max(samples.typical_length - 2, 1))
    lag = longest if request.lag is None else request.lag
    # Rows that only fill the filter must not swallow a short recording, or its only step.
    room = max(min(samples.typical_length // 5, len(samples) // 12, samples.last_move() - 4), 2)
    reads = max([0, *map(depth, [*basis.terms, *(request.candidates or ())])])
    order = min(ORDERS[-1], lag + 4 * (request.candidates is not None), room) + min(
        reads, _DEEPEST_TERM
    )
    lead = max(order, min(_LONG_LAG, room), 1)
    waits = int(np.max(guesses))
    if samples.last_move() > 2 * (lead + waits) and samples.typical_length > 3 * (lead + waits):
        lead += waits  # otherwise the inputs count as steady before the recording
    space = Space(basis, max(order, 1), lag, constant=request.candidates is not None)
    return Problem(samples, tuple(range(basis.ny)), lead), space


def _search(
    request: Request, problem: Problem, space: Space, budget: Budget, guesses: list[DeadTimes]
) -> _Part:
    basis, library = request.basis, Library()
    budget.stage = "Choosing the order and the dead times"
    if request.candidates is not None:
        space = replace(space, rivals={Variable("p", k): 1 for k in range(basis.n_p)})
    plain = find_plain(problem, space, budget, guesses)
    if request.candidates is not None:
        waits = tuple(tuple(space.dead_times(plain, j)) for j in range(basis.ny))
        noise = dict(zip(problem.outputs, np.exp(plain.noise[:, SENSOR] / 2), strict=True))
        library = build_library(basis, problem.samples, request.candidates, [waits], noise)
        curved = [*space.inputs] * (not basis.h) + [
            Variable("y", j) for j in problem.outputs
        ] * request.map_outputs
        curves = tuple(curved) if len(problem.outputs) == basis.ny else ()
        space = replace(space, rivals=library.rivals, curves=curves)
    search = search_on(problem, space, budget)
    best = linear = without_spare_poles(search, plain)
    if request.candidates is not None:
        budget.stage = "Choosing the terms"
        budget.renew()
        best = without_spare_poles(search, add_nonlinearities(search, linear, library))
    elif set(basis.terms) - {ONE}:
        linear = _linear_twin(problem, space, budget, best)

    budget.stage = "Refining"
    wanted = not request.is_complete if request.refine is None else request.refine
    better = refined(search, best, linear, library, bool(request.refine)) if wanted else None
    if better and linear is best and not _is_linear(better):
        return _Part(problem, better, linear, True)
    return _Part(
        problem, better or best, (better or best) if linear is best else linear, bool(better)
    )


def _is_linear(estimate: Estimate) -> bool:
    channels = {regressor.channel for regressor in estimate.regressors} - {ONE}
    return not estimate.curves and all(isinstance(channel, Variable) for channel in channels)


def _linear_twin(problem: Problem, space: Space, budget: Budget, best: Estimate) -> Estimate:
    """The baseline that given terms are held against."""
    waits = tuple(tuple(space.dead_times(best, j)) for j in range(space.basis.ny))
    order = max(1, *(own_order(best.regressors, j) for j in problem.outputs))
    plain = replace(
        space, basis=space.basis.with_terms(()), constant=True, order=order, lag=MAX_LAG
    )
    return find_plain(problem, plain, budget, [waits], thorough=False)


def _steady(problem: Problem) -> _Part:
    """An output that never moves is its last value, and tells nothing of any input."""
    (output,) = problem.outputs
    faint = 2 * np.log(1e-9 * problem.scale)
    law = (Regressor(output, ONE, 0),), problem.samples.y[:1, output]
    estimate = Estimate(*law, np.repeat(faint, 3)[None], variances=np.zeros(1))
    return _Part(problem, estimate, estimate)


def _finished(part: _Part, samples: Samples, request: Request) -> Estimate:
    """Fit on all samples, and without an offset that does not pay."""
    whole = replace(part.problem, samples=samples)
    problem, best = part.criterion(whole), part.best
    if not samples.y[:, problem.outputs].std(axis=0).all():
        return best
    if samples is not part.problem.samples or part.refined:
        best = part.refit(best, problem, 6)
    if request.candidates is not None and not part.refined:
        for offset in [r for r in best.regressors if r.channel == ONE]:
            best = _without(part, problem, best, offset)
    if is_unstable(problem, best) and not is_unstable(part.problem, part.best):
        best = stabilised(problem, best) or part.best
    return with_own_noise(whole, lengthened(whole, best)) if part.refined else best


def _without(part: _Part, problem: Problem, best: Estimate, offset: Regressor) -> Estimate:
    fewer = best.with_laws({r: value for r, value in best.laws.items() if r != offset})
    fewer, full = part.refit(fewer, problem, 4), part.refit(best, problem, 0)
    readings = float(problem.counts.mean())
    # Under a drift, the offset is only its mean, and may not pay although it is far from zero.
    pays = np.log(fewer.variances / full.variances).sum() > np.log(readings) / readings
    return best if pays or not np.isfinite(fewer.variances).all() else fewer


def _without_fold(part: _Part, estimate: Estimate, fold: int) -> Estimate:
    problem = part.criterion(replace(part.problem, held_out=part.problem.samples.fold == fold))
    fitted = part.refit(estimate, problem, 4)
    return (
        replace(fitted, noise=estimate.noise) if np.isfinite(fitted.variances).all() else estimate
    )


def _draws(part: _Part) -> list[Estimate]:
    if not np.any(part.best.variances):
        return [part.best] * _DRAWS
    descent, random = Descent(part.problem, part.best), np.random.default_rng(0)
    return [descent.draw(random) for _ in range(_DRAWS)]


def _dead_times(space: Space, parts: Sequence[_Part]) -> DeadTimes:
    """A little short of those found, so that the long laws can disagree."""
    return tuple(
        tuple(max(wait - 3, 0) for wait in space.dead_times(part.best, output))
        for part in parts
        for output in part.problem.outputs
    )
