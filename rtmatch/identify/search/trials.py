"""Fit layouts on one set of windows, and score them on the samples that each fit did not see."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rtmatch.identify.search.one_step import OneStep
from rtmatch.identify.search.refinement import Refinement
from rtmatch.identify.search.samples import FOLDS, Samples
from rtmatch.identify.search.simulator import Simulator
from rtmatch.identify.search.structure import Layout
from rtmatch.signals import Array

_ROWS = 4000  # one-step equations in a trial
_ERRORS = 12_000  # multi-step errors in a trial
_MOST_STEPS = 12
_NEGLIGIBLE = 2e-4  # an error below this share of the output's spread earns nothing more
LARGEST_REFINED = 300  # coefficients; a step's work grows with their square


@dataclass(frozen=True, eq=False)
class Trial:
    layout: Layout
    folds: list[Array]  # the values fitted without each fold
    values: Array  # those of them that do best on all folds
    held_out: Array  # RMS multi-step error of each output
    first_error: float  # the score of the first fit, on all folds


class Trials:
    """`work` counts arithmetic, in about nanoseconds, so that no result depends on a clock."""

    def __init__(
        self, samples: Samples, past: int, horizon: int, refine: bool, effort: float = 1.0
    ) -> None:
        self.samples, self.past, self.refine = samples, past, refine
        self.rows = samples.rows(past, int(effort * _ROWS))
        self.windows = samples.windows(past, horizon, int(effort * _ERRORS) // samples.y.shape[1])
        self.work = 0.0

    def attempt(self, layout: Layout, parents: Sequence[Trial] = (), bar: float = np.inf) -> Trial:
        """Fit once for each fold. No fit starts from values that its held-out fold has shaped.

        If the first fit's `Trial.first_error` misses `bar`, the others stay where they start.
        """
        simulator, laws = self._prepare(layout)
        inherited = [self._inherit(layout, laws, parent) for parent in parents]
        folds, squares = [], []
        errors: list[float] = []
        for fold in range(FOLDS):
            starts = [values[fold] for values in inherited]
            hopeless = fold > 0 and errors[0] > bar
            values, own = self._fit(layout, simulator, laws, fold, starts, hopeless)
            folds.append(values)
            squares.append(own[fold])
            errors.append(self.score(np.sqrt(own.sum(axis=0) / simulator.count)))
        held_out = np.sqrt(np.sum(squares, axis=0) / simulator.count)
        return Trial(layout, folds, folds[np.argmin(errors)], held_out, errors[0])

    def polish(self, layout: Layout, starts: Sequence[Array]) -> Array:
        """Fit on all these samples, holding none out."""
        return self._fit(layout, *self._prepare(layout), None, starts, False)[0]

    def score(self, errors: Array) -> float:
        """One figure for the RMS errors of all outputs, whatever their units."""
        return float(np.log((errors / self.samples.y_scale) ** 2 + _NEGLIGIBLE**2).sum())

    def _inherit(self, layout: Layout, laws: list[OneStep], parent: Trial) -> Array:
        """A parent's values for each fold. What this layout lacks, its other columns imitate."""
        values = np.array([layout.adopt(parent.layout, own) for own in parent.folds])
        lacking = parent.layout.adopt(layout, np.ones(layout.size)) == 0
        lost, lost_values = parent.layout.part(lacking), np.array(parent.folds)[:, lacking]
        for output in np.unique(lost.places[0]) if self.refines(layout) else ():
            columns = lost.regressors(self.samples, self.rows, output)
            targets = columns @ lost_values[:, lost.places[0] == output].T
            values[:, layout.places[0] == output] += laws[output].imitate(targets).T
        return values

    def _fit(
        self,
        layout: Layout,
        simulator: Simulator,
        laws: list[OneStep],
        held: int | None,
        starts: Sequence[Array],
        hopeless: bool,
    ) -> tuple[Array, Array]:
        """Return the values, and their sums of squared errors by fold."""
        if not self.refines(layout):
            values = np.concatenate([law.without(held) for law in laws])
            self.charge(layout, 1, 0)
            return values, simulator.run(values)
        refinement = Refinement(simulator, laws, self.samples.y_scale, held)
        point = refinement.minimise(starts, 0 if hopeless else _MOST_STEPS)
        self.charge(layout, refinement.runs, refinement.linearisations)
        return point.values, point.squares

    def refines(self, layout: Layout) -> bool:
        return self.refine and layout.size <= LARGEST_REFINED

    def charge(self, layout: Layout, runs: int, linearisations: int) -> None:
        steps, size = len(self.windows.starts) * self.windows.horizon, layout.size
        errors, (ny, lag, width) = steps * layout.basis.ny, layout.mask.shape
        self.work += runs * (1e5 + steps * (1.5 * size + 12 * width))
        links = min(lag * ny, size / ny)
        self.work += linearisations * (3e5 + errors * size * (6 + 0.25 * links + 0.09 * size))

    def _prepare(self, layout: Layout) -> tuple[Simulator, list[OneStep]]:
        outputs = range(layout.basis.ny)
        laws = [OneStep.fit(layout, self.samples, self.rows, output) for output in outputs]
        self.work += 3e6 + len(self.rows) * layout.size * (40 + 0.4 * layout.size / len(outputs))
        return Simulator(layout, self.samples, self.windows), laws
