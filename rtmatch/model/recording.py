"""Recordings of a plant: checked arrays, made from whatever users pass to `fit`."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from itertools import islice
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rtmatch.errors import RtmatchError
from rtmatch.limits import MAX_CHANNELS
from rtmatch.model.narx import Range
from rtmatch.signals import Array, as_signal

BLOCK_ROWS = 4096
_SHORT_GAP = 10  # masked readings in a row that never split a recording


@dataclass(frozen=True, eq=False)
class Recording:
    """One unbroken run: u (T, nu), y (T, ny) and p (T, n_p), all finite.

    Where `missing` (T, ny) is set, y holds an interpolation in place of a reading.
    """

    u: Array
    y: Array
    p: Array
    missing: NDArray[np.bool_] | None = None
    # Which of the user's recordings this is from, and from which row.
    origin: tuple[int, int] = field(default=(0, 0), kw_only=True)

    @property
    def sizes(self) -> tuple[int, int, int]:
        """nu, ny and n_p."""
        return self.u.shape[1], self.y.shape[1], self.p.shape[1]

    def __len__(self) -> int:
        return len(self.u)

    def __getitem__(self, rows: slice) -> "Recording":
        missing = None if self.missing is None else self.missing[rows]
        origin = (self.origin[0], self.origin[1] + rows.indices(len(self))[0])
        return Recording(self.u[rows], self.y[rows], self.p[rows], missing, origin=origin)

    def without(self, readings: NDArray[np.bool_]) -> "Recording":
        """This recording with `readings` (T, ny) missing too. Each output must keep one."""
        missing = readings if self.missing is None else readings | self.missing
        y, rows = self.y.copy(), np.arange(len(self))
        for output, lost in enumerate(missing.T):
            y[lost, output] = np.interp(rows[lost], rows[~lost], y[~lost, output])
        return replace(self, y=y, missing=missing if missing.any() else None)

    def trimmed(self) -> "Recording":
        """This recording from where every output has been read to where each still will be."""
        if self.missing is None:
            return self
        first, last = (
            int(rows.argmin(axis=0).max()) for rows in (self.missing, self.missing[::-1])
        )
        part = self[first : max(first, len(self) - last)]
        return (
            part if part.missing is not None and part.missing.any() else replace(part, missing=None)
        )


def blocks(
    recordings: Sequence[Recording], overlap: int = 0, rows: int = BLOCK_ROWS
) -> Iterator[Recording]:
    """Cut recordings into views of up to `rows` new rows, each led by the `overlap` before them."""
    for recording in recordings:
        for start in range(overlap, len(recording), rows):
            yield recording[start - overlap : start + rows]


def ranges_of(recordings: Sequence[Recording]) -> tuple[Range, Range, Range]:
    """What the recordings covered of u, y and p."""
    u, y, p = (Range.of([getattr(block, kind) for block in blocks(recordings)]) for kind in "uyp")
    return u, y, p


def spread_blocks(
    recordings: Sequence[Recording], overlap: int, rows: int, total: int
) -> list[Recording]:
    """Return evenly spaced `blocks` that hold about `total` new rows, or all if there are fewer."""
    stride = 1 + sum(map(len, recordings)) // (total + 1)
    return list(islice(blocks(recordings, overlap, rows), 0, None, stride))


def as_recordings(u: Any, y: Any, p: Any = None, *, bridge: bool = False) -> list[Recording]:
    """Check one recording, or lists that hold several, and return them as arrays.

    Masked values split a recording. With `bridge`, short gaps in the outputs are `missing` instead.
    """
    inputs, outputs = _split(u), _split(y)
    schedules = [None] * len(inputs) if p is None else _split(p)
    for name, parts in (("y", outputs), ("p", schedules)):
        if len(parts) != len(inputs):
            raise RtmatchError(
                f"u holds {len(inputs)} recording(s) and {name} holds {len(parts)}; pass arrays "
                "of shape (samples, channels), time first, or equally long lists of them"
            )
    recordings = []
    for index, signals in enumerate(zip(inputs, outputs, schedules, strict=True)):
        values, masks = zip(*map(_unmasked, signals), strict=True)
        whole = _checked(values, f" of recording {index + 1}" if len(inputs) > 1 else "")
        recordings += _between_gaps(replace(whole, origin=(index, 0)), masks, bridge)
    if not recordings:
        raise RtmatchError("every sample has a masked value; pass signals that were read together")
    for name in "uyp":
        widths = sorted({getattr(recording, name).shape[1] for recording in recordings})
        if len(widths) > 1:
            raise RtmatchError(
                f"{name} has {widths[0]} channel(s) in one recording and {widths[-1]} in another; "
                "recordings of one plant need the same channels"
            )
    return recordings


def column_names(values: Any) -> list[str] | None:
    """Return the names that a DataFrame or Series carries, or the first of a list of them."""
    found = [names for part in _split(values) if (names := _labels(part))]
    for names in found:
        if names != found[0]:
            raise RtmatchError(
                f"one recording has the columns {found[0]} and another {names}; "
                "pass the same columns in the same order"
            )
    return found[0] if found else None


def _labels(values: Any) -> list[str] | None:
    labels = list(getattr(values, "columns", [getattr(values, "name", None)]))
    return labels if all(isinstance(label, str) for label in labels) else None


def _split(values: Any) -> list[Any]:
    """Tell a list of recordings from a list of rows, which is longer than its rows are wide."""
    if not isinstance(values, list | tuple) or not values:
        return [values]
    try:
        longest = max(len(part) for part in values)
        is_table = np.ndim(values[0]) > 1
    except (TypeError, ValueError):
        return [values]
    return list(values) if is_table or longest > len(values) else [values]


def _unmasked(values: Any) -> tuple[Any, NDArray[np.bool_] | None]:
    """Return values with 0 in place of whatever lies under a mask, and the mask if there is one."""
    if isinstance(values, list | tuple) and any(map(np.ma.isMaskedArray, values)):
        with suppress(ValueError):  # ragged rows get their message later
            values = np.ma.stack(values)
    if not np.ma.isMaskedArray(values):
        return values, None
    return values.filled(0), np.ma.getmaskarray(values) if np.ma.is_masked(values) else None


def _between_gaps(
    whole: Recording, masks: Sequence[NDArray[np.bool_] | None], bridge: bool
) -> list[Recording]:
    if all(mask is None for mask in masks):
        return [whole]
    no_u, no_y, no_p = (
        np.zeros(signal.shape, dtype=bool) if mask is None else mask.reshape(signal.shape)
        for signal, mask in zip((whole.u, whole.y, whole.p), masks, strict=True)
    )
    lost = np.asarray(no_u.any(axis=1) | no_p.any(axis=1))
    for missing in no_y.T:
        read = np.flatnonzero(~missing)
        # A sensor that is slow throughout has no gaps.
        longest = max(_SHORT_GAP, 2 * np.median(np.diff(read))) if bridge and len(read) > 1 else 0
        for start, stop in _runs(missing):
            lost[start:stop] |= stop - start > longest
    parts = [
        whole[start:stop].without(no_y[start:stop]).trimmed()
        for start, stop in _runs(~lost)
        if not no_y[start:stop].all(axis=0).any()
    ]
    return [part for part in parts if len(part) and not _lacks_an_output(part)]


def _lacks_an_output(part: Recording) -> bool:
    return part.missing is not None and bool(part.missing.all(axis=0).any())


def _runs(mask: NDArray[np.bool_]) -> list[list[int]]:
    """Return the start and stop of each run of set entries."""
    return np.flatnonzero(np.diff(mask, prepend=False, append=False)).reshape(-1, 2).tolist()


def _checked(signals: Sequence[Any], where: str) -> Recording:
    u, y, p = signals
    inputs, outputs = _signal(u, f"u{where}"), _signal(y, f"y{where}")
    schedule = np.empty((len(inputs), 0)) if p is None else _signal(p, f"p{where}")
    for name, signal in (("u", inputs), ("y", outputs)):
        if signal.size == 0:
            raise RtmatchError(f"{name}{where} is empty; pass the recorded samples")
    for name, signal in (("y", outputs), ("p", schedule)):
        if len(signal) != len(inputs):
            raise RtmatchError(
                f"u{where} has {len(inputs)} samples and {name} has {len(signal)}; "
                "pass one row a sample in each, time first"
            )
    return Recording(inputs, outputs, schedule)


def _signal(values: Any, name: str) -> Array:
    signal = values.reshape(len(values), -1) if _is_usable(values) else as_signal(values, name)
    samples, channels = signal.shape
    if channels > samples > 0:
        raise RtmatchError(
            f"{name} has shape {signal.shape}, more channels than samples; "
            "if it is transposed, pass (samples, channels), time first"
        )
    if channels > MAX_CHANNELS:
        raise RtmatchError(f"{name} has {channels} channels; the limit is {MAX_CHANNELS}")
    return signal


def _is_usable(values: Any) -> bool:
    """Whether an array serves as it is, which spares a long recording a copy."""
    return (
        type(values) is np.ndarray
        and values.dtype == np.float64
        and values.ndim in (1, 2)
        and values.size > 0
        and values.flags.carray
        and bool(np.isfinite([values.min(), values.max()]).all())
    )
