"""The horizon, and the checks on it, from the linearised plant."""

import warnings
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from rtmatch.control.horizon import default_horizon, has_terminal_cost
from rtmatch.control.tuning import LinearDesign
from rtmatch.control.tuning.regulator import MARGINAL, regulators
from rtmatch.errors import RtmatchError, RtmatchWarning
from rtmatch.model.linear import Linear, delays, operating_points
from rtmatch.model.narx import Narx
from rtmatch.signals import Array

_BASE_HORIZON = 14  # beyond the longest delay
_LONGEST_DEFAULT = 300
_RISE_TIMES = 1.5


@dataclass(frozen=True, eq=False)
class Design:
    horizon: int
    deciding: int  # the part of the horizon that decides the first input
    first_scored: NDArray[np.int64]
    sensitivity: Array  # (ny, nu): summed squared response over that part, in scaled units
    terminal: bool  # whether a terminal cost follows the horizon


def design(loop: LinearDesign, horizon: int | None, matching: bool, terminal: bool) -> Design:
    """With `terminal`, a terminal cost follows the horizon wherever the model allows one."""
    dynamics, settings = loop.dynamics, loop.settings
    plants = operating_points(dynamics)
    delay = delays(plants)
    scored = settings.output_weight > 0
    longest = _longest_delay(dynamics.model, delay, scored, horizon)
    shortest = longest + _BASE_HORIZON
    terminal = terminal and not matching and has_terminal_cost(plants, dynamics)
    if matching:
        _warn_of_zeros(plants[0], settings.output_weight)
        horizon = horizon or shortest
        deciding = longest if _decouples(plants, delay, scored) else horizon
    else:
        shortest = max(shortest, round(_RISE_TIMES * _rise_time(plants[0], scored)))
        if horizon and not terminal:
            _warn_if_unstable(loop, horizon)
        if terminal:
            horizon = horizon or default_horizon(plants, settings, dynamics)
        deciding = horizon = horizon or shortest
    with np.errstate(all="ignore"):
        energy = np.nanmax([np.minimum(p.impulse(deciding) ** 2, 1).sum(axis=0) for p in plants], 0)
    first_scored = np.maximum(delay, 1) if matching else np.ones_like(delay)
    return Design(horizon, deciding, first_scored, np.nan_to_num(energy, nan=deciding), terminal)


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


def _warn_if_unstable(loop: LinearDesign, horizon: int) -> None:
    """The filter's modes are stable and apart from the regulator's, so only those are looked at."""
    plant, (output, level, moves) = loop.points[0].plant, loop.weights

    def radius(stages: int) -> float:
        with np.errstate(all="ignore"):
            return float(regulators(plant, output, level, moves[None], stages).radius[0])

    if not plant.without_dead_time().analysable or (growth := radius(horizon)) <= MARGINAL:
        return
    ladder = [horizon]
    while ladder[-1] < _LONGEST_DEFAULT:
        ladder.append(max(round(1.3 * ladder[-1]), ladder[-1] + 1))
    remedy = "leave it out, or weight every output"
    if (best := radius(ladder[-1])) <= MARGINAL:
        # Its slowest mode should die out at least half as fast as under the longest horizon.
        wanted = best**0.5 if best < 2 - MARGINAL else MARGINAL
        remedy = f"use horizon={next(n for n in ladder if radius(n) <= wanted)}, or leave it out"
    _warn(
        f"with horizon {horizon} the loop is unstable near the recording's mean (a mode grows by "
        f"a factor of {growth:.5g} a sample); {remedy}"
    )


def _warn(message: str) -> None:
    warnings.warn(message, RtmatchWarning, stacklevel=6)
