"""From recordings to a model, with whatever the user has left open chosen on the way."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from rtmatch.errors import RtmatchError
from rtmatch.identify.checks import check_data
from rtmatch.identify.hankel.laws import fit_laws
from rtmatch.identify.search.dead_time import guess_dead_times
from rtmatch.identify.search.exact_terms import find_exact
from rtmatch.identify.search.held_out import HeldOut, layout_of, validate_layout
from rtmatch.identify.search.horizon import choose_horizon
from rtmatch.identify.search.library import Library, build_library
from rtmatch.identify.search.samples import Samples
from rtmatch.identify.search.screening import best_for_each_output, one_step_ranking
from rtmatch.identify.search.search import Search
from rtmatch.identify.search.stress import Stress
from rtmatch.identify.search.structure import DeadTimes, Layout, Structure
from rtmatch.identify.search.trials import LARGEST_REFINED, Trials
from rtmatch.limits import MAX_LAG, MAX_TERMS
from rtmatch.model.model import Model
from rtmatch.model.recording import Recording
from rtmatch.signals import Array
from rtmatch.terms.basis import Basis
from rtmatch.terms.expression import Expression, depth

Progress = Callable[[str, float], None]

_ORDERS = (1, 2, 3, 4, 6, 8, 12, 16, 24)
_CLOSE = 1e-3  # of an output's standard deviation
_PILOT_ORDER = 8
_WIDEST = 200  # coefficients in one law, before any term is added
_FINAL_EFFORT = 5.0  # the last fit takes this many times a trial's samples


def parse_candidates(
    basis: Basis, texts: Sequence[str], recordings: Sequence[Recording]
) -> tuple[Expression, ...]:
    """Hold users' candidates to what is demanded of given terms."""
    if len(texts) > MAX_TERMS:
        raise RtmatchError(f"candidates holds {len(texts)} formulas; give at most {MAX_TERMS}")
    extended = basis.with_terms(map(basis.parse_term, texts))
    if extended.terms:
        check_data(extended, recordings)
    return extended.terms


def find_model(
    basis: Basis,
    recordings: Sequence[Recording],
    lag: int | None,
    candidates: Sequence[Expression] | None,
    refine: bool | None,
    progress: Progress | None,
) -> tuple[Model, HeldOut | None]:
    """Return a model, and its held-out error if choosing it has measured that.

    A `lag` of None is searched for. So are the terms, unless `candidates` is None.
    """
    report = progress or (lambda stage, share: None)
    report("Fitting", 0.0)
    if lag is not None and candidates is None:
        model = fit_laws(basis, recordings, lag, review=not refine)
        result = _refined(model, recordings) if refine and not model.exact else (model, None)
    else:
        samples = Samples.gather(basis, recordings)
        guesses = guess_dead_times(basis, samples, lag)
        job = _Job(basis, recordings, samples, lag, candidates, guesses)
        exact = job.exact_model()
        result = (exact, None) if exact else job.best_model(refine is not False, report)
    report("Judging", 1.0)
    return result


@dataclass(frozen=True, eq=False)
class _Job:
    basis: Basis
    recordings: Sequence[Recording]
    samples: Samples
    lag: int | None
    candidates: Sequence[Expression] | None
    guesses: list[DeadTimes]

    def exact_model(self) -> Model | None:
        orders = _ORDERS if self.lag is None else [self.lag]
        plain = Structure.plain(self.basis, orders[0], self.lag)
        terms = None if self.candidates is None else self._library(self.guesses, exact=True).terms
        found = find_exact(plain, self.samples, terms, orders, self.guesses)
        if found is None:
            return None
        model = self._plain_fit(found.layout)
        if self.lag is None:
            last = np.nonzero(model.coefficients)[1].max(initial=1)
            model = replace(model, coefficients=model.coefficients[:, : last + 1])
        if model.exact:
            return model
        # A law that is exact but for the digits that a file kept must also hold over long runs.
        held_out = validate_layout(model, self.samples)
        close = held_out and (held_out.model < _CLOSE * self.samples.y_scale).all()
        return model if close else None

    def best_model(self, refine: bool, report: Progress) -> tuple[Model, HeldOut | None]:
        samples, orders = self.samples, self._orders()
        plain = Structure.plain(self.basis, orders[0], self.lag)
        waits = 0 if self.lag is not None else int(np.max([0, *np.ravel(self.guesses)])) + 2
        reads = max([1, *map(depth, self.candidates or ())]) + self.basis.depth
        past = min(orders[-1] + waits, MAX_LAG) + reads
        if samples.last_move() < past + _ORDERS[-1]:
            samples = samples.padded(waits)  # keeps the rows between an early step and its effect
        if (samples.behind >= past).sum() < 2 * plain.layout.mask[0].size + 12:
            return self._plain_fit(plain.layout), None  # nothing to spare for a choice
        pilot = self._pilot(plain, samples, past)
        simpler = [replace(pilot, order=order) for order in orders[:3]]
        simpler.append(pilot.without(pilot.nonlinear_entries))
        horizon = choose_horizon([each.layout for each in (pilot, *simpler)], samples)
        trials = Trials(samples, past, horizon, refine)
        stress = Stress(samples, self.basis.input_kind, past, horizon)
        search = Search(
            trials, stress, orders, self.guesses, lambda stage, share: report(stage, 0.95 * share)
        )
        no_terms = replace(plain, basis=self.basis.with_terms(()))
        linear = search.start(no_terms.with_constant())
        if self.candidates is None:
            best = search.start(plain)
        else:
            linear, best = search.add_terms(
                linear, pilot, self._library([linear.structure.dead_times])
            )

        report("Refining", 0.95)
        layout, values = best.trial.layout, best.trial.values
        polished = Trials(samples, past, horizon, refine, _FINAL_EFFORT).polish(
            layout, best.trial.folds
        )
        if best.runs_away or not stress.runs_away(layout, polished):
            values = polished
        model = _with_values(self._plain_fit(layout, review=False), layout, values, self.samples)
        return model, HeldOut(horizon, best.trial.held_out, linear.trial.held_out)

    def _pilot(self, plain: Structure, samples: Samples, past: int) -> Structure:
        """A rough structure, of an order high enough for noise and feedback not to bias it much."""
        order = max(n for n in self._orders() if n <= _PILOT_ORDER or n == plain.order)
        pilot = replace(plain, order=order, dead_times=self.guesses[0]).with_constant()
        trials = Trials(samples, past, 1, refine=False)
        terms = [term for term in self._library([]).common if not depth(term)]  # no friction
        if len(self.samples) > 20 * order * (self.basis.width + 1):
            ranking = one_step_ranking(trials, pilot, terms)
            pilot = pilot.adding(best_for_each_output(ranking))
        return pilot

    def _orders(self) -> list[int]:
        if self.lag is not None:
            return [self.lag]
        samples, width = self.samples, self.basis.width
        room = min(len(samples) // (8 * width), samples.typical_length // 4, _WIDEST // width)
        room = min(room, samples.last_move() - 4)  # or it would be skipped
        return [order for order in _ORDERS if order <= max(room, 2)]

    def _library(self, dead_times: list[DeadTimes], exact: bool = False) -> Library:
        if self.candidates is None:
            return Library((), ())
        return build_library(self.basis, self.samples, self.candidates, dead_times, exact)

    def _plain_fit(self, layout: Layout, review: bool = True) -> Model:
        lag = layout.mask.shape[1] - 1 if self.lag is None else self.lag
        return fit_laws(layout.basis, self.recordings, lag, review)


def _refined(model: Model, recordings: Sequence[Recording]) -> tuple[Model, HeldOut | None]:
    layout, samples = layout_of(model), Samples.gather(model.basis, recordings)
    if layout.size > LARGEST_REFINED:
        raise RtmatchError(
            f"these laws have {layout.size} coefficients, and at most {LARGEST_REFINED} can be "
            "refined; lower the lag, use fewer terms, or leave refine out"
        )
    held_out = validate_layout(model, samples, refine=True)
    if held_out is None:
        raise RtmatchError(
            f"{len(samples)} samples are too few to refine {layout.size} coefficients; "
            "record for longer, or leave refine out"
        )
    trials = Trials(samples, layout.past, held_out.horizon, True, _FINAL_EFFORT)
    values = trials.polish(layout, [model.coefficients[layout.mask]])
    return _with_values(model, layout, values, samples), held_out


def _with_values(model: Model, layout: Layout, values: Array, samples: Samples) -> Model:
    """The model with other coefficients, and with their one-step residual."""
    coefficients = np.zeros_like(model.coefficients)
    coefficients[:, : layout.mask.shape[1]] = layout.coefficients(values)
    errors = layout.residuals(values, samples, samples.rows(layout.past, 20_000))
    return replace(model, coefficients=coefficients, noise=np.sqrt(np.mean(errors**2, axis=0)))
