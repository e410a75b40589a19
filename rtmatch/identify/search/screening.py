"""Rank a library by what each term promises, so that only a few need a full trial."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import block_diag

from rtmatch.identify.search.one_step import OneStep, damped_solve
from rtmatch.identify.search.simulator import Simulator
from rtmatch.identify.search.structure import Entry, Layout, Structure
from rtmatch.identify.search.trials import Trial, Trials
from rtmatch.signals import Array
from rtmatch.terms.expression import Expression, depth

_SHIFTS = 3  # of a term, enough to tell whether it helps
_MOST_COLUMNS = 240


def promising_additions(
    trials: Trials, structure: Structure, trial: Trial, terms: Sequence[Expression]
) -> list[list[Entry]]:
    """The best few entries by either ranking, and each output's best entry all at once."""
    ranking = first = one_step_ranking(trials, structure, terms)
    if first and trials.refines(structure.layout):
        ranking = _multi_step_ranking(trials, structure, trial, first)
    moves = [best_for_each_output(ranking), best_for_each_output(first)]
    moves += [[entry] for entry in ranking[:3] + first[:2]]
    return [list(move) for move in dict.fromkeys(map(tuple, moves)) if move]


def best_for_each_output(ranking: Sequence[Entry]) -> list[Entry]:
    best = {entry[1]: entry for entry in reversed(ranking)}
    return [best[output] for output in sorted(best)]


def one_step_ranking(
    trials: Trials, structure: Structure, terms: Sequence[Expression]
) -> list[Entry]:
    """The entries that the structure lacks, by how much each lowers the one-step error."""
    samples, layout = trials.samples, structure.layout
    rows = trials.rows[:: len(trials.rows) // 2500 + 1]
    gains = {}
    for output in range(layout.basis.ny):
        span = np.linalg.qr(layout.regressors(samples, rows, output))[0]
        rest = samples.y[rows, output] - span @ (span.T @ samples.y[rows, output])
        rest /= np.linalg.norm(rest) or 1.0
        for term in terms:
            shifts = structure.shifts(term, output)
            fits = shifts and shifts[-1] + depth(term) <= trials.past
            if fits and (term, output) not in structure.entries:
                columns = samples.columns(term, rows, shifts)
                columns = columns / np.maximum(np.linalg.norm(columns, axis=0), 1e-300)
                columns -= span @ (span.T @ columns)
                slope = rest @ columns
                gains[term, output] = slope @ damped_solve(columns.T @ columns, slope, 1e-22)
                trials.work += 1e5 + columns.size * (30 + 0.3 * span.shape[1])
    return sorted(gains, key=gains.__getitem__, reverse=True)


def _multi_step_ranking(
    trials: Trials, structure: Structure, trial: Trial, entries: Sequence[Entry]
) -> list[Entry]:
    """The first `entries`, by what a Gauss-Newton step with each would gain on multi-step error."""
    entries = entries[: _MOST_COLUMNS // min(_SHIFTS, max(structure.order, 1))]
    layout = structure.adding(entries).layout
    present = layout.adopt(trial.layout, np.ones(trial.layout.size)) > 0
    outputs, _, channels = layout.places
    index = {channel: column for column, channel in enumerate(layout.basis.channels)}
    owned = [np.flatnonzero((channels == index[t]) & (outputs == i))[:_SHIFTS] for t, i in entries]
    kept = present.copy()
    kept[np.concatenate(owned)] = True
    layout = layout.part(kept)
    gram = _gram(trials, layout, trial, present[kept])
    if not np.isfinite(gram).all():
        return list(entries)
    # Project out what the present values could gain by moving.
    size = trial.layout.size
    gram = gram[size:, size:] - gram[size:, :size] @ damped_solve(
        gram[:size, :size], gram[:size, size:], 1e-8
    )
    position = np.cumsum(kept & ~present) - 1
    gains = []
    for own in (position[columns] for columns in owned):
        block, slope = gram[np.ix_(own, own)], gram[own, -1]
        gains.append(slope @ damped_solve(block, slope, 1e-9 * abs(block).max() + 1e-300))
    return [entries[i] for i in np.argsort(gains)[::-1]]


def _gram(trials: Trials, layout: Layout, trial: Trial, present: NDArray[np.bool_]) -> Array:
    """Inner products of: the slopes along the present values, the others, and the errors."""
    samples, ny = trials.samples, layout.basis.ny
    laws = [OneStep.fit(trial.layout, samples, trials.rows, output) for output in range(ny)]
    directions = block_diag(*(law.directions for law in laws))
    simulator = Simulator(layout, samples, trials.windows)
    squares = simulator.run(layout.adopt(trial.layout, trial.values)).sum(axis=0)
    weights = 1 / np.sqrt(squares + simulator.count * (1e-4 * samples.y_scale) ** 2)
    gram = np.zeros((layout.size + 1, layout.size + 1))
    with np.errstate(all="ignore"):
        for errors, slopes in simulator.jacobians(weights):
            rows = np.c_[slopes[:, present] @ directions, slopes[:, ~present], errors]
            gram += rows.T @ rows
    trials.charge(layout, 4, 1)
    return gram
