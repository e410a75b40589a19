"""What is known to work on a plant."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from rtmatch.experiment.excitation import Excitation
from rtmatch.signals import Array


@dataclass(frozen=True, kw_only=True)
class Recipe:
    """How to record a plant, fit it and show it under control."""

    excitation: Excitation
    samples: int = 1000

    terms: tuple[str, ...]
    lag: int
    h: tuple[str, ...] | None = None
    h_inverse: tuple[str, ...] | None = None

    horizon: int = 10
    output_weight: float | tuple[float, ...] = 1.0
    move_weight: float

    # The reference is centre + amplitude * sin(2 pi t / period), with t and period in samples.
    centre: tuple[float, ...] = (0.0,)
    amplitude: tuple[float, ...]
    period: int

    @property
    def fit_keywords(self) -> dict[str, Any]:
        """Keywords for `rtmatch.fit`."""
        keywords: dict[str, Any] = {"terms": list(self.terms), "lag": self.lag}
        if self.h and self.h_inverse:
            keywords |= {"h": list(self.h), "h_inverse": list(self.h_inverse)}
        return keywords

    @property
    def controller_keywords(self) -> dict[str, Any]:
        """Keywords for `rtmatch.Controller`. The limits are the plant's `u_min` and `u_max`."""
        return {
            "horizon": self.horizon,
            "output_weight": self.output_weight,
            "move_weight": self.move_weight,
        }

    def reference(self, samples: int) -> Array:
        """Return (samples, ny) references that the plant can follow within its limits."""
        wave = np.sin(2 * np.pi * np.arange(samples) / self.period)
        return np.array(self.centre) + np.outer(wave, self.amplitude)
