"""What keeps an experiment safe: limits on the inputs, and an envelope around the outputs."""

import warnings
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from rtmatch.errors import RtmatchError, RtmatchWarning
from rtmatch.link.wire import Description
from rtmatch.signals import Array, per_channel

MAX_BLIND = 2  # failed readings in a row of a guarded output that an experiment goes on through


class InputLimits:
    """The range to excite: the user's, within the plant's."""

    def __init__(
        self,
        plant: Description,
        u_min: ArrayLike | None = None,
        u_max: ArrayLike | None = None,
        du_max: ArrayLike = np.inf,
    ) -> None:
        low = per_channel(plant.u_min if u_min is None else u_min, "u_min", plant.n_inputs)
        high = per_channel(plant.u_max if u_max is None else u_max, "u_max", plant.n_inputs)
        self.low, self.high = np.maximum(low, plant.u_min), np.minimum(high, plant.u_max)
        accepted = f"the plant accepts {plant.u_min.tolist()} to {plant.u_max.tolist()}"
        if not np.isfinite([self.low, self.high]).all():
            raise RtmatchError(f"{accepted}; say with --u-min and --u-max how far to excite it")
        if (self.low > self.high).any() or (self.low == self.high).all():
            raise RtmatchError(
                f"there is no room to excite from {low.tolist()} to {high.tolist()}; "
                f"{accepted}, so choose --u-min below --u-max within that"
            )
        if (low < self.low).any() or (high > self.high).any():
            warnings.warn(f"{accepted}; the inputs stay within that", RtmatchWarning, stacklevel=2)
        self.rate = per_channel(du_max, "du_max", plant.n_inputs)
        if (self.rate <= 0).any():
            raise RtmatchError(f"du_max is {self.rate.tolist()}; pass changes above 0")

    def nearest(self, wanted: Array, previous: Array) -> Array:
        """Return the admissible input nearest to `wanted`. The range goes before the rate."""
        reachable = np.clip(wanted, previous - self.rate, previous + self.rate)
        return np.clip(reachable, self.low, self.high)


class Envelope:
    """The outputs' range, outside which an experiment stops."""

    def __init__(
        self, names: Sequence[str], y_min: ArrayLike = -np.inf, y_max: ArrayLike = np.inf
    ) -> None:
        self._names = names
        self._low = per_channel(y_min, "y_min", len(names))
        self._high = per_channel(y_max, "y_max", len(names))
        if (self._low >= self._high).any():
            raise RtmatchError(
                f"y_min {self._low.tolist()} is not below y_max {self._high.tolist()}; swap them"
            )
        self.guarded = np.isfinite(self._low) | np.isfinite(self._high)
        self._blind = np.zeros(len(names), dtype=int)
        self._needed = self.guarded.copy()
        self._remedy = "narrow the inputs, shorten --hold,"

    def admit_feedback(self, outputs: Sequence[int], setpoints: Array) -> None:
        """Watch a regulator's `outputs` for failed readings too. Refuse setpoints outside."""
        self._needed[list(outputs)] = True
        self._remedy = "check the loop's sign and tuning, narrow --setpoints and --dither,"
        for i in outputs:
            low, high, levels = self._low[i], self._high[i], setpoints[:, i]
            if ((levels <= low) | (levels >= high)).any():
                raise RtmatchError(
                    f"the setpoints of {self._names[i]} go from {levels.min():.4g} to "
                    f"{levels.max():.4g}, and its envelope from {low:g} to {high:g}; choose "
                    "--setpoints well inside that"
                )

    def breach(self, y: Array) -> str | None:
        """Take the newest measurement, and return why the experiment must stop, if it must."""
        self._blind = (self._blind + 1) * (self._needed & ~np.isfinite(y))
        for name, value, low, high, blind in zip(
            self._names, y, self._low, self._high, self._blind, strict=True
        ):
            if value < low or value > high:
                return (
                    f"{name} is {value:.6g}, outside its envelope of {low:g} to {high:g}; "
                    f"{self._remedy} or start the plant nearer the envelope's middle"
                )
            if blind > MAX_BLIND:
                return (
                    f"{name} has had no reading for {blind} samples, so the experiment would go "
                    "on blind; check the sensor"
                )
        return None
