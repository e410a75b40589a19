"""The horizon, and the checks on it, from the linearised plant."""

import warnings
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from rtmatch.control.horizon import default_horizon, has_terminal_cost
from rtmatch.control.linear_loop import Behaviour, LinearLoop, Weights
from rtmatch.control.settings import Settings
from rtmatch.errors import RtmatchError, RtmatchWarning
from rtmatch.model.dynamics import Dynamics
from rtmatch.model.linear import Linear, delays, operating_points
from rtmatch.model.narx import Narx
from rtmatch.signals import Array

_BASE_HORIZON = 14  # beyond the longest delay
_LONGEST_DEFAULT = 300
_NEAR_BEST = 1.2  # a horizon will do if a setpoint step costs at most this times the best
_MARGINAL = 1e-6
_RISE_TIMES = 1.5


@dataclass(frozen=True, eq=False)
class Design:
    settings: Settings
    horizon: int
    window: int  # the part of the horizon that decides the first input
    first_scored: NDArray[np.int64]
    sensitivity: Array  # (ny, nu): summed squared response over the window, in scaled units
    terminal: bool  # whether a terminal cost follows the horizon


def design(
    dynamics: Dynamics, settings: Settings, horizon: int | None, matching: bool, terminal: bool
) -> Design:
    """With `terminal`, a terminal cost follows the horizon wherever the model allows one."""
    plants = operating_points(dynamics)
    delay = delays(plants)
    scored = settings.output_weight > 0
    longest = _longest_delay(dynamics.model, delay, scored, horizon)
    shortest = longest + _BASE_HORIZON
    terminal = terminal and not matching and has_terminal_cost(plants, dynamics)
    if matching:
        _warn_of_zeros(plants[0], settings.output_weight)
        horizon = horizon or shortest
        window = longest if _decouples(plants, delay, scored) else horizon
    else:
        analysis = _Analysis(dynamics, plants)
        shortest = max(shortest, round(_RISE_TIMES * _rise_time(plants[0], scored)))
        if horizon and not terminal:
            analysis.check_horizon(settings, horizon)
        if terminal:
            horizon = horizon or default_horizon(plants, settings, dynamics)
        window = horizon = horizon or shortest
    with np.errstate(all="ignore"):
        energy = np.nanmax([np.minimum(p.impulse(window) ** 2, 1).sum(axis=0) for p in plants], 0)
    first_scored = np.maximum(delay, 1) if matching else np.ones_like(delay)
    return Design(
        settings, horizon, window, first_scored, np.nan_to_num(energy, nan=window), terminal
    )


def _longest_delay(
    model: Narx, delay: NDArray[np.int64], scored: NDArray[np.bool_], horizon: int | None
) -> int:
    if not delay.any():
        raise RtmatchError(
            "in this model no input acts on any output, so there is nothing to control with; "
            "check the input columns, record with a larger excitation, or fit with a longer lag"
        )
    longest = int(delay[scored].max(initial=delay[delay > 0].min()))
    if horizon and horizon < longest:
        name = model.names.outputs[int(np.argmax(delay == longest))]
        raise RtmatchError(
            f"horizon {horizon} is too short: an input takes {longest} samples to reach {name}; "
            f"pass a horizon above {longest}, or leave it out"
        )
    return longest


def _rise_time(plant: Linear, scored: NDArray[np.bool_]) -> int:
    """Samples until inputs of their usual size have moved every output by its own usual size.

    With a shorter horizon, an input on its limit would start to brake too late.
    """
    samples = round(_LONGEST_DEFAULT / _RISE_TIMES)
    with np.errstate(all="ignore"):
        moved = np.nan_to_num(np.abs(plant.impulse(samples).cumsum(axis=0)).sum(axis=2), nan=1)
    risen = moved >= np.minimum(1.0, 0.5 * moved.max(axis=0))
    return int(risen.argmax(axis=0)[scored].max(initial=0))


def _decouples(plants: list[Linear], delay: NDArray[np.int64], scored: NDArray[np.bool_]) -> bool:
    """Whether one input sample sets every output at its own delay, so later ones add nothing."""
    outputs = np.flatnonzero(scored)
    if not outputs.size or not delay[outputs].all():
        return False
    for plant in plants:
        first = plant.impulse(int(delay.max()))[delay[outputs] - 1, outputs]
        norms = np.linalg.norm(first, axis=1, keepdims=True)
        if norms.all() and np.linalg.matrix_rank(first / norms, 1e-7) == len(outputs):
            return True
    return False


def _warn_of_zeros(plant: Linear, weights: Array) -> None:
    if zero := plant.risky_zero(weights):
        _warn(
            f"the plant has a zero of magnitude {zero:.3g}, near or outside the "
            'unit circle; matching cancels it, so the input will ring or grow. Use mode="track"'
        )


def _warn(message: str) -> None:
    warnings.warn(message, RtmatchWarning, stacklevel=6)


class _Analysis:
    def __init__(self, dynamics: Dynamics, plants: list[Linear]) -> None:
        self._model = dynamics.model
        # Where the inputs have almost no grip, no horizon or weight would help.
        grip = [float(np.abs(plant.b).max()) for plant in plants]
        small = plants[0].analysable
        self._plants = [
            p for p, g in zip(plants, grip, strict=True) if small and g > max(grip) / 10
        ]

    def sufficient_horizon(self, settings: Settings, shortest: int) -> int:
        ladder = [shortest]
        while ladder[-1] < _LONGEST_DEFAULT:
            ladder.append(round(1.3 * ladder[-1]))
        needed = shortest
        for loop in self._loops(settings):
            best = loop.behaviour(ladder[-1])
            enough = (n for n in ladder if _as_good(loop.behaviour(n), best))
            needed = max(needed, next(enough) if best.radius <= 1 + _MARGINAL else 0)
        return needed

    def check_horizon(self, settings: Settings, horizon: int) -> None:
        for loop in self._loops(settings)[:1]:
            radius = loop.behaviour(horizon).radius
            if radius <= 1 + _MARGINAL:
                return
            enough = self.sufficient_horizon(settings, horizon)
            helps = loop.behaviour(enough).radius <= 1 + _MARGINAL
            _warn(
                f"with horizon {horizon} the loop is unstable near the recording's mean (a mode "
                f"grows by a factor of {radius:.5g} a sample); "
                + (f"use horizon={enough}, or leave it out" if helps else "weight every output")
            )

    def _loops(self, settings: Settings) -> list[LinearLoop]:
        u_scale, y_scale = self._model.u_range.scale, self._model.y_range.scale
        output = settings.output_weight * y_scale**2
        level = output.max() or 1.0
        moves, inputs = (
            w * u_scale**2 / level for w in (settings.move_weight, settings.input_weight)
        )
        weights = Weights(output / level, moves, inputs)
        return [LinearLoop(plant, weights, self._model.noise / y_scale) for plant in self._plants]


def _as_good(loop: Behaviour, best: Behaviour) -> bool:
    return loop.radius <= 1 + _MARGINAL and not loop.cost > _NEAR_BEST * abs(best.cost)
