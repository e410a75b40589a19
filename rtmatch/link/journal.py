"""Where a loop's rows go: running totals, the newest rows, and the log. All are bounded."""

import math
import queue
import threading
from typing import Any

import numpy as np

from rtmatch.kernels.link import state
from rtmatch.model.model import Model
from rtmatch.runs.run import Run
from rtmatch.runs.status import BY_CODE
from rtmatch.runs.writer import RunLogWriter
from rtmatch.signals import Array

_QUEUED_BLOCKS = 200
_PATIENCE_SECONDS = 2.0


def percentiles(values: Array) -> dict[str, float]:
    """Summarise the finite ones of some timings."""
    finite = values[np.isfinite(values)]
    points = np.percentile(finite if finite.size else [np.nan], [50, 99, 100])
    return dict(zip(("p50", "p99", "max"), points.tolist(), strict=True))


class Journal:
    """Takes blocks of the ring's rows from one thread, and is read from any."""

    def __init__(self, model: Model, keep: int) -> None:
        self.sample_time = model.sample_time  # until the plant says
        self._names = model.names
        self._edges = np.cumsum([model.ny, model.ny, model.nu])
        self._kept = np.full((keep, state.SIGNALS + self._edges[-1] + model.n_p), np.nan)
        self._lock = threading.Lock()
        self._count = self._scored = 0
        self._squares = 0.0
        self._statuses = np.zeros(len(BY_CODE), dtype=np.int64)

    def add(self, rows: Array) -> None:
        """Count the rows, and keep the newest."""
        reference, y, _, _ = self._signals(rows)
        with self._lock, np.errstate(over="ignore"):
            errors = (y - reference)[np.isfinite(y)]
            self._squares += float(np.sum(errors**2))
            self._scored += errors.size
            self._statuses += np.bincount(rows[:, state.STATUS].astype(int), minlength=len(BY_CODE))
            self._count += len(rows)
            newest = rows[-len(self._kept) :]
            self._kept[np.arange(self._count - len(newest), self._count) % len(self._kept)] = newest

    def summary(self) -> dict[str, Any]:
        """Totals over the whole run, and the newest row."""
        with self._lock:
            row = self._kept[(self._count - 1) % len(self._kept)].copy()
            reference, y, u, _ = self._signals(row)
            tally = zip(BY_CODE, self._statuses.tolist(), strict=True)
            return {
                "samples": self._count,
                "rmse": math.sqrt(self._squares / self._scored) if self._scored else math.nan,
                "statuses": {str(status): count for status, count in tally if count},
                "time": float(self._time(row)),
                "reference": reference,
                "y": y,
                "u": u,
                "status": BY_CODE[int(row[state.STATUS])] if self._count else None,
            }

    def rows(self) -> Array:
        """The kept rows, oldest first."""
        with self._lock:
            numbers = np.arange(max(self._count - len(self._kept), 0), self._count)
            return self._kept[numbers % len(self._kept)]

    def as_run(self, u_min: Array, u_max: Array) -> Run:
        """The kept rows as a Run."""
        rows = self.rows()
        reference, y, u, p = self._signals(rows)
        return Run(
            time=self._time(rows),
            reference=reference,
            y=y,
            u=u,
            p=p,
            status=rows[:, state.STATUS].astype(np.int64),
            step_us=rows[:, state.STEP_US],
            round_trip_us=rows[:, state.ROUND_TRIP_US],
            u_min=u_min,
            u_max=u_max,
            sample_time=self.sample_time,
            names=self._names,
        )

    def as_log_rows(self, rows: Array) -> Array:
        """The same rows in the order of a run log's columns."""
        timings = rows[:, [state.STATUS, state.STEP_US, state.ROUND_TRIP_US]]
        return np.column_stack([self._time(rows), rows[:, state.SIGNALS :], timings])

    def _time(self, rows: Array) -> Array:
        return rows[..., state.SAMPLE] * (self.sample_time or math.nan)

    def _signals(self, rows: Array) -> list[Array]:
        return np.split(rows[..., state.SIGNALS :], self._edges, axis=-1)


class Scribe:
    """Writes the log on a thread of its own, so that a full or stalled disk holds up nothing."""

    def __init__(self, writer: RunLogWriter) -> None:
        self.problem: str | None = None
        self._writer = writer
        self._blocks: queue.SimpleQueue[Array | None] = queue.SimpleQueue()
        self._given = self._written = self._failed = self._refused = 0
        self._closed = False
        self._thread = threading.Thread(target=self._write, name="rtmatch-log", daemon=True)
        self._thread.start()

    @property
    def unlogged(self) -> int:
        """How many rows will not be in the file."""
        return self._given - self._written if self._closed else self._failed + self._refused

    def give(self, rows: Array) -> None:
        """Queue rows, or drop them if the disk is too far behind."""
        self._given += len(rows)
        if self._blocks.qsize() < _QUEUED_BLOCKS:
            self._blocks.put(rows)
        else:
            self._refused += len(rows)
            self._report("the disk does not keep up")

    def close(self) -> None:
        """Write what is queued, for as long as that gets on."""
        self._blocks.put(None)
        done = -1
        while self._thread.is_alive() and done < self._written + self._failed:
            done = self._written + self._failed
            self._thread.join(_PATIENCE_SECONDS)
        self._closed = True
        if self.unlogged and not self.problem:
            self._report("the disk does not keep up")

    def _write(self) -> None:
        with self._writer:
            while (rows := self._blocks.get()) is not None:
                try:
                    self._writer.append(rows)
                    self._written += len(rows)
                except OSError as error:
                    self._failed += len(rows)
                    self._report(error.strerror or str(error))

    def _report(self, reason: str) -> None:
        self.problem = f"cannot write {self._writer.path} ({reason})"
