"""Which regressors a law may hold, and what each must earn."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

from rtmatch.identify.likelihood.estimate import Estimate
from rtmatch.limits import MAX_LAG
from rtmatch.model.predictor import Regressor, slopes_of
from rtmatch.terms.basis import Basis
from rtmatch.terms.expression import ONE, Expression, Variable, variables

# No library holds a real plant's true terms, so a long recording would buy ever more of them, for
# gains that no controller feels. They are priced as if the recording had at most this length.
_MOST_READINGS_FOR_TERMS = 100.0

DeadTimes = tuple[tuple[int, ...], ...]  # samples, by output and then by input


@dataclass(frozen=True, eq=False)
class Space:
    basis: Basis  # its terms are the given ones
    order: int  # the most samples of the outputs' past that a law may read
    lag: int = MAX_LAG
    constant: bool = True  # whether an offset may be added to the given terms
    # For each term that may be added, among how many it would be chosen.
    rivals: dict[Expression, int] = field(default_factory=dict)
    curves: tuple[Variable, ...] = ()  # the signals that may get one

    @property
    def inputs(self) -> tuple[Variable, ...]:
        return tuple(Variable(self.basis.input_kind, i) for i in range(self.basis.nu))

    def first_shift(self, channel: Expression) -> int:
        unknown = {"y"} if self.basis.feedthrough else {"y", self.basis.input_kind}
        return int(any(v.shift == 0 and v.kind in unknown for v in variables(channel)))

    def admits(self, regressor: Regressor) -> bool:
        past = max([0, *(-v.shift for v in slopes_of(regressor) if v.kind == "y")])
        last = self.lag if variables(regressor.channel) else 0
        return self.first_shift(regressor.channel) <= regressor.shift <= last and past <= self.order

    def shifts(
        self, output: int, channel: Expression, order: int, dead_times: Sequence[int]
    ) -> list[Regressor]:
        """The first `order` shifts of a channel at which no input acts within its dead time."""
        kind, first = self.basis.input_kind, self.first_shift(channel)
        soonest = int(not self.basis.feedthrough)
        waits = [
            dead_times[v.index] + soonest + v.shift for v in variables(channel) if v.kind == kind
        ]
        start = max([first, *waits])
        # A channel that acts at once has one coefficient more, as a proper transfer function has.
        count = order + (first == 0 and all(v.shift == 0 for v in variables(channel)))
        every = (Regressor(output, channel, shift) for shift in range(start, start + count))
        return [regressor for regressor in every if self.admits(regressor)]

    def full_law(
        self, output: int, order: int, dead_times: Sequence[int], others: Iterable[Expression] = ()
    ) -> list[Regressor]:
        """All shifts up to `order` of the output, the inputs, the given terms and `others`."""
        channels = [Variable("y", output), *self.inputs, *self.basis.terms, *others]
        channels += [ONE] * self.constant
        return [
            regressor
            for channel in dict.fromkeys(channels)
            for regressor in self.shifts(output, channel, order, dead_times)
        ]

    def dead_times(self, estimate: Estimate, output: int) -> list[int]:
        """How long each input waits in one law. One that is not in it waits for nothing."""
        soonest = int(not self.basis.feedthrough)
        own = [r for r in estimate.regressors if r.output == output]
        return [
            min((r.shift for r in own if r.channel == signal), default=soonest) - soonest
            for signal in self.inputs
        ]

    def price(self, regressors: Sequence[Regressor], readings: float) -> float:
        """What a structure must take off the logarithm of the squared error: its description
        length for each reading. That is log N a coefficient, and 2 log M a term chosen among M."""
        terms = {(r.output, r.channel) for r in regressors}
        of_terms = sum(self.term_price(term, readings) for _, term in terms)
        return len(regressors) * coefficient_price(readings) + of_terms

    def term_price(self, term: Expression, readings: float) -> float:
        return 2 * math.log(self.rivals.get(term, 1)) / min(readings, _MOST_READINGS_FOR_TERMS)


def coefficient_price(readings: float) -> float:
    return math.log(readings) / readings


def own_order(regressors: Iterable[Regressor], output: int) -> int:
    own = Variable("y", output)
    return max((r.shift for r in regressors if r.output == output and r.channel == own), default=0)
