"""What makes one linear loop better than another. All signals are divided by their scales."""

from typing import NamedTuple

import numpy as np

from rtmatch.control.tuning.kalman import Covariances
from rtmatch.control.tuning.linear_design import LinearDesign, OperatingPoint
from rtmatch.control.tuning.loop import Loops, Response, largest_gain, times
from rtmatch.control.tuning.regulator import MARGINAL
from rtmatch.signals import Array

MAX_SENSITIVITY = 1.8

_GAIN_ERROR = 0.25  # of the plant in which a setpoint step is judged
_LATE = 1 / 3  # the share of added dead time that the default bound covers
_MOVE_PRICE = 0.2  # of a move by one scale, in samples with an error of one scale
_LOAD_SHARE = 0.3  # of the error's logarithm
_DWELL = 200  # samples from one setpoint step to the next
_CALM = 0.1  # RMS moves from noise that are as bad as twice the error
_SATURATING = 0.5  # and those that drive the input into its limits
_FULL_MOVE = 3**0.5  # from the middle of an input's range to its limit
_OVERDRIVE = 0.25  # beyond that, 1% larger moves must save this % of error, a unit of forced peak
_HARD_TO_HOLD = 1.25  # a least peak; a stable plant's is 1, and an integrator's hardly more
_BREACH = 8.0  # a peak 1% further above 1 than the bound is costs as much as this many % of error


class Figures(NamedTuple):
    """Each is (operating points, move weights, filters), and NaN where the loop is unstable."""

    peak: Array  # the larger of Ms and Mt
    late: Array  # under 1, the loop stands `_LATE` more dead time, by the small-gain theorem
    load: Array  # the error after a step in the load
    setpoint: Array  # and in the setpoint, with what the noise adds
    effort: Array  # the root of the summed squared moves of that step
    noise: Array  # the RMS move that noise causes

    def least_peak(self) -> float:
        """The lowest that any of these loops reaches without saturating on noise; 1 if none."""
        peaks = self.peak.max(axis=0)[self.noise.max(axis=0) < _SATURATING]
        return float(peaks.min()) if peaks.size else 1.0

    def cost(self, asked: float | None, least: float, strictness: float) -> Array:
        """The logarithm of the error, with penalties for a restless input and for a high peak.

        The second is so steep that it acts as a constraint. An unstable plant forces the peak
        `least` on every loop (Bode's integral), and noise with it. The default allows for both.
        """
        forced = least if least > _HARD_TO_HOLD else 1.0
        bound = MAX_SENSITIVITY * forced if asked is None else max(asked, least)
        briskness = ((asked or MAX_SENSITIVITY) - 1) / (MAX_SENSITIVITY - 1)

        setpoint = self.setpoint + _MOVE_PRICE * self.effort / briskness
        error = _LOAD_SHARE * np.log(self.load) + (1 - _LOAD_SHARE) * np.log(setpoint)
        # An input on its limit no longer holds the plant, and a harder plant is lost sooner.
        error += _OVERDRIVE * (forced - 1) * np.log(np.maximum(self.effort / _FULL_MOVE, 1))
        power = (self.noise**2).mean(axis=0)
        restless = np.log1p(power / (briskness * forced * _CALM) ** 2) + power / _SATURATING**2
        peak = np.maximum(self.peak, MAX_SENSITIVITY * self.late).max(axis=0)
        breach = np.log(np.maximum((peak - 1) / (bound - 1), 1))
        cost = error.mean(axis=0) + restless + strictness * _BREACH * breach
        return np.where(np.isfinite(cost), cost, np.inf)


def figures(
    design: LinearDesign, points: list[OperatingPoint], moves: Array, stack: Covariances, at: Array
) -> Figures:
    """Of every move weight with every filter, from their responses at the frequencies `at`."""
    return Figures(*np.stack([_figures(design, p, moves, stack, at) for p in points], axis=1))


def _figures(
    design: LinearDesign, point: OperatingPoint, moves: Array, stack: Covariances, at: Array
) -> Array:
    laws, filters = design.regulators(point, moves), point.filters(stack)
    loops = Loops(point.plant, laws, filters, at)
    complementary = largest_gain(loops.complementary)
    peak = np.maximum(largest_gain(loops.sensitivity), complementary).max(axis=0)
    lag = np.minimum(2, _LATE * (point.plant.dead_time + 0.5) * at)
    late = (lag[:, None, None] * complementary).max(axis=0)

    # Under feedback an input mostly rests, so its extremes say more of its range than its scale.
    covered = design.model.u_range
    room = max(1.0, ((covered.high - covered.low) / covered.scale).min() / 12**0.5)
    weight = np.sqrt(design.weights[0])[:, None]
    plant = (weight * loops.plant)[:, None, None]
    of_load, feedforward = times(plant, loops.sensitivity), loops.reference_to_input[:, :, None]
    # An error in the gain turns the feedforward into a load, which a slow filter is late to find.
    setpoint = _GAIN_ERROR * _step_error(times(of_load, feedforward), at)
    setpoint += _step_error(times(plant, feedforward), at)
    effort = _norm(feedforward, at).max(axis=-1) / room + 0 * peak

    wander = loops.inverse_denominator * np.sqrt(point.equation)
    sensor = np.broadcast_to(np.diag(np.sqrt(point.sensor)), wander.shape)
    of_noise = times(loops.noise_to_input, np.concatenate([sensor, wander], -1)[:, None, None])
    moved = 2 * np.sin(at / 2)[:, None, None, None, None] * of_noise
    restless = _norm(moved, at).max(axis=-1) / room
    # Between the steps, the disturbances that the recording had keep the outputs moving.
    left = (weight * wander)[:, None, None] - times(plant, of_noise[..., len(weight) :])
    setpoint += _DWELL * np.linalg.norm(_norm(left, at), axis=-1)

    found = np.array([peak, late, _step_error(of_load, at), setpoint, effort, restless])
    return np.where(np.outer(laws.radius <= MARGINAL, filters.radius < 1), found, np.nan)


def _norm(response: Response, at: Array) -> Array:
    """The root of each row's summed squared impulse response, by Parseval's theorem."""
    power = (response.real**2 + response.imag**2).sum(axis=-1)
    return np.sqrt(np.trapezoid(power, at, axis=0) / np.pi)


def _step_error(response: Response, at: Array) -> Array:
    """The peak of the spectrum of what a step leaves until the loop has settled.

    That is the summed error if the response does not swing, and more if it does.
    """
    passing = response[1:] - response[0].real
    size = np.sqrt((passing.real**2 + passing.imag**2).sum(axis=(-2, -1)))
    return (size / (2 * np.sin(at[1:, None, None] / 2))).max(axis=0)
