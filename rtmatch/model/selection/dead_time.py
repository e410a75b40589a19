"""Guess how long each input waits before it acts. Trials decide between the guesses."""

import numpy as np

from rtmatch.model.selection.one_step import r_factor, triangle
from rtmatch.model.selection.samples import Indices, Samples
from rtmatch.model.selection.structure import DeadTimes
from rtmatch.signals import Array
from rtmatch.terms.basis import Basis
from rtmatch.terms.expression import Variable

_LONGEST_DEAD_TIME = 150
_MOST_COLUMNS = 500
_BEYOND_CHANCE = 20.0  # a squared error explained, in variances of the noise


def guess_dead_times(basis: Basis, samples: Samples, longest: int | None) -> list[DeadTimes]:
    """Guess from linear one-step fits.

    The first guess holds only the dead times after which a response starts sharply. The others
    are where any response starts, and where a few samples of the input explain the most.
    """
    nu, ny = basis.nu, basis.ny
    room = min(_MOST_COLUMNS, len(samples) // 4)
    span = min(_LONGEST_DEAD_TIME, room // (nu + 1), samples.typical_length // 4)
    span = span if longest is None else min(span, longest)
    if span < 2:
        return [((0,) * nu,) * ny]
    order = max(1, min(12, span, room // (4 * ny)))
    rows, first = samples.rows(order, 6000), int(not basis.feedthrough)
    # Inputs count as steady before a recording starts, so that an early step is not lost.
    earlier = rows[:, None] - np.minimum(np.arange(first, first + span), samples.behind[rows, None])
    factor = triangle(
        np.ones((len(rows), 1)),
        *(samples.columns(Variable("y", i), rows, range(1, order + 1)) for i in range(ny)),
        *(signal[earlier] for signal in samples.signals[basis.input_kind].T),
        samples.y[rows],
    )
    own_past = 1 + order * ny
    rest = factor[own_past:, own_past:]  # with the outputs' past projected out
    taps = np.arange(nu * span).reshape(nu, span)
    spare = len(rows) - factor.shape[1]
    sharp, starts, bests = [], [], []
    for target in rest[:, -ny:].T:
        onsets = [_response_start(rest, taps, i, target, spare) for i in range(nu)]
        sharp.append(tuple(start * (evidence[0] > _BEYOND_CHANCE) for start, evidence in onsets))
        starts.append(tuple(start * (sum(evidence) > _BEYOND_CHANCE) for start, evidence in onsets))
        bests.append(_best_windows(rest, taps, target, spare))
    return list(dict.fromkeys(map(tuple, (sharp, starts, bests))))


def _response_start(
    matrix: Array, taps: Indices, index: int, target: Array, spare: int
) -> tuple[int, list[float]]:
    """How many of an input's newest samples add nothing, and the evidence for the next four."""
    columns = np.r_[np.delete(taps, index, axis=0).ravel(), taps[index, ::-1]]
    explained = r_factor(np.c_[matrix[:, columns], target])[:, -1] ** 2
    noise = max(explained[-1], 1e-26) / max(spare, 1)
    evidence = explained[-2::-1][: taps.shape[1]] / noise
    # Each sample that is kept must pay for itself; chance alone gives each about one.
    saving = np.cumsum(np.r_[0, 3.0 - evidence])
    start = int(np.argmax(saving))
    return start, [*evidence[start : start + 4].tolist(), 0.0]


def _best_windows(matrix: Array, taps: Indices, target: Array, spare: int) -> tuple[int, ...]:
    """The delays at which three samples of each input explain the most."""

    def left(delays: list[int]) -> float:
        columns = np.concatenate([own[d : d + 3] for own, d in zip(taps, delays, strict=True)])
        return float(r_factor(np.c_[matrix[:, columns], target])[-1, -1] ** 2)

    delays = [0] * len(taps)
    for index in range(len(taps)):
        errors = [left([*delays[:index], d, *delays[index + 1 :]]) for d in range(taps.shape[1])]
        if min(errors) * (1 + _BEYOND_CHANCE / max(spare, 1)) < errors[0]:
            delays[index] = int(np.argmin(errors))
    return tuple(delays)
