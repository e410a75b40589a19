"""A model's laws and their slopes, as expressions in the solver's own inputs v."""

from collections import defaultdict
from dataclasses import dataclass, replace

from rtmatch.model.narx import Narx
from rtmatch.model.recurrence import Tap, taps_of
from rtmatch.terms.derivative import derivative, total
from rtmatch.terms.expression import (
    ZERO,
    Expression,
    Variable,
    call,
    shifted,
    substitute,
    variables,
)

# The slope of h is a secant of this half-width, in input scales, because maps such as u**3 or
# cbrt(u) are flat or vertical at the very input that plants rest at.
_SECANT = 0.01


@dataclass(frozen=True)
class Slope:
    """y_output(t + lead) gains `coefficient` * `value` for each unit of element `element` of
    (v(t), y(t)). `value` is evaluated on row t + `row`."""

    element: int
    output: int
    lead: int
    row: int
    value: Expression
    coefficient: float


class Dynamics:
    """With `behind_h`, v is h(u). Otherwise v is u, and h is written out inside the terms."""

    def __init__(self, model: Narx, behind_h: bool) -> None:
        self.model = model
        self.behind_h = behind_h and bool(model.basis.h)
        self._written_out = bool(model.basis.h) and not behind_h
        self.secant_ends: list[Expression] = []
        taps = taps_of(model.basis, model.coefficients)
        channels = dict.fromkeys(tap.channel for tap in taps)
        partials = {channel: self._partials(channel) for channel in channels}
        in_v = {channel: self._in_v(channel) for channel in channels}
        self.taps = [replace(tap, channel=in_v[tap.channel]) for tap in taps]
        self.slopes = [
            self._slope(tap, variable, value)
            for tap in taps
            for variable, value in partials[tap.channel].items()
        ]

    @property
    def reach(self) -> int:
        """How many later outputs a sample acts on directly."""
        return max((slope.lead for slope in self.slopes), default=1)

    def _slope(self, tap: Tap, variable: Variable, value: Expression) -> Slope:
        element = variable.index + (self.model.nu if variable.kind == "y" else 0)
        lead = tap.delay - variable.shift
        return Slope(element, tap.output, lead, -variable.shift, value, tap.coefficient)

    def _in_v(self, expression: Expression) -> Expression:
        if not self._written_out:
            return expression
        h = self.model.basis.h
        return substitute(
            expression, lambda v: shifted(h[v.index], v.shift) if v.kind == "h" else v
        )

    def _partials(self, channel: Expression) -> dict[Variable, Expression]:
        parts: dict[Variable, list[Expression]] = defaultdict(list)
        for variable in sorted(variables(channel)):
            if variable.kind == "p":
                continue
            outer = self._in_v(derivative(channel, variable))
            if variable.kind != "h" or not self._written_out:
                parts[variable].append(outer)
                continue
            formula = self._in_v(variable)
            for u in sorted(variables(formula)):
                parts[u].append(call("multiply", outer, self._secant(formula, u)))
        sums = {variable: total(terms) for variable, terms in parts.items()}
        return {variable: value for variable, value in sums.items() if value != ZERO}

    def _secant(self, formula: Expression, u: Variable) -> Expression:
        exact = derivative(formula, u)
        if u not in variables(exact) and exact != ZERO:
            return exact
        width = _SECANT * float(self.model.u_range.scale[u.index])

        covered = self.model.u_range
        low, high = float(covered.low[u.index]), float(covered.high[u.index])
        ends = [call("add", u, width), call("add", u, -width)]
        # Across an input that rests at the end of its range, u**2 would show no slope at all.
        if low >= 0 and high > 0:
            ends[1] = call("max", ends[1], call("min", u, 0.0))
        elif high <= 0:
            ends[0] = call("min", ends[0], call("max", u, 0.0))
        above, below = (substitute(formula, lambda v, e=e: e if v == u else v) for e in ends)  # type: ignore[misc]
        self.secant_ends += [above, below]
        return call("divide", call("subtract", above, below), call("subtract", *ends))
