"""The operating points at which a loop is judged, and another model of the plant at one."""

import numpy as np

from rtmatch.model.dynamics import Dynamics
from rtmatch.model.linear import Linear, Point, input_scale, linearise_about, lookup_at
from rtmatch.model.narx import Narx
from rtmatch.signals import Array
from rtmatch.terms.expression import Constant, evaluate

_OFFSETS = 0.0, 1.2, -1.2  # deviations of the recorded outputs from their mean
_INPUT_FREEDOM = 30.0  # an equilibrium is sought by moving the input, this much more than an output
_ROUNDS = 8
_SECANT = 0.01  # of a signal's scale


def equilibria(dynamics: Dynamics, spread: bool = False) -> list[Point]:
    """States of rest near the recording's mean and on either side.

    Linear laws get the first alone, unless `spread` says that something else varies.
    Where the recorded range holds none, the nearest state stands in: a load would make it one.
    """
    linear = all(isinstance(slope.value, Constant) for slope in dynamics.slopes)
    linear = linear and not (spread or dynamics.model.basis.h)
    return [equilibrium(dynamics, offset) for offset in _OFFSETS[: 1 if linear else None]]


def equilibrium(dynamics: Dynamics, offset: float) -> Point:
    """Gauss-Newton with the least change, from outputs `offset` deviations off their mean."""
    model = dynamics.model
    u, y = model.u_range, model.y_range
    low, high, scale = (np.r_[getattr(u, k), getattr(y, k)] for k in ("low", "high", "scale"))
    freedom = np.r_[np.full(model.nu, _INPUT_FREEDOM), np.ones(model.ny)]
    gains: dict = {}
    for tap in dynamics.taps:
        gains.setdefault(tap.channel, np.zeros(model.ny))[tap.output] += tap.coefficient

    def point(values: Array) -> Point:
        return {"u": values[: model.nu], "y": values[model.nu :], "p": model.p_range.mean}

    def residuals(columns: Array) -> Array:
        lookup = lookup_at(model, point(columns))
        laws = sum(np.outer(gain, evaluate(channel, lookup)) for channel, gain in gains.items())
        return np.nan_to_num((laws - columns[model.nu :]) / y.scale[:, None], posinf=0, neginf=0)

    values = np.clip(np.r_[u.mean, y.mean + offset * y.std], low, high)
    for _ in range(_ROUNDS):
        found = residuals(values[:, None] + _SECANT * np.c_[0 * scale, np.diag(scale)])
        slopes = (found[:, 1:] - found[:, :1]) / _SECANT
        # An input that has reached the end of its range leaves the rest to the outputs.
        free = np.where((values == low) | (values == high), 1.0, freedom)
        change = -free * np.linalg.lstsq(slopes * free, found[:, 0])[0]
        values = np.clip(values + scale * change / max(1.0, np.abs(change).max()), low, high)
    return point(values)


def output_slope(model: Narx, z: Array) -> Array:
    """dz / dy of the output map at `z`; 1 without a map."""
    if model.output_map is None:
        return np.ones(model.ny)
    y, width = model.output_map.to_y(z[None])[0], _SECANT * model.y_range.scale
    below, above = model.output_map.to_z(np.array([y - width, y + width]))
    slope = (above - below) / (2 * width)
    typical = model.output_map.z_range.scale / model.y_range.scale
    return np.where(np.isfinite(slope) & (slope != 0), slope, typical)


def seen_by(model: Narx, dynamics: Dynamics, point: Point, other: Narx) -> Linear:
    """`other` at an operating point of `model`, in the scaled signals of `dynamics`."""
    y = point["y"] if model.output_map is None else model.output_map.to_y(point["y"][None])[0]
    z = y if other.output_map is None else other.output_map.to_z(y[None])[0]
    same_h = other.basis.h == model.basis.h
    theirs = Dynamics(other.behind_output_map(), behind_h=dynamics.behind_h and same_h)
    plant = linearise_about(theirs, point | {"y": z})

    outputs = output_slope(model, point["y"]) / output_slope(other, z)
    outputs *= theirs.model.y_range.scale / dynamics.model.y_range.scale
    inputs = input_scale(dynamics) / input_scale(theirs)
    if dynamics.behind_h and not same_h:
        inputs = inputs / _input_slope(model, point)
    a, b = plant.a * np.outer(outputs, 1 / outputs), plant.b * np.outer(outputs, inputs)
    if model.feedthrough and not other.feedthrough:  # the measurement is a sample older
        a, b = np.concatenate([a, 0 * a[:1]]), np.concatenate([0 * b[:1], b])
    return Linear(a, b)


def _input_slope(model: Narx, point: Point) -> Array:
    """dh_i / du_i"""
    width = _SECANT * model.u_range.scale
    lookup = lookup_at(model, {"u": point["u"][:, None] + np.c_[np.diag(width), -np.diag(width)]})
    ends = np.array([evaluate(formula, lookup) for formula in model.basis.h])
    slope = np.diagonal(ends[:, : model.nu] - ends[:, model.nu :]) / (2 * width)
    return np.where(np.isfinite(slope) & (slope != 0), slope, 1.0)
