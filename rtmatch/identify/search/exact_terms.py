"""The fewest terms, at the shortest lag, under which noiseless data obey an exact law."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import islice

import numpy as np

from rtmatch.identify.samples import Samples
from rtmatch.identify.search.layout import Structure
from rtmatch.identify.search.projection import leftover, orthonormal, triangle
from rtmatch.identify.search.space import DeadTimes
from rtmatch.signals import Array
from rtmatch.terms.expression import ONE, Expression, depth

_ROUNDING = 2e-13  # what arithmetic may leave of an output of norm one
_COARSEST = 1e-4  # of an output's movement; digits cut off above this are noise like any other
_SPARE_ROWS = 5  # with fewer, a law could hold by luck
_LONGEST_NONLINEAR = 8  # order, unless the user gave it
_MOST_COLUMNS = 700
_MOST_TERMS = 16  # in one law


def find_exact(
    plain: Structure,
    samples: Samples,
    terms: Sequence[Expression] | None,
    orders: Sequence[int],
    guesses: Sequence[DeadTimes],
) -> Structure | None:
    """Return an exact structure, or None. Without `terms`, not even a constant is added."""
    found = _exact_structures(plain, samples, terms, orders, guesses)
    first = next(found, None)
    if first is None or not any(map(depth, first.terms)):
        return first
    # Several terms that read the past may spell one plain term of a longer order.
    return min([first, *islice(found, 2)], key=lambda structure: len(structure.entries))


def _exact_structures(
    plain: Structure,
    samples: Samples,
    terms: Sequence[Expression] | None,
    orders: Sequence[int],
    guesses: Sequence[DeadTimes],
) -> Iterator[Structure]:
    """Yield one for each order that has one."""
    # A linear guess at a nonlinear plant's dead time may be a little long.
    early = [tuple(tuple(max(d - 2, 0) for d in row) for row in guess) for guess in guesses]
    shallow = [term for term in terms or () if depth(term) <= samples.typical_length // 10]
    cut_off = [_cut_off(column) for column in samples.y[:: len(samples) // 2000 + 1].T]
    for order in orders:
        linear = order > _LONGEST_NONLINEAR and plain.longest is None
        count = 0 if linear else _MOST_COLUMNS // max(order, 1)
        tried = [] if terms is None else [ONE, *shallow[:count]]
        for dead_times in dict.fromkeys([plain.dead_times, *early]):
            structure = replace(plain, order=order, dead_times=dead_times)
            if complete := _completed(structure, samples, tried, cut_off):
                yield complete
                break


def _completed(
    structure: Structure, samples: Samples, terms: list[Expression], cut_off: list[float]
) -> Structure | None:
    entries = []
    for output, error in enumerate(cut_off):
        chosen = _law(structure, samples, terms, output, error)
        if chosen is None:
            return None
        entries += [(term, output) for term in chosen]
    return structure.adding(entries)


def _cut_off(values: Array) -> float:
    """The relative error of values that a file kept in few digits, or zero."""
    size = np.sqrt(np.mean(values**2))
    if not values.std() > 0:
        return 0.0
    decades = 10.0 ** np.floor(np.log10(np.maximum(np.abs(values), 1e-12 * size)))
    fixed = np.full(len(values), decades.max())
    grids = [unit / 10.0**digits for digits in range(12) for unit in (fixed, decades)]
    grids.append(2.0 ** (np.frexp(values)[1] - 24))  # single precision
    for grid in grids:
        if np.abs(values / grid - np.round(values / grid)).max() < 1e-3:
            error = np.sqrt(np.mean(grid**2) / 12)
            return float(error / size) if error < _COARSEST * values.std() else 0.0
    return 0.0


def _law(
    structure: Structure, samples: Samples, terms: list[Expression], output: int, cut_off: float
) -> list[Expression] | None:
    """The terms that make one output's law exact."""
    layout = structure.layout
    spans = [structure.shifts(term, output) for term in terms]
    reaches = [span.stop - 1 + depth(term) for term, span in zip(terms, spans, strict=True)]
    known = int(layout.mask[output].sum())
    rows = samples.rows(max([layout.past, *reaches]), 2 * (known + sum(map(len, spans))) + 400)
    if len(rows) < known + _SPARE_ROWS:
        return None
    blocks = [samples.columns(term, rows, span) for term, span in zip(terms, spans, strict=True)]
    factor = triangle(
        layout.regressors(samples, rows, output), *blocks, samples.y[rows, output, None]
    )
    # The digits cut off each signal reach the residual through the law's weights.
    weights = np.linalg.lstsq(factor[:, :known], factor[:, -1])[0]
    tolerance = max(_ROUNDING, 1.3 * cut_off * min(np.sqrt(1 + weights @ weights), 10))
    if len(rows) >= factor.shape[1] and abs(factor[-1, -1]) > tolerance:
        return None  # not even all the terms together
    rest = leftover(factor[:, :known], factor[:, known:])
    groups = np.split(rest[:, :-1], np.cumsum([len(span) for span in spans], dtype=int), axis=1)[
        :-1
    ]
    chosen = _fewest(groups, rest[:, -1], tolerance, len(rows) - known - _SPARE_ROWS)
    return None if chosen is None else [terms[index] for index in chosen]


def _fewest(groups: list[Array], target: Array, tolerance: float, room: int) -> list[int] | None:
    """Add the best group of columns until the target is spent, then drop all that can go."""

    def joined(chosen: list[int]) -> Array:
        return np.hstack([np.zeros((len(target), 1)), *(groups[index] for index in chosen)])

    def suffices(chosen: list[int]) -> bool:
        return bool(np.linalg.norm(leftover(joined(chosen), target)) <= tolerance)

    def best_addition(chosen: list[int]) -> int:
        span = orthonormal(joined(chosen))
        rest = target - span @ (span.T @ target)
        errors = [np.linalg.norm(leftover(g - span @ (span.T @ g), rest)) for g in groups]
        # Of the terms that finish the law to the last digit, the first is the simplest.
        return int(np.argmin(np.maximum(errors, _ROUNDING)))

    chosen: list[int] = []
    while not suffices(chosen):
        if len(chosen) == min(_MOST_TERMS, len(groups)):
            return None
        chosen.append(best_addition(chosen))
        if sum(groups[index].shape[1] for index in chosen) > room:
            return None
    # Early choices may be stand-ins. Each goes if the others, or they and one more, can do.
    for index in list(chosen):
        others = [other for other in chosen if other != index]
        chosen = others if suffices(others) else [*others, best_addition(others)]
    for index in sorted(chosen, reverse=True):
        if suffices(others := [other for other in chosen if other != index]):
            chosen = others
    return sorted(chosen)
