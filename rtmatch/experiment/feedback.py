"""An experiment in closed loop: a regulator follows moving setpoints, with dither on its input.

The dither and the setpoints are independent of the noise. Without them the input would follow from
past outputs, and the log would show the regulator in place of the plant.
"""

from collections import Counter
from typing import TYPE_CHECKING, Protocol

import numpy as np

from rtmatch.errors import RtmatchError
from rtmatch.experiment.guards import InputLimits
from rtmatch.experiment.setpoints import Setpoints
from rtmatch.limits import MAX_LAG
from rtmatch.link.wire import Sample
from rtmatch.signals import Array, per_channel

if TYPE_CHECKING:
    from rtmatch.control.controller import Controller

DITHER = "5%"


class Regulator(Protocol):
    """What holds the plant."""

    outputs: list[int]  # those that it cannot do without

    def step(self, sample: Sample, reference: Array, dither: Array, elapsed: int) -> Array:
        """Return the next input, dither included, `elapsed` samples after the last call."""


class ModelRegulator:
    """The controller of an existing model."""

    def __init__(self, controller: "Controller") -> None:
        self.outputs = np.flatnonzero(controller.output_weight).tolist()
        self.statuses: Counter[str] = Counter()
        self._controller = controller
        self._dither = np.zeros(controller.model.nu)

    def step(self, sample: Sample, reference: Array, dither: Array, elapsed: int) -> Array:
        controller, p = self._controller, sample.p if len(sample.p) else None
        for _ in range(min(elapsed - 1, MAX_LAG)):  # lost samples
            controller.step(np.full(len(sample.y), np.nan), reference, p, sample.applied)
        u = controller.step(sample.y, reference, p, sample.applied)
        self.statuses[str(controller.status)] += 1
        # The controller moves on from the applied input, which has the last dither in it. Adding
        # the whole dither again would make a random walk of it.
        change, self._dither = dither - self._dither, dither
        return u + change


class Feedback:
    """Leads a regulator from the first measurement along the setpoints."""

    def __init__(self, regulator: Regulator, setpoints: Setpoints) -> None:
        self.regulator, self.setpoints = regulator, setpoints
        self._reference = np.full(setpoints.levels.shape[1], np.nan)

    def input(self, number: int, sample: Sample, dither: Array, elapsed: int) -> Array:
        """Return the input for the experiment's sample `number`."""
        reference = np.where(np.isfinite(self._reference), self._reference, sample.y)
        level = self.setpoints.levels[number]
        step = np.where(np.isnan(level), 0.0, self.setpoints.gain * (level - reference))
        self._reference = reference + step
        return self.regulator.step(sample, self._reference, dither, elapsed)


def dither_amplitude(words: tuple[str, ...], limits: InputLimits) -> Array:
    """Return each input's amplitude, from numbers or from percentages of its range."""
    span = limits.high - limits.low
    try:
        numbers = [float(word.strip().removesuffix("%")) for word in words]
    except ValueError:
        raise RtmatchError(
            f"--dither {','.join(words)} is not understood; write an amplitude in the input's "
            "units, or a share of its range such as 5%"
        ) from None
    amplitude = per_channel(numbers, "--dither", len(span))
    amplitude *= np.where([word.strip().endswith("%") for word in words], span / 100, 1.0)
    if not ((amplitude >= 0) & (amplitude <= span)).all():
        raise RtmatchError(
            f"--dither is {amplitude.tolist()}; choose from 0 to the input's range, {span.tolist()}"
        )
    return amplitude
