"""A local search over terms, order and dead time, for the least held-out multi-step error."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from rtmatch.model.selection.screening import multi_step_ranking, one_step_ranking
from rtmatch.model.selection.simulator import Simulator
from rtmatch.model.selection.structure import DeadTimes, Entry, Structure
from rtmatch.model.selection.timing import correlation_time
from rtmatch.model.selection.trials import Trial, Trials
from rtmatch.terms.expression import ONE, Expression

BUDGET = 11e9  # in the units of `Trials.work`
# What each addition must take off the logarithm of an output's squared error.
_TERM_PRICE = 0.05
_DOUBLED_ORDER_PRICE = 0.04
_CHANCE = 2.0  # over the number of independent errors, this adds to a term's price
_NEGLIGIBLE = 2e-4  # an error below this share of the output's spread earns nothing more
_MOST_HANKEL_ROWS = 1500


@dataclass(frozen=True, eq=False)
class Option:
    structure: Structure
    trial: Trial


class Search:
    """Each method takes the best option so far, and returns one that is no worse."""

    def __init__(
        self, trials: Trials, orders: Sequence[int], report: Callable[[str, float], None]
    ) -> None:
        self.trials, self._orders, self._report = trials, orders, report
        self._tried: dict[Structure, Option] = {}
        self._term_price = _TERM_PRICE
        self._long_runs = trials.samples.windows(
            trials.past, min(trials.samples.typical_length, 10 * trials.windows.horizon), 30_000, 2
        )
        self._must_survive = False
        self._stage = "Choosing the lag"

    def start(self, plain: Structure, guesses: Sequence[DeadTimes]) -> Option:
        """The best order and dead times for a structure."""
        options = []
        for dead_times in dict.fromkeys([*guesses, plain.dead_times]):
            waiting = replace(plain, order=self._orders[0], dead_times=dead_times)
            if dead_times == plain.dead_times or self._admits(waiting):
                options.append(self.reorder(self._try(waiting), self._orders[:4]))
        best = self.retime(self.reorder(min(options, key=self._cost)))
        self._must_survive = self._survives(best)
        self._price_terms(best)
        return best

    def add_terms(self, linear: Option, terms: Sequence[Expression]) -> tuple[Option, Option]:
        """Return the linear baseline, and the best option, whose error is no larger."""
        self._stage = "Choosing the terms"
        best = linear
        while True:
            before = best
            best = self.swap(self.retime(self.reorder(self.grow(best, terms))), terms)
            if best is before:
                break
        best = self.prune(best, constants=True)
        if not best.structure.nonlinear_entries:
            return best, best
        return linear, best if self._error(best) < self._error(linear) else linear

    def reorder(self, best: Option, orders: Sequence[int] | None = None) -> Option:
        """Try shorter orders, then longer ones, each way until two in a row have not paid."""
        orders, here = orders or self._orders, best.structure.order
        for way in ([n for n in orders if n < here][::-1], [n for n in orders if n > here]):
            latest, misses = best, 0
            for order in way:
                structure = replace(best.structure, order=order)
                if (
                    misses == (2 if order > 6 or order < here else 4)
                    or not self._admits(structure)
                    or self._spent(1.15)
                ):
                    break
                latest = self._try(structure, latest, best)
                best = self._best(best, [latest])
                misses = 0 if best is latest else misses + 1
        return best

    def retime(self, best: Option) -> Option:
        """Move each dead time while that pays, alone or together with the order."""
        basis = best.structure.basis
        for output, index in np.ndindex(basis.ny, basis.nu):
            while best.structure.dead_times[output][index] and not self._spent(1.15):
                moves = [_delayed(best.structure, output, index, d) for d in (-2, -1, 1)]
                moved = self._best(best, self._try_all(moves, best))
                if moved is best:
                    break
                best = moved
        return best

    def grow(self, best: Option, terms: Sequence[Expression]) -> Option:
        """Add terms one by one. One that does not pay stays on trial, as the next may need it."""
        latest, misses = best, 0
        while misses < 2 and not self._spent(0.75):
            options = self._try_all(self._additions(latest, terms), latest)
            options = [each for each in sorted(options, key=self._cost) if self._is_sound(each)]
            if not options:
                break
            latest = options[0]
            self._price_terms(latest)
            if self._cost(latest) < self._cost(best):
                best, misses = self.prune(latest), 0
                latest = best
            else:
                misses += 1
        return best if latest is best else self._best(best, [self.prune(latest)])

    def prune(self, best: Option, constants: bool = False) -> Option:
        """Drop the terms that do not pay."""
        for entry in best.structure.entries[: None if constants else -1]:
            if (constants or entry[0] != ONE) and not self._spent(1.3 if constants else 0.9):
                best = self._best(best, [self._try(best.structure.without([entry]), best)])
        return best

    def swap(self, best: Option, terms: Sequence[Expression]) -> Option:
        """Put a better term in the place of each one."""
        for entry in best.structure.nonlinear_entries:
            if not self._spent(1.0):
                fewer = self._try(best.structure.without([entry]), best)
                others = [term for term in terms if term != entry[0]]
                best = self._best(best, self._try_all(self._additions(fewer, others), fewer))
        return best

    def _additions(self, option: Option, terms: Sequence[Expression]) -> list[Structure]:
        structure = option.structure
        rankings = [one_step_ranking(self.trials, structure, terms)]
        if rankings[0] and self.trials.refines(structure.layout):
            rankings.append(multi_step_ranking(self.trials, structure, option.trial, rankings[0]))
        count = 3
        moves: list[list[Entry]] = [[entry] for entry in rankings[-1][:count] + rankings[0][:2]]
        moves.append(list({entry[1]: entry for entry in reversed(rankings[-1])}.values()))
        return list(dict.fromkeys(structure.adding(move) for move in moves if move))

    def _try(self, structure: Structure, *parents: Option) -> Option:
        if structure not in self._tried:
            starts = [parent.trial for parent in dict.fromkeys(parents)]
            self._tried[structure] = Option(
                structure, self.trials.attempt(structure.layout, starts)
            )
            self._report(self._stage, min(self.trials.work / BUDGET / 1.3, 1.0))
        return self._tried[structure]

    def _try_all(self, structures: Iterable[Structure], parent: Option) -> list[Option]:
        return [
            self._try(each, parent)
            for each in structures
            if self._admits(each) and not self._spent(1.3)
        ]

    def _best(self, best: Option, options: Iterable[Option]) -> Option:
        better = [each for each in options if self._cost(each) < self._cost(best)]
        return next(filter(self._is_sound, sorted(better, key=self._cost)), best)

    def _error(self, option: Option) -> float:
        shares = option.trial.held_out / self.trials.samples.y_scale
        return float(np.log(shares**2 + _NEGLIGIBLE**2).sum())

    def _cost(self, option: Option) -> float:
        structure, error = option.structure, self._error(option)
        terms = len(structure.nonlinear_entries)
        constants = len(structure.entries) - terms
        order = structure.basis.ny * _DOUBLED_ORDER_PRICE * np.log2(max(structure.order, 1))
        return float(error + self._term_price * terms + _TERM_PRICE / 2 * constants + order)

    def _price_terms(self, option: Option) -> None:
        """Few independent errors let a useless term gain more by chance."""
        samples, trial = self.trials.samples, option.trial
        simulator = Simulator(trial.layout, samples, self.trials.windows)
        simulator.run(trial.values)
        alike = 2 * correlation_time(simulator.errors.reshape(-1, len(samples.y_scale)))
        self._term_price = _TERM_PRICE + _CHANCE * alike / min(len(samples), simulator.count)

    def _admits(self, structure: Structure) -> bool:
        """Whether the windows hold its past, and the data its Hankel matrix."""
        delays = np.array(structure.dead_times)
        if delays.min() < 0 or (
            structure.longest is not None and delays.max() >= max(structure.longest, 1)
        ):
            return False
        layout, samples = structure.layout, self.trials.samples
        room = min(int((samples.behind >= self.trials.past).sum()) // 2, _MOST_HANKEL_ROWS)
        return layout.past <= self.trials.past and layout.mask[0].size <= room

    def _is_sound(self, option: Option) -> bool:
        return not self._must_survive or self._survives(option)

    def _survives(self, option: Option) -> bool:
        """Whether runs far longer than the windows stay bounded."""
        simulator = Simulator(option.trial.layout, self.trials.samples, self._long_runs)
        simulator.run(option.trial.values)
        return not simulator.diverged

    def _spent(self, share: float) -> bool:
        return self.trials.work > share * BUDGET


def _delayed(structure: Structure, output: int, index: int, change: int) -> Structure:
    dead_times = np.array(structure.dead_times)
    dead_times[output, index] += change
    return replace(structure, dead_times=tuple(map(tuple, dead_times.tolist())))
