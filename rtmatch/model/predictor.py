"""The one-step predictor of a noisy plant: an extended Kalman filter, run over a recording."""

from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rtmatch.signals import Array
from rtmatch.terms.derivative import derivative
from rtmatch.terms.expression import ZERO, Expression, Variable, shifted, substitute, variables
from rtmatch.terms.program import Program, Table

Mask = NDArray[np.bool_]


class Regressor(NamedTuple):
    """`channel`, taken `shift` samples back, in the law of `output`."""

    output: int
    channel: Expression
    shift: int


class Pass(NamedTuple):
    """What `kernels.innovations.run_filter` leaves, one row a sample."""

    innovations: Array
    spreads: Array  # the innovations' variances
    gains: Array
    jacobians: Array
    products: Array
    covariances: Array


@lru_cache(maxsize=8192)
def expression_of(regressor: Regressor) -> Expression:
    """Relative to the sample that is predicted."""
    return shifted(regressor.channel, -regressor.shift)


@lru_cache(maxsize=8192)
def slopes_of(regressor: Regressor) -> dict[Variable, Expression]:
    """The regressor's derivative in each variable that it reads."""
    expression = expression_of(regressor)
    return {
        variable: derivative(expression, variable) for variable in sorted(variables(expression))
    }


class Predictor:
    """Filters `outputs`, and takes any other signal as measured.

    `behind` (T,) counts the rows of the same recording before each row. Before its first row,
    every signal counts as steady. Rows marked `filling` only put their readings in the state.
    """

    def __init__(
        self,
        regressors: Sequence[Regressor],
        outputs: Sequence[int],
        behind: NDArray[np.intp],
        filling: Mask,
        seen: Mask,
    ) -> None:
        self.regressors, self.outputs, self._behind = regressors, list(outputs), behind
        read = sorted({variable for each in regressors for variable in slopes_of(each)})
        self.orders = [
            max([1, *(-v.shift for v in read if (v.kind, v.index) == ("y", j))]) for j in outputs
        ]
        self.state = [
            Variable("y", j, -k)
            for j, order in zip(outputs, self.orders, strict=True)
            for k in range(1, order + 1)
        ]
        self.measured = [variable for variable in read if variable not in self.state]
        self._compile()
        slots = _slots(tuple(self.orders), len(behind))
        self.layout = (slots, np.cumsum(self.orders) - 1, filling, seen, _free_runs(filling, seen))
        rows, m, n = len(behind), len(outputs), len(self.state) + len(outputs)
        self.run = Pass(
            innovations=np.zeros((rows, m)),
            spreads=np.ones((rows, m)),
            gains=np.zeros((rows, m, n)),
            jacobians=np.zeros((rows, m, n)),
            products=np.zeros((rows, m, n)),
            covariances=np.zeros((rows, n, n)),
        )

    def load(self, signals: Mapping[str, Array]) -> None:
        """Take the signals by kind, each (T, channels)."""
        self.signals = signals
        for variable in self.measured:
            self.table[:, self._column[variable]] = self.delayed(signals[variable.kind], variable)
        self._readings = np.ascontiguousarray(signals["y"][:, self.outputs])

    def filter(self, coefficients: Array, sensor: Array, variances: Array) -> bool:
        """Fill `run`, and return whether it stayed finite.

        `sensor` (T, m) is the variance of each reading. `variances` (m, 3) holds those of the
        equation noise, of the drift's steps and of the drift at a recording's start.
        """
        from rtmatch.kernels.innovations import run_filter

        laws = (self._code, self.taps, coefficients, self.links)
        readings = (self._readings, sensor)
        return bool(run_filter(self.table, laws, self.layout, readings, variances, tuple(self.run)))

    def lookup(self, variable: Variable) -> Array:
        """A variable at every sample. A filtered output is as estimated before that sample."""
        if variable in self._column:
            return self.table[:, self._column[variable]]
        if variable.kind != "y" or variable.index not in self.outputs:
            return self.delayed(self.signals[variable.kind], variable)
        order = self.orders[self.outputs.index(variable.index)]
        oldest = self.lookup(Variable("y", variable.index, -order))
        estimate = oldest[self.earlier(-variable.shift - order)]
        known = self._behind >= -variable.shift
        return np.where(known, estimate, self.delayed(self.signals["y"], variable))

    def delayed(self, signal: Array, variable: Variable) -> Array:
        return signal[self.earlier(-variable.shift), variable.index]

    @property
    def drifts(self) -> Array:
        """The estimated drift of each law before each sample."""
        return self.table[:, len(self.state) : len(self.state) + len(self.outputs)]

    def earlier(self, samples: int) -> NDArray[np.intp]:
        """For each row, the one that many samples before it, within its recording."""
        return np.arange(len(self._behind)) - np.minimum(samples, self._behind)

    def _compile(self) -> None:
        """Lay out a table whose row holds all that the laws read for one sample."""
        n = len(self.state) + len(self.outputs)
        self._column = {variable: index for index, variable in enumerate(self.state)}
        self._column |= {variable: n + index for index, variable in enumerate(self.measured)}
        table = Table({"cell": n + len(self.measured)})
        program = Program(table)

        def column(expression: Expression, guarded: bool = False) -> int:
            cell = program.add(substitute(expression, lambda v: Variable("cell", self._column[v])))
            if guarded and not isinstance(expression, Variable) and variables(expression):
                program.guard(cell)
            return cell[0]

        taps, links = [], []
        for tap, regressor in enumerate(self.regressors):
            law = self.outputs.index(regressor.output)
            # As in the controller, a term or a slope without a finite value counts as zero.
            taps.append((law, column(expression_of(regressor), guarded=True)))
            for variable, slope in slopes_of(regressor).items():
                if self._column[variable] < n and slope != ZERO:
                    links.append((law, self._column[variable], column(slope, guarded=True), tap))
        self.taps = np.array(taps, np.int64).reshape(-1, 2)
        self.links = np.array(links, np.int64).reshape(-1, 4)
        self._code, self.table = program.code(), table.allocate(len(self._behind))


def _free_runs(filling: Mask, seen: Mask) -> Mask:
    """The rows after the last reading of each recording."""
    rows = np.arange(len(filling))
    next_reading, next_start = (
        np.minimum.accumulate(np.where(marked, rows, len(rows))[::-1])[::-1]
        for marked in (seen.any(axis=1), filling)
    )
    return ~filling & (next_start <= next_reading)


@lru_cache(maxsize=32)
def _slots(orders: tuple[int, ...], samples: int) -> NDArray[np.int64]:
    """Each output's past is a ring, in which a prediction overwrites the oldest value."""
    starts, time = np.cumsum([0, *orders]), np.arange(samples)[:, None]
    rings = [starts[j] + (np.arange(order) - time) % order for j, order in enumerate(orders)]
    drifts = np.broadcast_to(starts[-1] + np.arange(len(orders)), (samples, len(orders)))
    return np.hstack([*rings, drifts]).astype(np.int64)
