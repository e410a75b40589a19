"""How long to record."""

from typing import NamedTuple

from rtmatch.limits import MAX_RECORDING_SAMPLES
from rtmatch.model.structure import samples_needed

# Noise has to average out, and the search for terms holds a part of the recording back.
_NOISE_FACTOR = 10
_FEWEST_ADVISED = 1000


class Length(NamedTuple):
    """The fewest samples that can meet the rank condition, and what to take of a real plant."""

    minimum: int
    advised: int


def recording_length(inputs: int, outputs: int, terms: int, lag: int, hold: int) -> Length:
    """An input that changes once in `hold` samples brings news that much more slowly."""
    minimum = samples_needed(inputs, terms, order=outputs * lag, length=1, t_ini=lag)
    advised = max(_FEWEST_ADVISED, _NOISE_FACTOR * hold * minimum)
    return Length(minimum, min(advised, MAX_RECORDING_SAMPLES))
