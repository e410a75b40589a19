"""The newest rows of a loop, and the few of them that a chart needs."""

import numpy as np
from numpy.typing import NDArray

from rtmatch.signals import Array

KEPT_ROWS = 100_000
_MOST_CELLS = 4_000_000  # a plant with many channels keeps fewer rows
_BUCKETS = 500  # of two points each: about one point a pixel


class Trends:
    """Columns by name, each (rows,) or (rows, channels). `time` rises."""

    def __init__(self) -> None:
        self._columns: dict[str, Array] = {}
        self._end = self._dropped = 0

    def add(self, rows: dict[str, Array]) -> None:
        """Keep those of the rows that are newer than all before."""
        if not self._columns:
            self._keep = min(KEPT_ROWS, _MOST_CELLS // sum(map(_width, rows.values())))
            self._columns = {k: np.empty((2 * self._keep, *v.shape[1:])) for k, v in rows.items()}
        newest = self._columns["time"][self._end - 1] if self._end else -np.inf
        fresh = np.flatnonzero(rows["time"] > newest)[-self._keep :]
        if self._end + len(fresh) > 2 * self._keep:
            for column in self._columns.values():
                column[: self._keep] = column[self._end - self._keep : self._end]
            self._end, self._dropped = self._keep, self._dropped + self._end - self._keep
        for name, column in self._columns.items():
            column[self._end : self._end + len(fresh)] = rows[name][fresh]
        self._end += len(fresh)

    def newest(self, name: str, count: int) -> Array:
        """Return the last `count` rows of one column."""
        return self._columns[name][max(self._end - count, 0) : self._end]

    def thinned(self, count: int) -> dict[str, Array]:
        """Return the last `count` rows or, of many, each bucket's extremes and the newest row."""
        count = min(count, self._keep, self._end)
        if count <= 2 * _BUCKETS:
            return {name: self.newest(name, count) for name in self._columns}
        size = -(-count // _BUCKETS)
        # Buckets keep their rows from one call to the next, or the trace would shimmer.
        starts = np.arange(-(self._dropped + self._end - count) % size - size, count, size)
        starts = np.unique(np.clip(np.r_[starts, count - 1], 0, None))
        return {name: _extremes(self.newest(name, count), starts) for name in self._columns}


def _width(column: Array) -> int:
    return int(np.prod(column.shape[1:]))


def _extremes(values: Array, starts: NDArray[np.integer]) -> Array:
    low, high = np.fmin.reduceat(values, starts), np.fmax.reduceat(values, starts)
    falling = values[starts] > values[np.r_[starts[1:], len(values)] - 1]
    pairs = np.stack([np.where(falling, high, low), np.where(falling, low, high)], axis=1)
    return pairs.reshape(2 * len(starts), *values.shape[1:])
