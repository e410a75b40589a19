"""Values on a device: their types, and their scaling to the user's units and back."""

import math
import struct
import sys
from collections.abc import Hashable
from dataclasses import dataclass
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from rtmatch.errors import RtmatchError


class RawType(NamedTuple):
    """What a register, a pin or a tag can hold."""

    name: str
    code: str  # as in the struct module
    low: float
    high: float

    @property
    def size(self) -> int:
        return struct.calcsize(">" + self.code)

    @property
    def is_whole(self) -> bool:
        return self.code not in "fd"


def _integer(code: str) -> RawType:
    bits = 8 * struct.calcsize(">" + code)
    if code.isupper():
        return RawType(f"uint{bits}", code, 0, 2**bits - 1)
    return RawType(f"int{bits}", code, -(2 ** (bits - 1)), 2 ** (bits - 1) - 1)


BOOL = RawType("bool", "?", 0, 1)
_FLOAT32_MAX = float(np.finfo(np.float32).max)
TYPES = {
    kind.name: kind
    for kind in (
        BOOL,
        *map(_integer, "bBhHiIqQ"),
        RawType("float32", "f", -_FLOAT32_MAX, _FLOAT32_MAX),
        RawType("float64", "d", -sys.float_info.max, sys.float_info.max),
    )
}
# The names of IEC 61131-3, of OPC UA and of programming languages.
_SYNONYMS = {
    "bool": "boolean bit",
    "int8": "sint sbyte",
    "uint8": "usint byte",
    "int16": "int i16 s16 short",
    "uint16": "uint u16 word ushort",
    "int32": "dint i32 s32",
    "uint32": "udint u32 dword",
    "int64": "lint i64",
    "uint64": "ulint u64",
    "float32": "float real f32 single",
    "float64": "double lreal f64",
}
TYPE_SPELLINGS = TYPES | {
    word: TYPES[name] for name, words in _SYNONYMS.items() for word in words.split()
}


def exact(number: float) -> Fraction:
    """Return the decimal that the user wrote, so that 0.3 is three steps of 0.1."""
    return Fraction(repr(float(number)))


@dataclass(eq=False)
class Point:
    """One value on a device. In the user's units it is raw * scale + offset."""

    name: str
    address: str  # as the user wrote it
    place: Any  # as the driver reads it
    cells: frozenset[Hashable]  # what a write changes
    type: RawType
    scale: Fraction = Fraction(1)
    offset: Fraction = Fraction(0)
    missing: float | None = None  # the raw value that stands for a failed reading

    def __str__(self) -> str:
        return f"{self.name} ({self.address})"

    def value(self, raw: float) -> float:
        """Return a reading in the user's units, or NaN."""
        marker = self.missing
        if marker is not None and self.type.code == "f" and abs(marker) <= _FLOAT32_MAX:
            marker = float(np.float32(marker))
        if not math.isfinite(raw) or raw == marker:
            return math.nan
        try:
            return float(Fraction(raw) * self.scale + self.offset)
        except OverflowError:
            return math.nan


@dataclass(eq=False)
class Actuator:
    """An input: where it is written, within which limits, and where it is read back."""

    point: Point
    low: float
    high: float
    safe: float
    read_back: Point | None

    def raw_limits(self) -> tuple[float, float]:
        """Return the extreme raw values within the limits. Refuse limits that do not fit."""
        point, kind = self.point, self.point.type
        for key, limit in (("min", self.low), ("max", self.high)):
            if not kind.low <= self._unscaled(limit) <= kind.high:
                ends = sorted(point.value(end) for end in (kind.low, kind.high))
                raise RtmatchError(
                    f"{key} = {limit:g} does not fit {point}, which as {kind.name} holds "
                    f"{ends[0]:.10g} to {ends[1]:.10g}; correct {key}, type, scale or offset"
                )
        first, last = sorted(map(self._unscaled, (self.low, self.high)))
        lowest: float = math.ceil(first) if kind.is_whole else self._within(first, math.inf)
        highest: float = math.floor(last) if kind.is_whole else self._within(last, -math.inf)
        if lowest >= highest:
            raise RtmatchError(
                f"{point} is {kind.name}, and has no two values from min = {self.low:g} to "
                f"max = {self.high:g}; correct its type or scale"
            )
        return lowest, highest

    def raw(self, u: float) -> float:
        """Return the raw value nearest to `u`. Rounding never crosses a limit."""
        lowest, highest = self.raw_limits()
        nearest = min(max(self._unscaled(u), Fraction(lowest)), Fraction(highest))
        if self.point.type.is_whole:
            return round(nearest)
        single = self.point.type.code == "f"
        return float(np.float32(float(nearest))) if single else float(nearest)

    def _within(self, limit: Fraction, inwards: float) -> float:
        """Return the float nearest to a raw limit, or its neighbour if that one lies outside."""
        as_raw = np.dtype(self.point.type.code).type
        nearest = as_raw(float(limit))
        if not self.low <= self.point.value(float(nearest)) <= self.high:
            nearest = np.nextafter(nearest, as_raw(inwards))
        return float(nearest)

    def _unscaled(self, value: float) -> Fraction:
        return (exact(value) - self.point.offset) / self.point.scale
