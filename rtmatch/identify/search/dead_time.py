"""Guess how long each input waits before it acts. Trials decide between the guesses."""

import numpy as np

from rtmatch.identify.samples import Indices, Samples
from rtmatch.identify.search.projection import r_factor, triangle
from rtmatch.identify.search.space import DeadTimes
from rtmatch.limits import MAX_LAG
from rtmatch.signals import Array
from rtmatch.terms.basis import Basis
from rtmatch.terms.expression import Variable

_MOST_COLUMNS = 500
_BEYOND_CHANCE = 20.0  # a squared error explained, in variances of the noise


def guess_dead_times(basis: Basis, samples: Samples, longest: int | None) -> list[DeadTimes]:
    """Guess from linear one-step fits.

    The first guess holds only the dead times after which a response starts sharply. The others
    are where any response starts, and where a few samples of the input explain the most.
    """
    nu, ny = basis.nu, basis.ny
    room = min(_MOST_COLUMNS, len(samples) // 4)
    span = min(MAX_LAG + 1, int(0.8 * room) // nu, samples.typical_length // 4)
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
        *(signal[earlier] for signal in samples.inputs.T),
        samples.y[rows],
    )
    own_past = 1 + order * ny
    rest = factor[own_past:, own_past:]  # with the outputs' past projected out
    taps = np.arange(nu * span).reshape(nu, span)
    spare = len(rows) - factor.shape[1]
    guesses = [_guess(rest, taps, target, spare) for target in rest[:, -ny:].T]
    by_kind = np.transpose(guesses, (2, 0, 1)).tolist()
    return list(dict.fromkeys(tuple(map(tuple, kind)) for kind in by_kind))


def _guess(matrix: Array, taps: Indices, target: Array, spare: int) -> list[tuple[int, int, int]]:
    """One output's three guesses for each input."""
    best, guesses = [0] * len(taps), []

    def left(index: int, delay: int) -> float:
        """What three samples of each input leave, with this one's taken `delay` later."""
        delays = [*best[:index], delay, *best[index + 1 :]]
        columns = np.concatenate([own[d : d + 3] for own, d in zip(taps, delays, strict=True)])
        return float(r_factor(np.c_[matrix[:, columns], target])[-1, -1] ** 2)

    for index in range(len(taps)):
        errors = np.array([left(index, delay) for delay in range(taps.shape[1])])
        if errors.min() * (1 + _BEYOND_CHANCE / max(spare, 1)) < errors[0]:
            best[index] = int(np.argmin(errors))
        evidence = _evidence(matrix, taps, index, target, spare)
        # The newest samples of a smooth input follow from its older ones, and so seem idle too.
        sharp, gradual = (
            start if errors[start] < errors[0] else 0
            for start in (_sharp_start(evidence), _gradual_start(evidence))
        )
        guesses.append((sharp, gradual, best[index]))
    return guesses


def _evidence(matrix: Array, taps: Indices, index: int, target: Array, spare: int) -> Array:
    """What each sample of an input, newest first, adds to its older ones. Chance gives about 1."""
    columns = np.r_[np.delete(taps, index, axis=0).ravel(), taps[index, ::-1]]
    explained = r_factor(np.c_[matrix[:, columns], target])[:, -1] ** 2
    noise = max(explained[-1], 1e-26) / max(spare, 1)
    return explained[-2::-1][: taps.shape[1]] / noise


def _sharp_start(evidence: Array) -> int:
    start = int(np.argmax(evidence > _BEYOND_CHANCE))
    return start if evidence[:start].sum() < 2 * start + _BEYOND_CHANCE / 2 else 0


def _gradual_start(evidence: Array) -> int:
    start = int(np.argmax(np.cumsum(np.r_[0, 3.0 - evidence])))
    return start if evidence[start : start + 4].sum() > _BEYOND_CHANCE else 0
