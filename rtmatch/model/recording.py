"""Recordings of a plant: checked arrays, made from whatever users pass to `fit`."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rtmatch.errors import RtmatchError
from rtmatch.limits import MAX_CHANNELS
from rtmatch.signals import Array, as_signal

BLOCK_ROWS = 4096


@dataclass(frozen=True, eq=False)
class Recording:
    """One unbroken run: u (T, nu), y (T, ny) and p (T, n_p), all finite.

    Where `missing` (T, ny) is set, y holds an interpolation in place of a reading.
    """

    u: Array
    y: Array
    p: Array
    missing: NDArray[np.bool_] | None = None

    @property
    def sizes(self) -> tuple[int, int, int]:
        """nu, ny and n_p."""
        return self.u.shape[1], self.y.shape[1], self.p.shape[1]

    def __len__(self) -> int:
        return len(self.u)

    def __getitem__(self, rows: slice) -> "Recording":
        missing = None if self.missing is None else self.missing[rows]
        return Recording(self.u[rows], self.y[rows], self.p[rows], missing)

    def without(self, readings: NDArray[np.bool_]) -> "Recording":
        """This recording with `readings` (T, ny) missing too. Each output must keep one."""
        missing = readings if self.missing is None else readings | self.missing
        y, rows = self.y.copy(), np.arange(len(self))
        for output, lost in enumerate(missing.T):
            y[lost, output] = np.interp(rows[lost], rows[~lost], y[~lost, output])
        return Recording(self.u, y, self.p, missing if missing.any() else None)


def blocks(
    recordings: Sequence[Recording], overlap: int = 0, rows: int = BLOCK_ROWS
) -> Iterator[Recording]:
    """Cut recordings into views of up to `rows` new rows, each led by the `overlap` before them."""
    for recording in recordings:
        for start in range(overlap, len(recording), rows):
            yield recording[start - overlap : start + rows]


def spread_blocks(
    recordings: Sequence[Recording], overlap: int, rows: int, total: int
) -> list[Recording]:
    """Return evenly spaced `blocks` that hold about `total` new rows, or all if there are fewer."""
    stride = 1 + sum(map(len, recordings)) // (total + 1)
    return list(islice(blocks(recordings, overlap, rows), 0, None, stride))


def as_recordings(u: Any, y: Any, p: Any = None) -> list[Recording]:
    """Check one recording, or lists that hold several, and return them as arrays."""
    inputs, outputs = _split(u), _split(y)
    schedules = [None] * len(inputs) if p is None else _split(p)
    for name, parts in (("y", outputs), ("p", schedules)):
        if len(parts) != len(inputs):
            raise RtmatchError(
                f"u holds {len(inputs)} recording(s) and {name} holds {len(parts)}; pass arrays "
                "of shape (samples, channels), time first, or equally long lists of them"
            )
    recordings = [
        _checked(*signals, where=f" of recording {index + 1}" if len(inputs) > 1 else "")
        for index, signals in enumerate(zip(inputs, outputs, schedules, strict=True))
    ]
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


def _checked(u: Any, y: Any, p: Any, where: str) -> Recording:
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
