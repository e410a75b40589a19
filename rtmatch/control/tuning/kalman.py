"""The steady state of the Kalman filter in `kernels/estimator`, on a linear plant."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from rtmatch.control.tuning.riccati import solve, solve_riccati, spectral_radius
from rtmatch.model.linear import Linear, polynomial_at
from rtmatch.signals import Array

_LEAST_SENSOR = 1e-7  # of the equation's variance; doubling needs the sensor's inverse
_NODES = (np.arange(8) + 0.5) / 8


class Covariances(NamedTuple):
    """What a filter assumes, for scaled outputs. Each may have a leading axis of filters."""

    sensor: Array  # (ny,): variances
    equation: Array  # (ny,)
    drift: Array  # (ny, ny): of the disturbance's steps

    def stacked(self) -> "Covariances":
        return Covariances(*(values[None] for values in self))


@dataclass(frozen=True, eq=False)
class Filters:
    """A stack of filters whose state is (d, y(t), y(t - 1), ...)."""

    gain: Array  # (filters, 1 + order, ny, ny)
    covariance: Array  # (filters, size, size), after a measurement; later states have none
    innovation: Array  # (filters, ny, ny): its covariance
    radius: Array  # (filters,): of the error's slowest mode


def filters(plant: Linear, stack: Covariances) -> Filters:
    sensor, equation, drifts = stack.sensor[:, None], stack.equation[:, None], stack.drift
    ny = sensor.shape[-1]
    # Exact readings leave no doubt about past outputs, so the laws make no difference.
    laws = plant.a[: plant.order] if sensor.any() else np.zeros((1, ny, ny))
    size = ny * (1 + len(laws))
    transition = np.eye(size, k=-ny)
    transition[:ny, :ny] = np.eye(ny)
    transition[ny : 2 * ny, ny:] = np.hstack(list(laws))
    measured, drifting = np.eye(size)[ny : 2 * ny], np.eye(size, ny) + np.eye(size, ny, -ny)
    process = drifting @ drifts @ drifting.T + (measured.T * equation) @ measured
    sensor = np.maximum(sensor, _LEAST_SENSOR * equation)

    before = solve_riccati(transition.T, (measured.T / sensor) @ measured, process, None, size)
    innovation = measured @ before @ measured.T + sensor * np.eye(ny)
    gain = solve(innovation, measured @ before).mT
    radius = spectral_radius(transition - gain @ measured @ transition)
    blocks = np.zeros((len(drifts), 1 + plant.order, ny, ny))
    blocks[:, : 1 + len(laws)] = gain.reshape(len(drifts), -1, ny, ny)
    return Filters(blocks, before - gain @ measured @ before, innovation, radius)


def drifts_for(plant: Linear, sensor: Array, equation: Array, bandwidths: Array) -> Array:
    """Covariances of the disturbance's steps that give filters of about these bandwidths.

    A filter follows the disturbance up to the frequency w at which its spectrum, drift / w^2,
    meets that of the noise in the laws' residual. The mean over lower frequencies keeps the
    result rising through a resonance.
    """
    frequencies = np.outer(bandwidths, np.sqrt(_NODES))
    a = polynomial_at(plant.denominator, frequencies.ravel())
    a = a.reshape(*frequencies.shape, *a.shape[1:])
    noise = ((a * sensor[:, None, None]) @ a.conj().mT).real.mean(axis=1)
    return bandwidths[:, None, None] ** 2 * (noise + np.diag(equation))


def error_polynomials(plant: Linear, gain: Array) -> tuple[Array, Array]:
    """Write a stack of filters in polynomials of the delay q, with s the summed innovations:

        observer(q) s = A(q) y - B(q) v
        estimate of y(t - k) = y(t - k) + sum_i corrections[k - i] (1 - q) s(t - i)
        estimate of d = gain[0] s

    Returns `observer`, (filters, order + 2, ny, ny), and `corrections`, (filters, order, ny, ny).
    """
    order, ny = plant.order, gain.shape[-1]
    corrections = gain[:, 1:].copy()
    corrections[:, 0] -= np.eye(ny)
    whitening = np.zeros((len(gain), order + 2, ny, ny))
    whitening[:, 0] = np.eye(ny)
    for k in range(order):
        whitening[:, 1 : k + 2] += plant.a[k] @ corrections[:, k::-1]
    observer = whitening - np.roll(whitening, 1, axis=1)
    observer[:, 1] += gain[:, 0]
    return observer, corrections
