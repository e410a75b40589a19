"""A local search over terms, order and dead time, for the least held-out multi-step error."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from rtmatch.identify.search.horizon import correlation_time
from rtmatch.identify.search.library import Library
from rtmatch.identify.search.screening import promising_additions
from rtmatch.identify.search.simulator import Simulator
from rtmatch.identify.search.stress import Stress
from rtmatch.identify.search.structure import DeadTimes, Structure
from rtmatch.identify.search.trials import Trial, Trials
from rtmatch.terms.expression import ONE, Expression

# Each kind of move stops at its own total of `Trials.work`, which leaves some for the later ones.
_TO_PERSIST, _TO_ADD, _TO_SWAP, _TO_REORDER, _TO_PRUNE = 4e9, 7e9, 8.5e9, 9.5e9, 11e9

# What each of these must take off the logarithm of an output's squared error.
_TERM_PRICE = 0.06  # also of a dead time that the data do not show plainly
_RARE = 2.0  # times the price of a common term
_CONSTANT_PRICE = 0.02
_DOUBLED_ORDER_PRICE = 0.05
_NO_DEAD_TIME_PRICE = 0.02  # where the data plainly show one
_RUNAWAY_PRICE = 1.0
_CHANCE = 2.5  # over the number of independent errors, this adds to a term's price
_FEW_SWINGS = 6.0  # with no more of them than this, a term must gain about 1
_LARGE_GAIN = 2.0
_SHORT_ORDER = 8
_MOST_HANKEL_ROWS = 1000


@dataclass(frozen=True, eq=False)
class Option:
    structure: Structure
    trial: Trial
    runs_away: bool


class Search:
    """Each move takes the best option so far, and returns one whose cost is no higher."""

    def __init__(
        self,
        trials: Trials,
        stress: Stress,
        orders: Sequence[int],
        guesses: Sequence[DeadTimes],
        report: Callable[[str, float], None],
    ) -> None:
        self.trials, self._stress, self._orders, self._report = trials, stress, orders, report
        self._guesses = guesses
        # Long orders make each trial dear, so they wait until the main terms are known.
        self._short_orders = [order for order in orders if order <= _SHORT_ORDER]
        self._tried: dict[Structure, Option] = {}
        self._rare: set[Expression] = set()
        self._chance = self._runaway_price = 0.0
        self._stage = "Choosing the lag"
        samples = trials.samples
        # A curve fits any few swings of an output, however many samples they hold.
        swing = correlation_time(samples.y - samples.y.mean(axis=0))
        self._least_chance = (_FEW_SWINGS * swing / len(samples)) ** 2

    def start(self, plain: Structure) -> Option:
        """The best order and dead times for the terms that `plain` holds."""
        options = []
        for dead_times in dict.fromkeys([*self._guesses, plain.dead_times]):
            waiting = replace(plain, order=self._orders[0], dead_times=dead_times)
            if dead_times == plain.dead_times or self._admits(waiting):
                options.append(self._reorder(self._try(waiting), self._orders[:4]))
        self._weigh_chance(min(options, key=self._cost))
        best = self._reorder(self._retime(min(options, key=self._cost)), self._orders)
        # Where even this runs away, the plant itself may be unstable.
        self._runaway_price = 0.0 if best.runs_away else _RUNAWAY_PRICE
        return best

    def add_terms(
        self, linear: Option, pilot: Structure, library: Library
    ) -> tuple[Option, Option]:
        """Return the linear baseline, and the best option, whose error is no larger."""
        self._stage, self._rare = "Choosing the terms", set(library.rare)
        # On a strongly nonlinear plant, a linear model says nothing of the order or dead time.
        best = self._cheap_start(linear)
        if pilot.nonlinear_entries:
            orders = [order for order in self._orders[:4] if order <= pilot.order]
            rough = self._try_all([replace(pilot, order=n) for n in orders], linear, _TO_ADD)
            better = [
                each for each in rough if self._error(each) < self._error(linear) - _LARGE_GAIN
            ]
            best = self._best(best, better)
        best = self._reorder(self._retime(self._grow(best, library.common)), self._short_orders)
        for _ in range(2):
            best = self._swap(self._retime(self._grow(best, library.terms)), library.terms)
            best = self._prune(self._reorder(best, self._orders))
        best = self._prune(self._best(linear, [best]), constants=True)
        if not best.structure.nonlinear_entries:
            return best, best
        return linear, best if self._error(best) < self._error(linear) else linear

    def _cheap_start(self, linear: Option) -> Option:
        """The lowest order that does nearly as well. Terms are much cheaper to try there."""
        enough = self._error(linear) + 0.2 * linear.structure.basis.ny
        alike = (each for each in self._tried.values() if self._error(each) <= enough)
        same = [each for each in alike if each.structure.dead_times == linear.structure.dead_times]
        return min(same, key=lambda each: each.structure.order)

    def _reorder(self, best: Option, orders: Sequence[int]) -> Option:
        """Try shorter orders, then longer ones, each way until several in a row have not paid."""
        here = best.structure.order
        shorter, longer = [n for n in orders if n < here][::-1], [n for n in orders if n > here]
        for way, patience in ((shorter, 2), (longer, 3)):
            latest, misses = best, 0
            for order in way:
                structure = replace(best.structure, order=order)
                if misses == patience or not self._admits(structure) or self._past(_TO_REORDER):
                    break
                latest = self._try(structure, [latest, best], best)
                best = self._best(best, [latest])
                misses = 0 if best is latest else misses + 1
        return best

    def _retime(self, best: Option) -> Option:
        """Move each dead time while that pays."""
        basis = best.structure.basis
        likeliest = replace(best.structure, dead_times=self._guesses[0])
        best = self._best(best, self._try_all([likeliest], best, _TO_SWAP))
        for output, index in np.ndindex(basis.ny, basis.nu):
            while best.structure.dead_times[output][index]:
                moves = [best.structure.delayed(output, index, change) for change in (-2, -1, 1)]
                moved = self._best(best, self._try_all(moves, best, _TO_SWAP))
                if moved is best:
                    break
                best = moved
        return best

    def _grow(self, best: Option, terms: Sequence[Expression]) -> Option:
        """Add terms one by one. One that does not pay stays on trial, as the next may need it."""
        latest, misses = best, 0
        while misses < (2 if self._past(_TO_PERSIST) else 4):
            if not (options := self._additions(latest, terms, _TO_ADD, latest)):
                break
            latest = min(options, key=self._cost)
            self._weigh_chance(latest)
            if self._cost(latest) < self._cost(best):
                # After a large gain, what is left may be noise, which a longer past averages.
                if self._error(latest) < self._error(best) - _LARGE_GAIN * best.structure.basis.ny:
                    latest = self._reorder(latest, self._short_orders)
                latest = best = self._prune(latest)
                misses = 0
            else:
                misses += 1
        return best if latest is best else self._best(best, [self._prune(latest)])

    def _prune(self, best: Option, constants: bool = False) -> Option:
        """Drop the terms that do not pay."""
        for entry in best.structure.entries:
            if constants or entry[0] != ONE:
                fewer = [best.structure.without([entry])]
                best = self._best(best, self._try_all(fewer, best, _TO_PRUNE))
        return best

    def _swap(self, best: Option, terms: Sequence[Expression]) -> Option:
        """Put a better term in the place of each one."""
        for entry in best.structure.nonlinear_entries:
            others = [term for term in terms if term != entry[0]]
            for fewer in self._try_all([best.structure.without([entry])], best, _TO_SWAP):
                best = self._best(best, [fewer, *self._additions(fewer, others, _TO_SWAP, best)])
        return best

    def _additions(
        self, parent: Option, terms: Sequence[Expression], limit: float, rival: Option
    ) -> list[Option]:
        if self._past(limit):
            return []
        moves = promising_additions(self.trials, parent.structure, parent.trial, terms)
        admitted = filter(self._admits, map(parent.structure.adding, moves))
        return [self._try(each, [parent], rival) for each in admitted if not self._past(limit)]

    def _try_all(self, moves: Iterable[Structure], parent: Option, limit: float) -> list[Option]:
        admitted = filter(self._admits, moves)
        return [self._try(each, [parent], parent) for each in admitted if not self._past(limit)]

    def _try(
        self, structure: Structure, parents: Sequence[Option] = (), rival: Option | None = None
    ) -> Option:
        """Fit a structure, with little effort once it has clearly lost to `rival`."""
        if structure not in self._tried:
            bar = np.inf
            if rival:
                allowance = self._cost(rival) - self._error(rival) - self._price(structure)
                bar = rival.trial.first_error + allowance + _TERM_PRICE / 2 + self._chance
            starts = [parent.trial for parent in dict.fromkeys(parents)]
            trial = self.trials.attempt(structure.layout, starts, bar)
            runs_away = self._stress.runs_away(trial.layout, trial.values)
            self.trials.charge(trial.layout, 2, 0)
            self._tried[structure] = Option(structure, trial, runs_away)
            self._report(self._stage, min(self.trials.work / _TO_PRUNE, 1.0))
        return self._tried[structure]

    def _best(self, best: Option, options: Iterable[Option]) -> Option:
        return min([best, *options], key=self._cost)

    def _error(self, option: Option) -> float:
        return self.trials.score(option.trial.held_out)

    def _cost(self, option: Option) -> float:
        runaway = self._runaway_price * option.runs_away
        return self._error(option) + self._price(option.structure) + runaway

    def _price(self, structure: Structure) -> float:
        shares = [_RARE if term in self._rare else 1 for term, _ in structure.nonlinear_entries]
        waits = np.array(structure.dead_times)
        departures = waits[waits != self._guesses[0]]
        return float(
            (_TERM_PRICE + self._chance) * (sum(shares) + np.count_nonzero(departures))
            + _NO_DEAD_TIME_PRICE * np.sum(departures == 0)
            + (_CONSTANT_PRICE + self._chance / 2) * (len(structure.entries) - len(shares))
            + (_DOUBLED_ORDER_PRICE + self._chance / 4)
            * structure.basis.ny
            * np.log2(max(structure.order, 1))
        )

    def _weigh_chance(self, option: Option) -> None:
        """The fewer independent errors there are, the more a useless term can gain by chance."""
        samples, trial = self.trials.samples, option.trial
        simulator = Simulator(trial.layout, samples, self.trials.windows)
        simulator.run(trial.values)
        alike = 2 * correlation_time(simulator.errors.reshape(-1, len(samples.y_scale)))
        by_errors = _CHANCE * alike / min(len(samples), simulator.count)
        self._chance = max(by_errors, self._least_chance)

    def _admits(self, structure: Structure) -> bool:
        """Whether the windows hold its past, and the data its Hankel matrix."""
        if not structure.has_every_input:
            return False
        layout, past = structure.layout, self.trials.past
        room = min(int((self.trials.samples.behind >= past).sum()) // 2, _MOST_HANKEL_ROWS)
        return layout.past <= past and layout.mask[0].size <= room

    def _past(self, limit: float) -> bool:
        return self.trials.work > limit
