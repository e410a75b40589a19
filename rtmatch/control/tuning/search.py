"""Search the move weight and the estimator's bandwidth for the best loop within the margins."""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from rtmatch.control.settings import Settings, checked_bound, default_output_weight
from rtmatch.control.tuning.kalman import Covariances, drifts_for
from rtmatch.control.tuning.linear_design import (
    LinearDesign,
    OperatingPoint,
    plans_behind_h,
    untuned,
)
from rtmatch.control.tuning.loop import Loops, Response, frequency_grid, largest_gain, times
from rtmatch.errors import RtmatchError
from rtmatch.model.narx import Narx
from rtmatch.signals import Array

MAX_SENSITIVITY = 1.8

# The search's axes, as decimal logarithms: the move weight for scaled signals, the estimator's
# bandwidth in radians a sample, and its trust in the readings (see `_candidates`).
_RANGES = np.array([[-3.0, 4.0], [-3.0, 0.6], [-3.0, 2.0]])
_GRIDS = (8, 8, 6), (5, 5, 5), (5, 5, 3), (3, 7, 1)  # each spans the neighbours of the best so far
_PER_DECADE = 20
_MOST_WORK = 1e6  # states cubed, over all operating points

_SETPOINT_SHARE = 0.5  # of the error, beside the load's
_CALM = 0.1  # moves from noise, RMS in input scales, that are as bad as twice the error
_BREACH = 8.0  # a peak 1% further above 1 than the bound is costs as much as this many % of error
_DEPARTURE = 0.01  # the share of error to be saved for each decade away from the fitted noises

# Laws without a noise model get a light move weight, doubled while noise makes the input restless.
_BRISK_MOVE_WEIGHTS = 0.01 * 2.0 ** np.arange(5)
_RESTLESS = 0.15


def default_design(
    model: Narx, output_weight: ArrayLike | None = None, max_sensitivity: float | None = None
) -> LinearDesign:
    """What `Controller(model)` would be near rest. This needs no compiled step."""
    settings = Settings.unlimited(default_output_weight(model), model.nu)
    settings = settings.changed({"output_weight": output_weight})
    design = untuned(model, settings, None, plans_behind_h(model))
    design = tuned(design, checked_bound(max_sensitivity), tune_moves=True)
    if not design.points[0].plant.b.any():
        raise RtmatchError("in this model no input acts on any output, so there is no loop")
    return design


def tuned(design: LinearDesign, max_sensitivity: float | None, tune_moves: bool) -> LinearDesign:
    """Choose the filter's covariances and, with `tune_moves`, the move weight."""
    plant = design.points[0].plant.without_dead_time()
    searched = max_sensitivity is not None or design.model.noise_model is not None
    if tune_moves:
        design = _with_move_weight(design, _BRISK_MOVE_WEIGHTS[0])
    if not (plant.analysable and plant.b.any() and design.weights[0].any()):
        return design
    with np.errstate(all="ignore"):
        if searched:
            return _searched(design, max_sensitivity or MAX_SENSITIVITY, tune_moves)
        return _calmed(design) if tune_moves and not design.model.exact else design


def _with_move_weight(design: LinearDesign, scaled: float) -> LinearDesign:
    model, settings = design.model, design.settings
    level = (settings.output_weight * model.y_range.scale**2).max() or 1.0
    weight = scaled * level / model.u_range.scale**2
    return replace(design, settings=replace(settings, move_weight=weight))


def _calmed(design: LinearDesign) -> LinearDesign:
    """Such laws are their own observer, and only a heavy move weight would give them margins."""
    central, weights = design.points[0], _BRISK_MOVE_WEIGHTS
    at = frequency_grid(len(central.plant.b), _PER_DECADE)
    moves = np.outer(weights, np.ones(design.model.nu))
    quiet = design.covariances._replace(drift=design.quiet_share**2 * design.covariances.drift)
    noisy = _figures(design, central, moves, quiet.stacked(), at)[-1, :, 0]
    helps = (noisy[:-1] > _RESTLESS) & (noisy[1:] < 0.95 * noisy[:-1])
    return _with_move_weight(design, weights[np.argmin(np.r_[helps, False])])


def _searched(design: LinearDesign, bound: float, tune_moves: bool) -> LinearDesign:
    central, fitted = design.points[0], design.covariances
    states = central.plant.without_dead_time().a[..., 0].size
    points = design.points[: max(1, int(_MOST_WORK / states**3))]
    at = frequency_grid(len(central.plant.b), _PER_DECADE)
    best, reach = _RANGES.mean(axis=1), np.diff(_RANGES)[:, 0] / 2
    for counts in _GRIDS:
        axes = [
            np.unique(np.clip(centre + far * np.linspace(-1, 1, n) * (n > 1), *limits))
            for centre, far, n, limits in zip(best, reach, counts, _RANGES, strict=True)
        ]
        moves = np.outer(10 ** axes[0], np.ones(design.model.nu))
        moves = moves if tune_moves else design.weights[2][None]
        bandwidths, trusts = (axis.ravel() for axis in np.meshgrid(axes[1], axes[2]))
        stack = _candidates(central, fitted, 10**bandwidths, 10**trusts)
        figures = np.array([_figures(design, point, moves, stack, at) for point in points])
        cost = _cost(figures, bound) + _DEPARTURE * np.abs(trusts)
        if not np.isfinite(cost).any():
            break
        i, j = np.unravel_index(cost.argmin(), cost.shape)
        design = replace(design, covariances=Covariances(*(values[j] for values in stack)))
        design = _with_move_weight(design, 10 ** axes[0][i]) if tune_moves else design
        best = np.array([axes[0][i], bandwidths[j], trusts[j]])
        reach = 2 * reach / np.maximum(np.array(counts) - 1, 2)
    return design


def _candidates(
    point: OperatingPoint, fitted: Covariances, bandwidths: Array, trusts: Array
) -> Covariances:
    """A trust of 1 keeps the fitted noises. Less adds sensor noise, which smooths the estimate.

    More adds equation noise, with which the estimate follows the readings sooner than the
    disturbance does, as a PI controller's proportional part leads its integral.
    """
    doubt = np.maximum(1 / trusts - 1, 0)[:, None]
    sensor = fitted.sensor + doubt * (fitted.sensor + fitted.equation)
    drift = drifts_for(point.plant, np.maximum(sensor, point.sensor), fitted.equation, bandwidths)
    lead = (np.maximum(trusts - 1, 0) / bandwidths**2)[:, None]
    return Covariances(sensor, fitted.equation + lead * np.diagonal(drift, 0, 1, 2), drift)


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
    design: LinearDesign, point: OperatingPoint, moves: Array, stack: Covariances, at: Array
) -> Array:
    """For each move weight and filter: max(Ms, Mt), the errors after a step in the load and in the
    setpoint, and the RMS move that noise causes. NaN where the loop is unstable."""
    laws, filters = design.regulators(point, moves), point.filters(stack)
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
    return np.where(np.outer(laws.stable, filters.radius < 1), figures, np.nan)


def _step_error(response: Response, at: Array) -> Array:
    """The peak of the spectrum of what a step leaves until the loop has settled.

    That is the summed error if the response does not swing, and more if it does.
    """
    passing = response[1:] - response[0].real
    size = np.sqrt((passing.real**2 + passing.imag**2).sum(axis=(-2, -1)))
    return (size / (2 * np.sin(at[1:, None, None] / 2))).max(axis=0)
