"""Whether an actuator follows its input at a limited rate, which no law of the model can say."""

from dataclasses import replace

import numpy as np

from rtmatch.identify.samples import Indices, Samples
from rtmatch.identify.search.projection import leftover, triangle
from rtmatch.model.narx import Narx
from rtmatch.model.recording import Recording
from rtmatch.signals import Array

_ROWS = 2500
_MOST_COLUMNS = 240
_SPARE_SHIFTS = 8  # around those of the laws, so that no linear lag passes for a rate limit
_RATES = 2.0 ** -np.arange(0, 8, 0.5)  # of the largest move. The first is no limit at all
_BEYOND_CHANCE = 50  # twice the logarithm of a likelihood ratio


def rate_limits(model: Narx, samples: Samples) -> dict[int, float]:
    """By input, the largest move a sample, where a regression is far likelier with that limit."""
    piece, shifts = max(samples.pieces, key=len)[:_ROWS], _shifts(model)
    columns, rows = sum(map(len, shifts)), len(piece) - model.past - _SPARE_SHIFTS
    if columns > min(_MOST_COLUMNS, rows // 10):
        return {}
    found = {}
    for index in range(model.nu):
        rates = _RATES * np.abs(np.diff(piece.u[:, index])).max()
        u, deviances = piece.u.copy(), []
        for position in _followed(piece.u[:, index], rates).T:
            u[:, index] = position
            deviances.append(rows * _misfit(model, replace(piece, u=u), shifts))
        if min(deviances) < deviances[0] - _BEYOND_CHANCE:
            found[index] = float(rates[np.argmin(deviances)])
    return found


def _shifts(model: Narx) -> list[Indices]:
    """For each channel, the shifts that any law uses, and their neighbours."""
    spare, shifts = np.arange(-_SPARE_SHIFTS, _SPARE_SHIFTS + 1), []
    for coefficients in model.coefficients.T:
        used = np.flatnonzero(coefficients.any(axis=1))
        near = np.unique(used[:, None] + spare)
        shifts.append(near[near >= used.min(initial=1)])
    return shifts


def _followed(u: Array, rates: Array) -> Array:
    """(T, rates): where an actuator of each rate would be."""
    positions = np.full((len(u), len(rates)), u[0])
    for t in range(1, len(u)):
        positions[t] = np.clip(u[t], positions[t - 1] - rates, positions[t - 1] + rates)
    return positions


def _misfit(model: Narx, piece: Recording, shifts: list[Indices]) -> float:
    """The summed logarithms of the share of each output that least squares leaves."""
    with np.errstate(all="ignore"):
        samples = Samples.gather(model.basis, [piece])
        rows = samples.rows(model.past + _SPARE_SHIFTS, _ROWS)
        channels = zip(model.basis.channels, shifts, strict=True)
        known = np.hstack([samples.columns(channel, rows, each) for channel, each in channels])
    if not np.isfinite(known).all():
        return np.inf
    factor = triangle(np.ones((len(rows), 1)), known, samples.y[rows])
    left = leftover(factor[:, : -model.ny], factor[:, -model.ny :])
    return float(np.log((left**2).sum(axis=0) + 1e-20).sum())
