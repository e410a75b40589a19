"""Fit layouts on one set of windows, and score them on the samples that each fit did not see."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rtmatch.model.selection.one_step import OneStep
from rtmatch.model.selection.refinement import Refinement
from rtmatch.model.selection.samples import FOLDS, Samples
from rtmatch.model.selection.simulator import Simulator
from rtmatch.model.selection.structure import Layout
from rtmatch.signals import Array

_ROWS = 4000  # one-step equations in a trial
_ERRORS = 16_000  # multi-step errors in a trial
_MOST_STEPS = 15
LARGEST_REFINED = 300  # coefficients; a step's work grows with their square


@dataclass(frozen=True, eq=False)
class Trial:
    layout: Layout
    values: Array
    held_out: Array  # RMS multi-step error of each output


class Trials:
    """`work` counts arithmetic, in about nanoseconds, so that no result depends on a clock."""

    def __init__(
        self, samples: Samples, past: int, horizon: int, refine: bool, effort: float = 1.0
    ) -> None:
        self.samples, self.past, self.refine = samples, past, refine
        self.rows = samples.rows(past, int(effort * _ROWS))
        self.windows = samples.windows(past, horizon, int(effort * _ERRORS) // samples.y.shape[1])
        self.work = 0.0

    def attempt(self, layout: Layout, parents: Sequence[Trial] = ()) -> Trial:
        simulator, laws = self._prepare(layout)
        if self.refines(layout):
            refinement = Refinement(simulator, laws, self.samples.y_scale)
            starts = [layout.adopt(parent.layout, parent.values) for parent in parents]
            point = refinement.minimise(starts, _MOST_STEPS)
            values, squares = refinement.values(point), refinement.held_out(point)
            self.charge(layout, refinement.runs, refinement.linearisations)
        else:
            values = np.concatenate([law.best for law in laws])
            folds = [np.concatenate([law.without(k) for law in laws]) for k in range(FOLDS)]
            squares = np.array([simulator.run(own)[k] for k, own in enumerate(folds)])
            self.charge(layout, FOLDS, 0)
        return Trial(layout, values, np.sqrt(squares.sum(axis=0) / simulator.count))

    def polish(self, layout: Layout, starts: Sequence[Array]) -> Array:
        """Fit on all these samples, holding none out."""
        simulator, laws = self._prepare(layout)
        if not self.refines(layout):
            return np.concatenate([law.best for law in laws])
        refinement = Refinement(simulator, laws, self.samples.y_scale)
        return refinement.values(refinement.minimise(starts, _MOST_STEPS))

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
