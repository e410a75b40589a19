"""Search the move weight and the estimator's bandwidth for the best loop within the margins."""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from rtmatch.control.settings import Settings, default_output_weight
from rtmatch.control.tuning.kalman import drifts_for
from rtmatch.control.tuning.linear_design import LinearDesign, OperatingPoint, operating_points
from rtmatch.control.tuning.loop import Loops, Response, frequency_grid, largest_gain, times
from rtmatch.errors import RtmatchError
from rtmatch.model.dynamics import Dynamics
from rtmatch.model.input_map import can_descend_in_u, is_monotone
from rtmatch.model.narx import Narx
from rtmatch.signals import Array

MAX_SENSITIVITY = 1.8

# Decimal logarithms. Weights are for signals divided by their scales.
_MOVE_WEIGHTS = -3.0, 4.0
_BANDWIDTHS = -3.0, 0.6  # radians a sample
_GRIDS = 9, 7, 5  # points a side; each grid spans the neighbours of the best point before it
_PER_DECADE = 24

_SETPOINT_SHARE = 0.5  # of the error, beside the load's
_CALM = 0.1  # moves from noise, RMS in input scales, that cost as much as e times the error
_BREACH = 8.0  # a peak 1% further above 1 than the bound is costs as much as this many % of error

# Exact laws have no noise to weigh, so unless a bound is asked for they get a brisk loop.
_BRISK_MOVE_WEIGHT = 0.01
_BRISK_GAIN = 0.08  # the share of a residual that goes to the disturbance
_MOST_WORK = 3e7  # states cubed, summed over a grid's Riccati equations


def default_design(
    model: Narx, output_weight: ArrayLike | None = None, max_sensitivity: float | None = None
) -> LinearDesign:
    """What `Controller(model)` would be near rest. This needs no compiled step."""
    settings = Settings.unlimited(default_output_weight(model), model.nu)
    settings = settings.changed({"output_weight": output_weight})
    behind_h = is_monotone(model) or not can_descend_in_u(model)
    dynamics = Dynamics(model.behind_output_map(), behind_h)
    design = tuned(model, dynamics, settings, None, max_sensitivity, tune_moves=True)
    if not design.points[0].plant.b.any():
        raise RtmatchError("in this model no input acts on any output, so there is no loop")
    return design


def tuned(
    model: Narx,
    dynamics: Dynamics,
    settings: Settings,
    horizon: int | None,
    max_sensitivity: float | None,
    tune_moves: bool,
) -> LinearDesign:
    """Choose the drift and, with `tune_moves`, the move weight."""
    points = operating_points(model, dynamics)
    brisk = np.diag(points[0].equation * _BRISK_GAIN**2 / (1 - _BRISK_GAIN))
    design = LinearDesign(model, dynamics, points, settings, horizon, brisk)
    if tune_moves:
        design = _with_move_weight(design, _BRISK_MOVE_WEIGHT)
    if model.exact and max_sensitivity is None:
        return design
    with np.errstate(all="ignore"):
        return _searched(design, max_sensitivity or MAX_SENSITIVITY, tune_moves)


def _with_move_weight(design: LinearDesign, scaled: float) -> LinearDesign:
    model, settings = design.model, design.settings
    level = (settings.output_weight * model.y_range.scale**2).max() or 1.0
    weight = scaled * level / model.u_range.scale**2
    return replace(design, settings=replace(settings, move_weight=weight))


def _searched(design: LinearDesign, bound: float, tune_moves: bool) -> LinearDesign:
    central = design.points[0]
    states = central.plant.without_dead_time().a[..., 0].size
    points = design.points[: max(1, int(_MOST_WORK / (_GRIDS[0] * states**3)))]
    if not central.plant.without_dead_time().analysable or not design.weights[0].any():
        return design
    at = frequency_grid(len(central.plant.b), _PER_DECADE)
    spans, ranges = np.array([_MOVE_WEIGHTS, _BANDWIDTHS]), np.array([_MOVE_WEIGHTS, _BANDWIDTHS])
    for count in _GRIDS:
        weights, bandwidths = np.linspace(*spans.T, count).T
        moves = np.outer(10**weights, np.ones(design.model.nu))
        moves = moves if tune_moves else design.weights[2][None]
        drifts = drifts_for(central.plant, central.sensor, central.equation, 10**bandwidths)
        cost = _cost(np.array([_figures(design, p, moves, drifts, at) for p in points]), bound)
        if not np.isfinite(cost).any():
            break
        i, j = np.unravel_index(cost.argmin(), cost.shape)
        design = replace(design, drift=drifts[j])
        design = _with_move_weight(design, 10 ** weights[i]) if tune_moves else design
        around = np.c_[[weights[i], bandwidths[j]]] + np.diff(spans) / (count - 1) * [-1, 1]
        spans = np.clip(around, ranges[:, :1], ranges[:, 1:])
    return design


def _cost(figures: Array, bound: float) -> Array:
    """The logarithm of the error, with penalties for a restless input and for a high peak.

    The second is so steep that it acts as a constraint, except where the last of the margin would
    cost too much or cannot be had, as on a very unstable plant.
    """
    peak, load, setpoint, moves = figures.swapaxes(0, 1)
    error = (1 - _SETPOINT_SHARE) * np.log(load) + _SETPOINT_SHARE * np.log(setpoint)
    restless = np.log1p((moves**2).mean(axis=0) / _CALM**2)
    breach = np.log(np.maximum((peak.max(axis=0) - 1) / (bound - 1), 1))
    cost = error.mean(axis=0) + restless + _BREACH * breach
    return np.where(np.isfinite(cost), cost, np.inf)


def _figures(
    design: LinearDesign, point: OperatingPoint, moves: Array, drifts: Array, at: Array
) -> Array:
    """For each move weight and drift: max(Ms, Mt), the errors after a step in the load and in the
    setpoint, and the RMS move that noise causes. NaN where the loop is unstable."""
    laws, filters = design.regulators(point, moves), point.filters(drifts)
    loops = Loops(point.plant, laws, filters, at)
    peak = np.maximum(largest_gain(loops.sensitivity), largest_gain(loops.complementary)).max(0)

    weight = np.sqrt(design.weights[0])
    plant = (weight[:, None] * loops.plant)[:, None, None]
    load = _step_error(times(plant, loops.sensitivity), at)
    setpoint = _step_error(times(plant, loops.reference_to_input[:, :, None]), at)

    noises = [np.diag(np.sqrt(point.sensor)), loops.inverse_denominator * np.sqrt(point.equation)]
    noise = np.concatenate(np.broadcast_arrays(*noises), axis=-1)[:, None, None]
    power = (np.abs(times(loops.noise_to_input, noise)) ** 2).sum(axis=-1)
    power *= (2 * np.sin(at / 2)[:, None, None, None]) ** 2
    noisy_moves = np.sqrt(np.trapezoid(power, at, axis=0).max(axis=-1) / np.pi)

    figures = np.array(np.broadcast_arrays(peak, load, setpoint, noisy_moves))
    return np.where(np.outer(laws.stable, filters.stable), figures, np.nan)


def _step_error(response: Response, at: Array) -> Array:
    """The peak of the spectrum of what a step leaves until the loop has settled.

    That is the summed error if the response does not swing, and more if it does.
    """
    passing = response[1:] - response[0].real
    size = np.sqrt((passing.real**2 + passing.imag**2).sum(axis=(-2, -1)))
    return (size / (2 * np.sin(at[1:, None, None] / 2))).max(axis=0)
