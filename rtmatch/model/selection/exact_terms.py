"""The fewest terms, at the shortest lag, under which noiseless data obey an exact law."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from rtmatch.model.selection.one_step import leftover, orthonormal, triangle
from rtmatch.model.selection.samples import Samples
from rtmatch.model.selection.structure import DeadTimes, Structure
from rtmatch.signals import Array
from rtmatch.terms.expression import ONE, Expression, depth

_ROUNDING = 2e-13  # what an exact law may leave of an output of norm one
_SPARE_ROWS = 5  # with fewer, a law could hold by luck
_MOST_COLUMNS = 700
_MOST_TERMS = 16  # in one law


def find_exact(
    plain: Structure,
    samples: Samples,
    terms: Sequence[Expression] | None,
    orders: Sequence[int],
    guesses: Sequence[DeadTimes],
) -> Structure | None:
    """Return the first exact structure, or None. Without `terms`, not even a constant is added."""
    # A linear guess at a nonlinear plant's dead time may be a little long.
    early = [tuple(tuple(max(d - 2, 0) for d in row) for row in guess) for guess in guesses]
    waits = dict.fromkeys([plain.dead_times, *early])
    for order in orders:
        for dead_times in waits:
            structure = replace(plain, order=order, dead_times=dead_times)
            if found := _complete(structure, samples, [] if terms is None else [ONE, *terms]):
                return found
    return None


def _complete(structure: Structure, samples: Samples, terms: list[Expression]) -> Structure | None:
    layout = structure.layout
    affordable = (
        terms[: _MOST_COLUMNS // max(structure.order, 1)]
        if structure.order <= 8 or structure.longest
        else terms[:1]
    )
    past = max([layout.past, *(layout.mask.shape[1] - 1 + depth(term) for term in affordable)])
    entries = []
    for output in range(layout.basis.ny):
        spans = [structure.shifts(term, output) for term in affordable]
        known = int(layout.mask[output].sum())
        rows = samples.rows(past, 2 * (known + sum(map(len, spans))) + 400)
        if len(rows) < known + _SPARE_ROWS:
            return None
        blocks = [samples.columns(t, rows, s) for t, s in zip(affordable, spans, strict=True)]
        target = samples.y[rows, output, None]
        factor = triangle(layout.regressors(samples, rows, output), *blocks, target)
        if len(rows) > factor.shape[1] and abs(factor[-1, -1]) > _ROUNDING:
            return None  # not even all the terms together
        rest = leftover(factor[:, :known], factor[:, known:])
        groups = np.split(rest[:, :-1], np.cumsum([len(span) for span in spans]), axis=1)[:-1]
        chosen = _fewest(groups, rest[:, -1], len(rows) - known - _SPARE_ROWS)
        if chosen is None:
            return None
        entries += [(affordable[index], output) for index in chosen]
    return structure.adding(entries)


def _fewest(groups: list[Array], target: Array, room: int) -> list[int] | None:
    """Add the best group until nothing is left of the target, then drop all that can go."""

    def left(chosen: list[int]) -> float:
        if not chosen:
            return float(np.linalg.norm(target))
        return float(np.linalg.norm(leftover(np.hstack([groups[i] for i in chosen]), target)))

    def best_addition(chosen: list[int]) -> tuple[int, float]:
        span = orthonormal(np.hstack([np.zeros((len(target), 1)), *(groups[i] for i in chosen)]))
        rest = target - span @ (span.T @ target)
        errors = [np.linalg.norm(leftover(g - span @ (span.T @ g), rest)) for g in groups]
        # Of the terms that finish the law, the first is the simplest.
        index = int(np.argmin(np.maximum(errors, _ROUNDING)))
        return index, float(errors[index])

    chosen: list[int] = []
    while left(chosen) > _ROUNDING:
        if len(chosen) == min(_MOST_TERMS, len(groups)):
            return None
        chosen.append(best_addition(chosen)[0])
        if sum(groups[index].shape[1] for index in chosen) > room:
            return None
    for index in sorted(chosen, reverse=True):
        if left(fewer := [other for other in chosen if other != index]) <= _ROUNDING:
            chosen = fewer
    return sorted(chosen)
