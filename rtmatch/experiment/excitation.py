"""Input signals that make a plant show its dynamics."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from rtmatch.errors import RtmatchError
from rtmatch.limits import MAX_RECORDING_SAMPLES
from rtmatch.signals import Array, as_count, per_channel

# One channel within [0, 1], from (samples, hold, generator).
Shape = Callable[[int, int, np.random.Generator], Array]


def _steps(samples: int, hold: int, generator: np.random.Generator) -> Array:
    """Uniform levels. Their lengths vary around `hold`, or the spectrum would have holes."""
    lengths = generator.integers(1, 2 * hold, size=samples)
    index = np.searchsorted(np.cumsum(lengths), np.arange(samples), side="right")
    return generator.random(samples)[index]


def _prbs(samples: int, hold: int, generator: np.random.Generator) -> Array:
    """A stretch of a maximum-length sequence, with each bit held for `hold` samples."""
    from scipy.signal import max_len_seq

    bits = -(-samples // hold)
    # Channels are shifts of one sequence. A long register makes it unlikely that they overlap.
    state = generator.integers(0, 2, size=32)
    state[0] = 1
    sequence, _ = max_len_seq(len(state), state=state, length=bits)
    return np.repeat(sequence, hold)[:samples].astype(float)


def _multisine(samples: int, hold: int, generator: np.random.Generator) -> Array:
    """One period of equal sines with random phases, up to 1 / `hold` of the Nyquist frequency."""
    period = max(samples, 4)
    lines = max(1, (period - 1) // (2 * hold))
    spectrum = np.zeros(period // 2 + 1, dtype=complex)
    spectrum[1 : lines + 1] = np.exp(2j * np.pi * generator.random(lines))
    wave = np.fft.irfft(spectrum, period)
    return 0.5 + 0.5 * wave[:samples] / np.abs(wave).max()


SHAPES: dict[str, Shape] = {"steps": _steps, "prbs": _prbs, "multisine": _multisine}


@dataclass(frozen=True)
class Excitation:
    """A random signal between `low` and `high` that changes about every `hold` samples."""

    low: ArrayLike
    high: ArrayLike
    shape: str = "steps"
    hold: int = 1

    def rows(self, samples: int, channels: int, seed: int = 0) -> Array:
        """Return (samples, channels) inputs, with independent channels."""
        if self.shape not in SHAPES:
            raise RtmatchError(f"there is no signal {self.shape!r}; pass {', '.join(SHAPES)}")
        samples = as_count(samples, "samples", 1, MAX_RECORDING_SAMPLES)
        hold = as_count(self.hold, "hold", 1, MAX_RECORDING_SAMPLES)
        low = per_channel(self.low, "the lowest input", channels)
        high = per_channel(self.high, "the highest input", channels)
        if not (np.isfinite(low) & np.isfinite(high) & (low <= high)).all():
            raise RtmatchError(
                f"cannot excite from {low.tolist()} to {high.tolist()}; "
                "pass finite input limits, the lower below the upper"
            )
        generator = np.random.default_rng(as_count(seed, "seed", 0, 2**63))
        unit = np.column_stack([SHAPES[self.shape](samples, hold, generator) for _ in low])
        return np.clip(low * (1 - unit) + high * unit, low, high)
