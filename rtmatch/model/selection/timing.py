"""What a recording says about time: how far to simulate, and how long each input waits."""

import numpy as np

from rtmatch.model.selection.one_step import OneStep, triangle
from rtmatch.model.selection.samples import Indices, Samples
from rtmatch.model.selection.structure import DeadTimes, Structure
from rtmatch.signals import Array
from rtmatch.terms.basis import Basis
from rtmatch.terms.expression import Variable

_USUAL_HORIZON, _LONGEST_HORIZON = 100, 500
_GROWTH = 10.0  # of an unstable plant's errors over a window
_LONGEST_DEAD_TIME = 150
_MOST_COLUMNS = 500


def choose_horizon(basis: Basis, samples: Samples) -> int:
    """Long enough to show the slow dynamics, short enough for many windows and bounded errors."""
    slow = min(4 * correlation_time(samples.y - samples.y.mean(axis=0)), _LONGEST_HORIZON)
    horizon = min(max(slow, _USUAL_HORIZON), len(samples) / 8, samples.typical_length / 2)
    radius = _spectral_radius(basis, samples)
    if radius > 1:
        horizon = min(horizon, np.log(_GROWTH) / np.log(radius))
    return max(int(horizon), 2)


def correlation_time(signals: Array) -> int:
    """Samples until the slowest column's autocorrelation first falls to a half."""
    power = np.abs(np.fft.rfft(signals, 2 * len(signals), axis=0)) ** 2
    correlation = np.fft.irfft(power, axis=0)[: len(signals) + 1]
    return max(int(np.argmax(correlation <= correlation[0] / 2, axis=0).max()), 1)


def _spectral_radius(basis: Basis, samples: Samples) -> float:
    """That of a linear fit whose order is high enough for feedback and noise not to bias it."""
    linear, ny = basis.with_terms(()), basis.ny
    channels = basis.nu + ny
    order = min(12, len(samples) // (10 * channels), samples.typical_length // 4, 100 // channels)
    layout = Structure.plain(linear, order := max(order, 1)).with_constant().layout
    rows = samples.rows(order, 3000)
    values = np.concatenate([OneStep.fit(layout, samples, rows, i).best for i in range(ny)])
    companion = np.eye(order * ny, k=-ny)
    companion[:ny] = layout.coefficients(values)[:, 1:, basis.nu : channels].reshape(ny, -1)
    return float(np.abs(np.linalg.eigvals(companion)).max())


def guess_dead_times(basis: Basis, samples: Samples, longest: int | None) -> list[DeadTimes]:
    """Two guesses from linear one-step fits: where each response starts, and where it is best."""
    nu, ny = basis.nu, basis.ny
    room = min(_MOST_COLUMNS, len(samples) // 4)
    span = min(_LONGEST_DEAD_TIME, room // (nu + 1), samples.typical_length // 4)
    span = span if longest is None else min(span, longest)
    if span < 2:
        return []
    order = max(1, min(12, span, room // (4 * ny)))
    rows, first = samples.rows(span, 6000), int(not basis.feedthrough)
    inputs = [Variable(basis.input_kind, index) for index in range(nu)]
    factor = triangle(
        np.ones((len(rows), 1)),
        *(samples.columns(Variable("y", i), rows, range(1, order + 1)) for i in range(ny)),
        *(samples.columns(each, rows, range(first, first + span)) for each in inputs),
        samples.y[rows],
    )
    own_past = 1 + order * ny
    rest = factor[own_past:, own_past:]  # with the outputs' past projected out
    taps = np.arange(nu * span).reshape(nu, span)
    spare = len(rows) - factor.shape[1]
    starts, bests = [], []
    for target in rest[:, -ny:].T:
        starts.append(tuple(_response_start(rest, taps, i, target, spare) for i in range(nu)))
        bests.append(_best_windows(rest, taps, target, spare))
    return list(dict.fromkeys([tuple(starts), tuple(bests)]))


def _response_start(matrix: Array, taps: Indices, index: int, target: Array, spare: int) -> int:
    """How many of an input's newest samples add nothing to its older ones."""
    columns = np.r_[np.delete(taps, index, axis=0).ravel(), taps[index, ::-1]]
    explained = np.linalg.qr(np.c_[matrix[:, columns], target], mode="r")[:, -1] ** 2
    noise = max(explained[-1], 1e-26) / max(spare, 1)
    evidence = explained[-2::-1][: taps.shape[1]] / noise
    # Each sample that is kept must pay for itself; chance alone gives each about one.
    saving = np.cumsum(np.r_[0, 3.0 - evidence])
    start = int(np.argmax(saving))
    return start if evidence[start : start + 4].sum() > 20 else 0


def _best_windows(matrix: Array, taps: Indices, target: Array, spare: int) -> tuple[int, ...]:
    """The delays at which three samples of each input explain the most."""

    def left(delays: list[int]) -> float:
        columns = np.concatenate([own[d : d + 3] for own, d in zip(taps, delays, strict=True)])
        return float(np.linalg.qr(np.c_[matrix[:, columns], target], mode="r")[-1, -1] ** 2)

    delays = [0] * len(taps)
    for index in range(len(taps)):
        errors = [left([*delays[:index], d, *delays[index + 1 :]]) for d in range(taps.shape[1])]
        if min(errors) * (1 + 20 / max(spare, 1)) < errors[0]:
            delays[index] = int(np.argmin(errors))
    return tuple(delays)
