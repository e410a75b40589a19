"""Search the move weight and the estimator's bandwidth for the best loop within the margins."""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from rtmatch.control.settings import Settings, checked_bound, default_output_weight
from rtmatch.control.tuning.criterion import MAX_SENSITIVITY, figures
from rtmatch.control.tuning.kalman import Covariances, drifts_for
from rtmatch.control.tuning.linear_design import (
    LinearDesign,
    OperatingPoint,
    plans_behind_h,
    untuned,
)
from rtmatch.control.tuning.loop import frequency_grid
from rtmatch.control.tuning.riccati import solve, spectral_radius
from rtmatch.errors import RtmatchError
from rtmatch.model.narx import Narx
from rtmatch.signals import Array

# The search's axes, as decimal logarithms: the move weight for scaled signals, the estimator's
# bandwidth in radians a sample, and its trust in the readings (see `_candidates`).
_RANGES = np.array([[-4.0, 4.0], [-3.0, 0.6], [-3.0, 3.0]])
_GRIDS = (9, 10, 7), (5, 5, 5), (5, 5, 3), (3, 9, 3)  # each spans the neighbours of the best so far
_PER_DECADE = 20
_MOST_WORK = 1e6  # states cubed, over all operating points

_COARSE_STRICTNESS = 0.4  # the first grid has no point on the bound, so a near miss counts
_WEIGHTS_SLACK = 1.1  # over a peak that given weights force; its last bit costs the integral action
_OTHER_LOADS = 0.1  # the filter's bandwidth for what no load at the inputs explains, as a share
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
            return _searched(design, max_sensitivity, tune_moves)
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
    noisy = figures(design, [central], moves, quiet.stacked(), at).noise[0, :, 0]
    helps = (noisy[:-1] > _RESTLESS) & (noisy[1:] < 0.95 * noisy[:-1])
    return _with_move_weight(design, weights[np.argmin(np.r_[helps, False])])


def _searched(design: LinearDesign, asked: float | None, tune_moves: bool) -> LinearDesign:
    central, fitted = design.points[0], design.covariances
    states = central.plant.without_dead_time().a[..., 0].size
    points = design.points[: max(1, int(_MOST_WORK / states**3))]
    at = frequency_grid(len(central.plant.b), _PER_DECADE)
    ranges, slack = _RANGES.copy(), 1.0
    if asked is None and not tune_moves:
        ranges[2, 0] = 0.0  # smoothing beyond the fitted noises would blunt the given weights
        if spectral_radius(central.plant.without_dead_time().state_space()[0]) < 1:
            asked, slack = MAX_SENSITIVITY, _WEIGHTS_SLACK
    best, reach = ranges.mean(axis=1), np.diff(ranges)[:, 0] / 2
    for counts in _GRIDS:
        axes = [
            np.unique(np.clip(centre + far * np.linspace(-1, 1, n) * (n > 1), *limits))
            for centre, far, n, limits in zip(best, reach, counts, ranges, strict=True)
        ]
        moves = np.outer(10 ** axes[0], np.ones(design.model.nu))
        moves = moves if tune_moves else design.weights[2][None]
        bandwidths, trusts = (axis.ravel() for axis in np.meshgrid(axes[1], axes[2]))
        stack = _candidates(central, fitted, 10**bandwidths, 10**trusts)
        found = figures(design, points, moves, stack, at)
        coarse = counts == _GRIDS[0]
        if coarse:
            least = slack * found.least_peak()
        cost = found.cost(asked, least, _COARSE_STRICTNESS if coarse else 1)
        cost += _DEPARTURE * np.abs(trusts)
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
    noises = np.maximum(sensor, point.sensor), fitted.equation
    drift = own = drifts_for(point.plant, *noises, bandwidths)
    effect = point.plant.b.sum(axis=0)
    if len(effect) > effect.shape[1]:
        # Spare sensors all see the same load, so the quietest can find it for the others.
        own = drifts_for(point.plant, *noises, _OTHER_LOADS * bandwidths)
        drift = own + effect @ np.linalg.pinv(effect.T @ solve(drift, effect)) @ effect.T
    lead = (np.maximum(trusts - 1, 0) / bandwidths**2)[:, None]
    return Covariances(sensor, fitted.equation + lead * np.diagonal(own, 0, 1, 2), drift)
