"""References from text: numbers, steps, a sine or a file, for all outputs or for each."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from rtmatch.errors import RtmatchError
from rtmatch.logs.names import did_you_mean, shorten
from rtmatch.references.profile import read_profile
from rtmatch.signals import Array

_SINE_SETTINGS = ("amplitude", "frequency", "offset", "phase")
_SETTLING_SAMPLES = 200


@dataclass(frozen=True)
class Reference:
    """A value for every sample from 0 on. One that ends holds its last row."""

    at: Callable[[NDArray[np.int64]], Array]  # sample numbers (n,) -> rows (n, channels)
    length: int | None = None  # None if endless
    span: int = _SETTLING_SAMPLES  # samples enough to show its shape
    files: tuple[Path, ...] = ()

    def rows(self, count: int, start: int = 0) -> Array:
        """Return `count` rows from sample `start` on."""
        return np.ascontiguousarray(self.at(np.arange(start, start + count)))


def parse_reference(
    text: str, ny: int, sample_time: float | None, *, names: Sequence[str] = ()
) -> Reference:
    """Read `0.5`, `50,40`, `steps:0,1@2`, `sine:0.5,2`, `FILE` or `FILE:COLUMNS`.

    Semicolons part one of these for each output. `names` picks columns of a file that has more.
    """
    pieces = [text] if _is_file(text) else text.split(";")
    if len(pieces) == 1:
        return _parse_piece(text.strip(), ny, sample_time, names)
    if len(pieces) != ny:
        raise RtmatchError(f"{text!r} has {len(pieces)} parts; give one, or one a channel ({ny})")
    parts = [
        _parse_piece(piece.strip(), 1, sample_time, names[index : index + 1])
        for index, piece in enumerate(pieces)
    ]
    length = max((part.length for part in parts if part.length), default=None)
    return Reference(
        lambda samples: np.hstack([part.at(samples) for part in parts]),
        length,
        length or max(part.span for part in parts),
        tuple(file for part in parts for file in part.files),
    )


def _is_file(text: str) -> bool:
    try:
        return Path(text).is_file()
    except OSError:  # too long for a name
        return False


def _parse_piece(text: str, ny: int, sample_time: float | None, names: Sequence[str]) -> Reference:
    kind, _, settings = text.partition(":")
    if shape := {"steps": _steps, "sine": _sine}.get(kind.strip().lower()):
        if sample_time is None:
            raise RtmatchError(
                f"{text!r} counts in seconds, and the sample time is unknown; pass --sample-time"
            )
        return shape(settings, ny, sample_time)
    try:
        values = [float(word) for word in text.split(",")]
    except ValueError:
        return _file(text, ny, sample_time, names)
    if len(values) not in (1, ny) or not np.isfinite(values).all():
        raise RtmatchError(
            f"{text!r} must be one finite number, or one a channel ({ny}); "
            "write decimals with a point"
        )
    return Reference(_held([0], np.broadcast_to(values, (1, ny))))


def _held(starts: Sequence[float] | Array, levels: Array) -> Callable[[NDArray[np.int64]], Array]:
    """Hold each level from the first sample at or after its start, which counts in samples."""
    firsts = np.ceil(np.asarray(starts) - 1e-6)
    return lambda samples: levels[np.maximum(np.searchsorted(firsts, samples, "right") - 1, 0)]


def _number(word: str, form: str) -> float:
    try:
        value = float(word)
    except ValueError:
        value = math.nan
    if not abs(value) < 1e100:
        raise RtmatchError(f"{word.strip()!r} is not a usable number; write {form}")
    return value


def _steps(settings: str, ny: int, sample_time: float) -> Reference:
    form = "steps:FIRST,VALUE@SECONDS,... with rising times, such as steps:0,1@2,0.5@4"
    steps = [word.partition("@") for word in settings.split(",")]
    levels = np.array([[_number(level, form)] * ny for level, _, _ in steps])
    starts = np.array([_number(time or "0", form) for _, _, time in steps]) / sample_time
    if starts[0] != 0 or (np.diff(starts) <= 0).any():
        raise RtmatchError(f"the times of steps:{settings} must rise from 0; write {form}")
    dwell = np.diff(starts).max() if len(starts) > 1 else _SETTLING_SAMPLES
    return Reference(_held(starts, levels), span=max(round(starts[-1] + dwell), 2))


def _sine(settings: str, ny: int, sample_time: float) -> Reference:
    form = "sine:AMPLITUDE,HERTZ[,OFFSET[,DEGREES]] or sine:amplitude=0.5,frequency=2"
    given: dict[str, float] = {}
    for position, word in enumerate(settings.split(",")):
        key, _, value = word.rpartition("=")
        key = key.strip().lower() or _SINE_SETTINGS[min(position, len(_SINE_SETTINGS) - 1)]
        if key not in _SINE_SETTINGS:
            raise RtmatchError(f"a sine has no {key!r}{did_you_mean(key, _SINE_SETTINGS)}")
        if key in given:
            raise RtmatchError(f"sine:{settings} gives the {key} twice; write {form}")
        given[key] = _number(value, form)
    if not given.keys() >= {"amplitude", "frequency"}:
        raise RtmatchError(f"a sine needs an amplitude and a frequency; write {form}")
    amplitude, frequency, offset, phase = (given.get(key, 0.0) for key in _SINE_SETTINGS)
    turns = frequency * sample_time
    if not 1e-15 < turns < 0.5:
        raise RtmatchError(
            f"a sine of {frequency:g} Hz cannot be sampled every {sample_time:g} s; "
            f"choose a frequency between 0 and {0.5 / sample_time:g} Hz"
        )

    def at(samples: NDArray[np.int64]) -> Array:
        wave = offset + amplitude * np.sin(2 * np.pi * turns * samples + np.radians(phase))
        return np.repeat(wave[:, None], ny, axis=1)

    return Reference(at, span=round(3 / turns))


def _file(text: str, ny: int, sample_time: float | None, names: Sequence[str]) -> Reference:
    path, _, columns = (text, "", "") if _is_file(text) else text.rpartition(":")
    if not _is_file(path):
        raise RtmatchError(
            f"{shorten(text)} is neither a number nor a file that exists; write 0.5, "
            "steps:0,1@2.5, sine:AMPLITUDE,HERTZ or a file's name"
        )
    starts, levels = read_profile(path, columns, ny, sample_time, names)
    length = int(np.ceil(starts[-1] - 1e-6)) + 1
    return Reference(_held(starts, levels), length, length, (Path(path),))
