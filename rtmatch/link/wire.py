"""Frames to values and back (docs/wire-format.md). A decoder returns None for a bad frame."""

import math
import struct
from collections.abc import Sequence
from dataclasses import dataclass
from secrets import randbelow
from typing import NamedTuple

import numpy as np

from rtmatch.errors import LinkError
from rtmatch.kernels.link import frames
from rtmatch.limits import MAX_CHANNELS
from rtmatch.signals import Array

# A sample time taken from a log's jittery clock is only this good.
SAMPLE_TIME_TOLERANCE = 0.01

_HEADER = struct.Struct("<4sHHqqq")
_DESCRIPTION = struct.Struct("<4q2d")
HEADER_BYTES = _HEADER.size
# No frame is longer: a sample has three signals, and a description three rows of inputs.
MAX_FRAME_BYTES = (frames.SAMPLE_WORDS + 3 * MAX_CHANNELS) * frames.WORD


class Header(NamedTuple):
    """The first 32 bytes of every frame, after the magic."""

    version: int
    kind: int
    plant_id: int
    controller_id: int
    sequence: int


@dataclass(frozen=True, eq=False)
class Description:
    """What a plant says of itself. `period` is a sample's wall-clock time, or 0 in lockstep."""

    n_inputs: int
    n_outputs: int
    n_scheduling: int
    sample_time: float
    period: float
    u_min: Array
    u_max: Array
    safe_input: Array

    @property
    def sizes(self) -> tuple[int, int, int]:
        """The numbers of inputs, outputs and scheduling signals."""
        return self.n_inputs, self.n_outputs, self.n_scheduling

    def require(self, sizes: Sequence[int], sample_time: float | None, owner: str) -> None:
        """Refuse a plant whose sizes or sample time are not those of `owner`."""
        nouns = ("inputs", "outputs", "scheduling signals")
        differences = [
            f"{noun}: the plant has {theirs}, {owner} has {ours}"
            for noun, theirs, ours in zip(nouns, self.sizes, sizes, strict=True)
            if theirs != ours
        ]
        if sample_time and abs(self.sample_time / sample_time - 1) > SAMPLE_TIME_TOLERANCE:
            differences.append(
                f"sample time: the plant has {self.sample_time:g} s, {owner} has {sample_time:g} s"
            )
        if differences:
            raise LinkError(
                f"the plant is refused ({'; '.join(differences)}); "
                "connect to the plant that was recorded, or record and fit this one"
            )


class Sample(NamedTuple):
    """One sample of a plant. A reading that failed is NaN in `y` or `p`."""

    sequence: int
    y: Array
    applied: Array  # the input that the plant really had from the previous sample up to this one
    p: Array
    misses: int  # how many samples in a row, up to the previous one, got no input in time
    age: int  # for how many samples `applied` has been in force
    round_trip: float  # seconds from sending the previous sample to having its input; 0 if none
    lateness: float  # seconds by which this sample was taken after its time


def new_id() -> int:
    """Return the id of one life of a plant or a controller. Zero stands for unknown."""
    return 1 + randbelow(2**63 - 1)


def encode_header(kind: int, plant_id: int, controller_id: int, sequence: int) -> bytes:
    """Return a header, which for a hello, a watch or a release is the whole frame."""
    return _HEADER.pack(frames.MAGIC, frames.VERSION, kind, plant_id, controller_id, sequence)


def decode_header(frame: bytes) -> Header | None:
    """Return the header of a frame of any version."""
    if len(frame) < HEADER_BYTES or not frame.startswith(frames.MAGIC):
        return None
    return Header(*_HEADER.unpack_from(frame)[1:])


def encode_description(claim: int, plant: Description) -> bytes:
    """Return what follows the header in a description."""
    limits = np.concatenate([plant.u_min, plant.u_max, plant.safe_input]).astype("<f8")
    return _DESCRIPTION.pack(claim, *plant.sizes, plant.sample_time, plant.period) + bytes(limits)


def decode_description(frame: bytes) -> tuple[int, Description] | None:
    """Return the state of the claim, and the plant."""
    start = HEADER_BYTES + _DESCRIPTION.size
    if len(frame) < start:
        return None
    claim, nu, ny, n_p, sample_time, period = _DESCRIPTION.unpack_from(frame, HEADER_BYTES)
    if not (
        claim in (frames.OFFERED, frames.GRANTED, frames.BUSY, frames.WATCHED)
        and min(nu - 1, ny - 1, n_p) >= 0
        and max(nu, ny, n_p) <= MAX_CHANNELS
        and 0 < sample_time < math.inf
        and 0 <= period < math.inf
        and len(frame) == start + 3 * nu * frames.WORD
    ):
        return None
    low, high, safe = np.frombuffer(frame, "<f8", offset=start).astype(float).reshape(3, nu)
    if not (np.isfinite(safe) & (low <= safe) & (safe <= high)).all():
        return None
    return claim, Description(nu, ny, n_p, sample_time, period, low, high, safe)


class Codec:
    """What follows the header in the samples and inputs of a plant of given sizes."""

    def __init__(self, n_inputs: int, n_outputs: int, n_scheduling: int) -> None:
        self._splits = (n_outputs, n_outputs + n_inputs)
        self._sample = struct.Struct(f"<2q2Q{2 + n_outputs + n_inputs + n_scheduling}d")
        self._input = struct.Struct(f"<{n_inputs}d")

    def encode_sample(
        self,
        y: Sequence[float],
        applied: Sequence[float],
        p: Sequence[float],
        misses: int,
        age: int,
        round_trip: float,
        lateness: float,
    ) -> bytes:
        """Encode a sample. A non-finite reading travels as a zero that is marked missing."""
        y, missing_y = _mark_missing(y)
        p, missing_p = _mark_missing(p)
        return self._sample.pack(
            misses, age, missing_y, missing_p, round_trip, lateness, *y, *applied, *p
        )

    def decode_sample(self, frame: bytes, sequence: int) -> Sample | None:
        """Decode a whole frame, whose header holds `sequence`."""
        if len(frame) != HEADER_BYTES + self._sample.size:
            return None
        misses, age, missing_y, missing_p, *reals = self._sample.unpack_from(frame, HEADER_BYTES)
        if min(sequence, misses, age) < 0 or sequence > frames.MAX_SEQUENCE:
            return None
        if not all(map(math.isfinite, reals)):
            return None
        round_trip, lateness, *signals = reals
        first, second = self._splits
        y = _restore_missing(signals[:first], missing_y)
        p = _restore_missing(signals[second:], missing_p)
        applied = np.array(signals[first:second])
        return Sample(sequence, y, applied, p, misses, age, round_trip, lateness)

    def encode_input(self, u: Sequence[float]) -> bytes:
        """Encode an input."""
        return self._input.pack(*u)

    def decode_input(self, frame: bytes) -> tuple[float, ...] | None:
        """Decode a whole frame."""
        if len(frame) != HEADER_BYTES + self._input.size:
            return None
        u = self._input.unpack_from(frame, HEADER_BYTES)
        return u if all(map(math.isfinite, u)) else None


def _mark_missing(values: Sequence[float]) -> tuple[Sequence[float], int]:
    if all(map(math.isfinite, values)):
        return values, 0
    mask = sum(1 << channel for channel, value in enumerate(values) if not math.isfinite(value))
    return [value if math.isfinite(value) else 0.0 for value in values], mask


def _restore_missing(values: list[float], mask: int) -> Array:
    return np.array([math.nan if mask >> i & 1 else value for i, value in enumerate(values)])
