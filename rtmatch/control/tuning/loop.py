"""The linear loop of a plant, its filter and its regulator: frequency responses and poles."""

import numpy as np
from numpy.typing import NDArray

from rtmatch.control.tuning.kalman import Filters, error_polynomials
from rtmatch.control.tuning.regulator import Regulators
from rtmatch.control.tuning.riccati import solve, spectral_radius
from rtmatch.model.linear import Linear, polynomial_at
from rtmatch.signals import Array

Response = NDArray[np.complex128]

_LOWEST = 2e-5  # radians a sample
_PER_RIPPLE = 6


def frequency_grid(reach: int, per_decade: int) -> Array:
    """Even in the logarithm, and fine enough for the ripple of a dead time up to `reach`."""
    ratio, spacing = np.log(10) / per_decade, 2 * np.pi / (_PER_RIPPLE * reach)
    bend = min(spacing / ratio, 1.0)
    spread = np.exp(np.arange(np.log(_LOWEST), np.log(bend), ratio))
    return np.r_[spread, np.linspace(bend, np.pi, round((np.pi - bend) / (bend * ratio)) + 1)]


class Loops:
    """Every regulator with every filter. Responses are (frequencies, regulators, filters, ., .)."""

    def __init__(self, plant: Linear, laws: Regulators, filters: Filters, at: Array) -> None:
        denominator = polynomial_at(plant.denominator, at)
        self.at, self.inverse_denominator = at, _inverse(denominator)
        self.plant = plant_response(plant, at)
        (_, ny, nu), order = plant.b.shape, plant.order

        # What each regulator does with the estimate, once its own loop through the model is closed.
        on_outputs = _stack_at(laws.outputs, at)
        closed = _stack_at(laws.inputs, at) + on_outputs @ self.plant[:, None]
        on_state = np.concatenate([laws.disturbance, *laws.outputs.swapaxes(0, 1)], axis=-1)
        inverse = _inverse(closed)
        self.reference_to_input = inverse @ laws.reference

        # How far each filter's estimate is from a perturbed output and its past.
        observer, corrections = error_polynomials(plant, filters.gain)
        summed = _inverse(_stack_at(observer, at)) @ denominator[:, None]
        delay = np.exp(-1j * at)[:, None, None, None]
        errors: Response = np.empty((len(at), 1 + order, len(observer), ny, ny), complex)
        errors[:, 0], lagging = filters.gain[:, 0], 0
        for k in range(order):
            lagging = errors[:, 1 + k] = (1 - delay) * corrections[:, k] + delay * lagging
        errors = (
            times(errors, summed[:, None]).swapaxes(2, 3).reshape(len(at), (1 + order) * ny, -1)
        )

        paired = (inverse @ on_state).reshape(len(at), -1, (1 + order) * ny) @ errors
        paired = paired.reshape(len(at), -1, nu, len(observer), ny).swapaxes(2, 3)
        # v = -noise_to_input n, for a perturbation n of the measurement.
        self.noise_to_input = paired + (inverse @ on_outputs)[:, :, None]
        self.complementary = times(self.noise_to_input, self.plant[:, None, None])
        self.sensitivity = np.eye(nu) - self.complementary

    def sensitivity_with(self, other: Linear) -> Response:
        """The sensitivity at the input, when `other` is the plant."""
        seen = self.noise_to_input @ plant_response(other, self.at)[:, None, None]
        return _inverse(self.sensitivity + seen) @ self.sensitivity


def plant_response(plant: Linear, at: Array) -> Response:
    return _inverse(polynomial_at(plant.denominator, at)) @ polynomial_at(plant.numerator, at)


def largest_gain(response: Response) -> Array:
    """The largest singular value of each matrix."""
    total = (response.real**2 + response.imag**2).sum(axis=(-2, -1))
    if min(response.shape[-2:]) == 1:
        return np.sqrt(total)
    if response.shape[-2:] == (2, 2):
        (a, b), (c, d) = np.moveaxis(response, (-2, -1), (0, 1))
        gap = np.maximum(total**2 - 4 * np.abs(a * d - b * c) ** 2, 0)
        return np.sqrt(0.5 * (total + np.sqrt(gap)))
    finite = np.isfinite(total)
    squares = np.where(finite[..., None, None], response @ response.conj().mT, 0)
    return np.where(finite, np.sqrt(np.abs(np.linalg.eigvalsh(squares)[..., -1])), np.inf)


def largest_pole(model: Linear, law: Regulators, filters: Filters, plant: Linear) -> float:
    """The spectral radius of the first regulator and filter of `model`, around `plant`."""
    _, ny, nu = model.b.shape
    (observer, *_), (corrections, *_) = error_polynomials(model, filters.gain)
    on_summed = np.zeros((model.order + 1, nu, ny))
    for k in range(model.order):
        on_summed[: k + 1] += law.outputs[0, k] @ corrections[k::-1]
    on_summed -= np.roll(on_summed, 1, axis=0)
    on_summed[0] += law.disturbance[0] @ filters.gain[0, 0]
    # Rows: the plant, the regulator and the filter. Columns: y, v and the summed innovations.
    equations = [
        [plant.denominator, -plant.numerator, np.zeros((1, ny, ny))],
        [law.outputs[0], law.inputs[0], on_summed],
        [-model.denominator, model.numerator, observer],
    ]
    lags = max(len(block) for row in equations for block in row)
    padded = [[np.pad(p, [(0, lags - len(p)), (0, 0), (0, 0)]) for p in row] for row in equations]
    polynomial: Array = np.block(padded)
    recurrence = -solve(polynomial[0], np.hstack(list(polynomial[1:])))
    size = polynomial.shape[1]
    # A state is needed only if it, or an older value of its signal, is read.
    read = (recurrence != 0).any(axis=0).reshape(-1, size)
    kept = np.flatnonzero(np.logical_or.accumulate(read[::-1])[::-1])
    companion = (kept[:, None] - size == kept).astype(float)
    companion[kept < size] = recurrence[np.ix_(kept[kept < size], kept)]
    return float(spectral_radius(companion))


def _stack_at(polynomials: Array, at: Array) -> Response:
    return polynomial_at(polynomials.swapaxes(0, 1), at)


def _inverse(matrix: Response) -> Response:
    if matrix.shape[-1] == 1:
        return 1 / matrix
    return solve(matrix, np.broadcast_to(np.eye(matrix.shape[-1]), matrix.shape))


def times(left: Response, right: Response) -> Response:
    """left @ right. On many tiny matrices this is several times quicker."""
    return sum(left[..., k, None] * right[..., None, k, :] for k in range(left.shape[-1]))  # type: ignore[return-value]
