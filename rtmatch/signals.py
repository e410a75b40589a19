"""Turn what users pass into checked, time-first float arrays."""

from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rtmatch.errors import RtmatchError

Array = NDArray[np.float64]


def as_floats(values: ArrayLike | None, name: str) -> Array:
    """Return a writable, C-ordered float copy of `values`, with NaN for what is masked."""
    if values is None:
        raise RtmatchError(f"{name} is missing; pass its values")
    try:
        values = _unmasked(values)
        if np.iscomplexobj(values):
            raise TypeError("some are complex")
        # The view swaps an unpickled array's own dtype object for the one that kernels know.
        return np.array(values, dtype=np.float64, order="C").view(np.float64)
    except (TypeError, ValueError, OverflowError) as error:
        raise RtmatchError(
            f"{name} must hold real numbers in rows of one length: {error}"
        ) from None


def _unmasked(values: Any) -> Any:
    if isinstance(values, np.ma.MaskedArray):
        return np.where(np.ma.getmaskarray(values), np.nan, values.data)
    if isinstance(values, list | tuple) and any(isinstance(v, np.ma.MaskedArray) for v in values):
        return [_unmasked(value) for value in values]
    return values


def as_signal(
    values: ArrayLike, name: str, channels: int | None = None, *, finite: bool = True
) -> Array:
    """Return `values` as (T, channels). 1-D is a single channel, or else a single row."""
    signal = as_floats(values, name)
    given = signal.shape
    if signal.ndim < 2:
        signal = signal.reshape((-1, 1) if channels in (None, 1) else (1, -1))
    if signal.ndim != 2 or channels not in (None, signal.shape[1]):
        raise RtmatchError(
            f"{name} has shape {given}; pass (samples, {channels or 'channels'}), time first"
        )
    if finite and not np.isfinite(signal).all():
        row, column = np.argwhere(~np.isfinite(signal))[0]
        raise RtmatchError(
            f"{name} is not finite: row {row}, channel {column + 1} holds {signal[row, column]}; "
            "remove or replace that sample"
        )
    return signal


def per_channel(values: ArrayLike, name: str, channels: int) -> Array:
    """Return one value a channel, from a scalar or a sequence. Infinity passes; NaN does not."""
    vector = as_floats(values, name)
    if vector.ndim > 1 or vector.size not in (1, channels):
        raise RtmatchError(
            f"{name} has shape {vector.shape}; pass one number, or one a channel ({channels})"
        )
    if np.isnan(vector).any():
        raise RtmatchError(f"{name} holds NaN or None; pass a number for every channel")
    return np.broadcast_to(vector, (channels,)).copy()


def as_count(value: Any, name: str, low: int, high: int) -> int:
    """Return `value` as a whole number within its limits."""
    if isinstance(value, bool) or not isinstance(value, Integral) or not low <= int(value) <= high:
        raise RtmatchError(f"{name} is {value!r}; pass a whole number from {low} to {high}")
    return int(value)
