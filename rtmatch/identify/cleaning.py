"""What `fit` does to a recording first: leave out wild readings, and unwrap angles.

Neither test needs a model, so neither is misled by a poor one.
"""

import math
import re
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rtmatch.errors import RtmatchError, RtmatchWarning
from rtmatch.limits import MAX_LAG
from rtmatch.logs.angles import TURNS, is_within, turn_of
from rtmatch.logs.wild import REACH, wild_readings
from rtmatch.model.recording import Recording, blocks
from rtmatch.signals import Array

Angles = str | Iterable[str] | Mapping[str, float | str | None] | None

_BLOCK = 16_384  # samples judged together, so that memory does not grow with the recording


class WildReadingsWarning(RtmatchWarning):
    """Holds (recording, row, value) triples, so that a caller can name a file's own lines."""

    def __init__(self, output: str, readings: list[tuple[int, int, float]], several: bool) -> None:
        super().__init__(output, readings, several)
        self.output, self.readings, self.several = output, readings, several

    def worded(self, place: Callable[[int, int], str]) -> str:
        """Return the message, with `place(recording, row)` saying where each reading is."""
        shown = [f"{value:g} at {place(index, row)}" for index, row, value in self.readings[:10]]
        more = ", ..." if len(self.readings) > len(shown) else ""
        return (
            f"left out {len(self.readings)} wild reading(s) of {self.output}: "
            f"{', '.join(shown)}{more}; check the sensor and its wiring"
        )

    def __str__(self) -> str:
        return self.worded(lambda n, row: f"row {row}" + f" of recording {n + 1}" * self.several)


def clean(
    recordings: list[Recording], outputs: Sequence[str], angles: Angles = "auto"
) -> tuple[list[Recording], tuple[float, ...]]:
    """Return the recordings to fit and the value of `Model.angles`. Warn of every change."""
    if isinstance(angles, str) and angles == "auto":
        turns = [full_turn(recordings, output) for output in range(len(outputs))]
        for name, turn in zip(outputs, turns, strict=True):
            if turn:
                warnings.warn(
                    f"{name} wraps round at {turn:.10g}, so it is unwrapped and marked as an "
                    "angle; if it is not one, pass --angles none (in Python, angles=None)",
                    RtmatchWarning,
                    stacklevel=3,
                )
    else:
        turns = _marked_turns(recordings, outputs, angles)
    wild = [[_wild_rows(one, *angle) for angle in enumerate(turns)] for one in recordings]
    several = any(recording.origin[0] for recording in recordings)
    for output, name in enumerate(outputs):
        readings = [
            (one.origin[0], one.origin[1] + row, float(one.y[row, output]))
            for one, rows in zip(recordings, wild, strict=True)
            for row in rows[output]
        ]
        if readings:
            warnings.warn(WildReadingsWarning(name, readings, several), stacklevel=3)
    kept = list(map(_without, recordings, wild))
    return unwrapped(kept, turns), tuple(turns) if any(turns) else ()


def _without(recording: Recording, wild: list[list[int]]) -> Recording:
    if not any(wild):
        return recording
    mask = np.zeros(recording.y.shape, dtype=bool)
    for output, rows in enumerate(wild):
        mask[rows, output] = True
    return recording.without(mask).trimmed()


def _known(recording: Recording, output: int) -> NDArray[np.intp]:
    if recording.missing is None:
        return np.arange(len(recording))
    return np.flatnonzero(~recording.missing[:, output])


def _readings(recordings: Sequence[Recording], output: int) -> Iterator[Array]:
    for block in blocks(recordings, 0, _BLOCK):
        if len(known := _known(block, output)):
            yield block.y[known, output]


def _wild_rows(recording: Recording, output: int, turn: float) -> list[int]:
    found: list[int] = []
    length = math.ceil(len(recording) / math.ceil(len(recording) / _BLOCK))
    for start in range(0, len(recording), length):
        first = max(start - 2 * REACH, 0)
        block = recording[first : start + length + 2 * REACH]
        known = _known(block, output)
        rows = known[wild_readings(block.y[known, output], turn)]
        if len(rows) and not _follow_the_inputs(rows, block):
            found += [row for row in (first + rows).tolist() if start <= row < start + length]
    return found


def _follow_the_inputs(spikes: NDArray[np.intp], recording: Recording) -> bool:
    """A fast plant answers its input's rare moves with spikes, each after the same delay."""
    rows = spikes[np.diff(spikes, prepend=-2) > 1]
    # A few spikes would match some long delay by chance.
    delays = np.arange(min(MAX_LAG, REACH * len(rows) ** 2) + 1)
    for signal in (*recording.u.T, *recording.p.T):
        moves = np.abs(np.diff(signal, prepend=signal[0]))
        if moves.any():
            moves /= moves.max()
            for power in (1, 4):  # the higher serves a plant that only large moves stir
                causes = moves**power - np.mean(moves**power)
                matches = max(causes[rows[rows >= delay] - delay].sum() for delay in delays)
                chance = 2 / math.sqrt(len(rows)) * (power > 1)
                if matches > max(0.45, chance) * np.linalg.norm(causes) * math.sqrt(len(rows)):
                    return True
    return False


def full_turn(recordings: Sequence[Recording], output: int) -> float:
    """Return the period at which an output wraps round, or 0 if it does not."""
    turn = next(filter(None, map(turn_of, _readings(recordings, output))), 0.0)
    return turn if turn and is_within(_readings(recordings, output), turn) else 0.0


def unwrapped(recordings: list[Recording], turns: Sequence[float]) -> list[Recording]:
    """Make each angle continuous, and bring later recordings to the first one's lap."""
    wrapping = {
        output: turn
        for output, turn in enumerate(turns)
        if turn and is_within(_readings(recordings, output), turn)
    }
    if not wrapping:
        return recordings
    result: list[Recording] = []
    for one in recordings:
        y = one.y.copy()
        for output, turn in wrapping.items():
            known = _known(one, output)
            angle = np.unwrap(y[known, output], period=turn)
            if result:
                angle -= turn * np.round((angle.mean() - result[0].y[:, output].mean()) / turn)
            y[known, output] = angle
        whole = replace(one, y=y)
        result.append(whole if one.missing is None else whole.without(one.missing))
    return result


def _marked_turns(
    recordings: Sequence[Recording], outputs: Sequence[str], angles: Any
) -> list[float]:
    if not isinstance(angles, Mapping):
        listed = isinstance(angles, Iterable) and not isinstance(angles, str)
        angles = {str(name): None for name in (angles if listed else [angles]) if name is not None}
    numbered = {f"y{index + 1}": index for index in range(len(outputs))}
    known = numbered | {name: index for index, name in enumerate(outputs)}
    turns = [0.0] * len(outputs)
    for name, given in angles.items():
        if name not in known:
            raise RtmatchError(
                f"angles holds {name!r}, which is no output; choose from {', '.join(outputs)}"
            )
        output = known[name]
        turn = TURNS.get(given, given) if isinstance(given, str) else given
        if turn is None:
            unit = re.search(r"(?:^|_)(deg|rad)(?:rees?|ians?|s)?$", outputs[output].lower())
            turn = full_turn(recordings, output) or (unit and TURNS[unit[1]])
        if isinstance(turn, bool) or not isinstance(turn, Real) or not 0 < float(turn) < np.inf:
            fault = "never wraps in this log" if given is None else f"has a turn of {given!r}"
            raise RtmatchError(
                f"the angle {name} {fault}; give its full turn as deg, rad or a number: "
                f"--angles {name}=deg (in Python, angles={{{name!r}: 360}})"
            )
        turns[output] = float(turn)
    return turns
