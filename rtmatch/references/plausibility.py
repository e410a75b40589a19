"""References beside the range that a model was recorded in."""

import numpy as np

from rtmatch.errors import RtmatchError
from rtmatch.model.model import Model
from rtmatch.signals import Array

# Distances from the recorded range, in its own widths.
FAR = 1.0
ABSURD = 1e6


def widened_range(model: Model, widths: float) -> tuple[Array, Array]:
    """Return the outputs' recorded range, with so many of its widths added on each side."""
    covered = model.y_range
    margin = widths * np.maximum(covered.high - covered.low, covered.scale)
    return covered.low - margin, covered.high + margin


def refuse_absurd(model: Model, references: Array) -> None:
    """Raise for a reference that can only be a slip."""
    for text in _beyond(model, references, ABSURD, np.ones(model.ny)):
        raise RtmatchError(f"{text}; give a value that the plant can reach")


def far_references(model: Model, references: Array, output_weight: Array) -> list[str]:
    """Return a warning for each weighted output whose reference the model knows nothing about."""
    remedy = "the model may be wrong there, so check the value, or record there first"
    return [f"{text}; {remedy}" for text in _beyond(model, references, FAR, output_weight)]


def _beyond(model: Model, references: Array, widths: float, weights: Array) -> list[str]:
    low, high = widened_range(model, widths)
    excess, covered = np.maximum(low - references, references - high), model.y_range
    return [
        f"the setpoint {references[excess[:, j].argmax(), j]:g} for {name} lies far outside the "
        f"recorded range, {covered.low[j]:.4g} to {covered.high[j]:.4g}"
        for j, name in enumerate(model.names.outputs)
        if weights[j] > 0 and excess[:, j].max() > 0
    ]
