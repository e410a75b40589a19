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
from scipy.ndimage import maximum_filter1d, median_filter

from rtmatch.errors import RtmatchError, RtmatchWarning
from rtmatch.limits import MAX_LAG
from rtmatch.model.recording import Recording, blocks
from rtmatch.signals import Array

Mask = NDArray[np.bool_]
Angles = str | Iterable[str] | Mapping[str, float | str | None] | None

_MARGIN = 4  # how many times a wild reading exceeds all that is ordinary
_REACH = 4  # samples on each side that count as neighbours; also the longest wild run
_FEWEST_SAMPLES = 30  # to tell what is ordinary
_FALSE_ALARMS = 0.01  # expected in a recording, if its noise has a power-law tail
_BLOCK = 16_384  # samples judged together, so that memory does not grow with the recording
_TURNS = {"deg": 360.0, "rad": math.tau}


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
        first = max(start - 2 * _REACH, 0)
        block = recording[first : start + length + 2 * _REACH]
        known = _known(block, output)
        values = block.y[known, output]
        # On the circle, a wrap is no jump.
        views = [wave(math.tau / turn * values) for wave in (np.cos, np.sin)] if turn else [values]
        rows = known[np.any([wild_readings(view) for view in views], axis=0)]
        if len(rows) and not _follow_the_inputs(rows, block):
            found += [row for row in (first + rows).tolist() if start <= row < start + length]
    return found


def wild_readings(values: Array) -> Mask:
    """Mark short runs that leave the signal and come back, by far more than it ever bends.

    Suspects come from a running median. Each is then compared with the signal that is left without
    them, nearby and as a whole, and those that pass as ordinary join it, until none does.
    """
    steps = np.abs(np.diff(values))
    if len(values) < _FEWEST_SAMPLES or not steps.any():
        return np.zeros(len(values), dtype=bool)
    resolution = steps.min(where=steps > 0, initial=np.inf)
    usual = np.maximum(median_filter(steps, 4 * _REACH + 1, mode="mirror"), resolution)
    level = median_filter(values, 2 * _REACH + 1, mode="mirror")
    wild = np.abs(values - level) > _MARGIN * np.append(usual, usual[-1])
    while wild.any():
        rows, good = np.flatnonzero(wild), np.flatnonzero(~wild)
        mended = values.copy()
        mended[rows] = np.interp(rows, good, values[good])
        bends = np.abs(np.diff(np.pad(mended, 1, mode="edge"), 2))
        nearby = maximum_filter1d(bends, 2 * _REACH + 1)[rows]
        least = max(_noise_bound(bends[good] / 2), mended.std() / _MARGIN)
        ordinary = np.abs(values - mended)[rows] <= np.maximum(_MARGIN * nearby, least)
        if not ordinary.any():
            break
        wild[rows[ordinary]] = False
    return wild


def _noise_bound(sizes: Array) -> float:
    """Return a size that the noise will not reach, by extending its tail as a power law."""
    tenth, hundredth = np.quantile(sizes, [0.9, 0.99])
    far_above_all = _MARGIN * float(sizes.max())
    if tenth <= 1e-9 * hundredth:
        return far_above_all
    decades = math.log10(0.01 * len(sizes) / _FALSE_ALARMS)
    return min(float(hundredth * (hundredth / tenth) ** decades), far_above_all)


def _follow_the_inputs(spikes: NDArray[np.intp], recording: Recording) -> bool:
    """A fast plant answers its input's rare moves with spikes, each after the same delay."""
    rows = spikes[np.diff(spikes, prepend=-2) > 1]
    # A few spikes would match some long delay by chance.
    delays = np.arange(min(MAX_LAG, _REACH * len(rows) ** 2) + 1)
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
    """Return the period at which an output wraps round, or 0 if it does not.

    It wraps if it keeps within one turn, and its jumps, less a turn, continue its motion.
    """
    turn = next(filter(None, map(_turn_of, _readings(recordings, output))), 0.0)
    return turn if turn and _is_within(_readings(recordings, output), turn) else 0.0


def _turn_of(values: Array) -> float:
    if len(values) < _FEWEST_SAMPLES:
        return 0.0
    steps = np.diff(values)
    low, high = np.quantile(values, [0.02, 0.98])
    if np.abs(steps).max() <= (high - low) / 2 or len(np.unique(values)) < 5:
        return 0.0
    turns = [*_TURNS.values()]
    if np.array_equal(values, np.round(values)):  # an encoder's counts
        jumps = np.abs(steps - median_filter(steps, 5))[np.abs(steps) > (high - low) / 2]
        jump = max(float(np.median(jumps)), high - low, 200)
        unit = 10 ** max(math.floor(math.log10(jump)) - 1, 2)
        turns += [2.0 ** round(math.log2(jump)), float(unit * round(jump / unit))]
    misfit, turn = min((_misfit(values, steps, turn), turn) for turn in turns)
    return turn if misfit < np.inf else 0.0


def _is_within(parts: Iterable[Array], turn: float) -> bool:
    """Whether all but a few readings lie from 0 to a turn, or within half a turn of 0."""
    inside, count = np.zeros(2), 0
    for values in parts:
        inside += [np.sum(np.abs(values - middle) <= 0.5005 * turn) for middle in (0, turn / 2)]
        count += len(values)
    return bool(inside.max() >= 0.98 * count)


def _misfit(values: Array, steps: Array, turn: float) -> float:
    """Return the typical change of speed across a wrap, or infinity if the jumps are no wraps."""
    laps = np.round(steps / turn)
    if not (np.abs(laps) == 1).any() or not _is_within([values], turn):
        return np.inf
    speed = steps - turn * laps
    if np.median(np.abs(speed[laps != 0])) > turn / 4:
        return np.inf
    changes = np.abs(np.diff(np.pad(speed, 1, mode="reflect")))
    at_wraps = float(np.quantile(np.maximum(changes[1:], changes[:-1])[np.abs(laps) == 1], 0.25))
    resolution = np.abs(steps).min(where=steps != 0, initial=np.inf)
    usual = max(float(np.quantile(changes, 0.9)), resolution)
    return at_wraps if usual < turn / 16 and at_wraps <= _MARGIN * usual else np.inf


def unwrapped(recordings: list[Recording], turns: Sequence[float]) -> list[Recording]:
    """Make each angle continuous, and bring later recordings to the first one's lap."""
    wrapping = {
        output: turn
        for output, turn in enumerate(turns)
        if turn and _is_within(_readings(recordings, output), turn)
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
        turn = _TURNS.get(given, given) if isinstance(given, str) else given
        if turn is None:
            unit = re.search(r"(?:^|_)(deg|rad)(?:rees?|ians?|s)?$", outputs[output].lower())
            turn = full_turn(recordings, output) or (unit and _TURNS[unit[1]])
        if isinstance(turn, bool) or not isinstance(turn, Real) or not 0 < float(turn) < np.inf:
            fault = "never wraps in this log" if given is None else f"has a turn of {given!r}"
            raise RtmatchError(
                f"the angle {name} {fault}; give its full turn as deg, rad or a number: "
                f"--angles {name}=deg (in Python, angles={{{name!r}: 360}})"
            )
        turns[output] = float(turn)
    return turns
