"""Where a loop's rows go: running totals, the newest rows, and the log. All are bounded."""

import math
import queue
import threading
from collections import deque
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from rtmatch.kernels.link import state
from rtmatch.model.model import Model
from rtmatch.runs.run import Change, Run
from rtmatch.runs.status import BY_CODE
from rtmatch.runs.writer import RunLogWriter
from rtmatch.signals import Array

_QUEUED_BLOCKS = 200
_PATIENCE_SECONDS = 2.0
_KEPT_CHANGES = 10_000


def percentiles(values: Array) -> dict[str, float]:
    """Summarise the finite ones of some timings."""
    finite = values[np.isfinite(values)]
    points = np.percentile(finite if finite.size else [np.nan], [50, 99, 100])
    return dict(zip(("p50", "p99", "max"), points.tolist(), strict=True))


class Journal:
    """Takes blocks of the ring's rows from one thread, and is read from any."""

    def __init__(self, model: Model, keep: int, limits: dict[str, Array], advising: bool) -> None:
        self.sample_time = model.sample_time  # until the plant says
        self.limits = limits  # at the first row
        self.advising = advising
        self._names = model.names
        self._edges = np.cumsum([model.ny, model.ny, model.nu, model.n_p])
        self._kept = np.full((keep, state.SIGNALS + self._edges[-1] + model.nu), np.nan)
        self._coming: deque[tuple[int, int, str, str]] = deque()
        self._changes: deque[Change] = deque()
        self._older_changes: dict[str, Change] = {}  # the last of each name that has left those
        self._lock = threading.Lock()
        self._count = self._scored = 0
        self._squares = 0.0
        self._statuses = np.zeros(len(BY_CODE), dtype=np.int64)

    def note(self, name: str, value: Any, *, sample: int = 0, edits: int = 0) -> None:
        """Record a change at the first row that has reached this sample and count of edits."""
        self._coming.append((sample, edits, name, Change.text_of(value)))

    def add(self, rows: Array) -> list[Change]:
        """Count the rows, and keep the newest. Return the changes that took effect in them."""
        reference, y, *_ = self._signals(rows)
        changes = self._changes_in(rows)
        with self._lock, np.errstate(over="ignore"):
            errors = (y - reference)[np.isfinite(y) & np.isfinite(reference)]
            self._squares += float(np.sum(errors**2))
            self._scored += errors.size
            self._statuses += np.bincount(rows[:, state.STATUS].astype(int), minlength=len(BY_CODE))
            self._count += len(rows)
            newest = rows[-len(self._kept) :]
            self._kept[np.arange(self._count - len(newest), self._count) % len(self._kept)] = newest
            self._changes.extend(changes)
            while len(self._changes) > _KEPT_CHANGES:
                self._older_changes[self._changes[0].name] = self._changes[0]
                self._changes.popleft()
        return changes

    def summary(self) -> dict[str, Any]:
        """Totals over the whole run, and the newest row."""
        with self._lock:
            row = self._kept[(self._count - 1) % len(self._kept)].copy()
            reference, y, u, _, advice = self._signals(row)
            tally = zip(BY_CODE, self._statuses.tolist(), strict=True)
            return {
                "samples": self._count,
                "rmse": math.sqrt(self._squares / self._scored) if self._scored else math.nan,
                "statuses": {str(status): count for status, count in tally if count},
                "time": float(self._time(row)),
                "reference": reference,
                "y": y,
                "u": u,
                "advice": advice,
                "status": BY_CODE[int(row[state.STATUS])] if self._count else None,
            }

    def rows(self, count: int | None = None) -> Array:
        """The newest `count` of the kept rows, or all, oldest first."""
        count = len(self._kept) if count is None else min(count, len(self._kept))
        with self._lock:
            numbers = np.arange(max(self._count - count, 0), self._count)
            return self._kept[numbers % len(self._kept)]

    def as_run(self, count: int | None = None) -> Run:
        """The same rows as a Run."""
        rows = self.rows(count)
        reference, y, u, p, advice = self._signals(rows)
        with self._lock:
            changes = (*sorted(self._older_changes.values()), *self._changes)
        return Run(
            time=self._time(rows),
            reference=reference,
            y=y,
            u=u,
            p=p,
            status=rows[:, state.STATUS].astype(np.int64),
            step_us=rows[:, state.STEP_US],
            round_trip_us=rows[:, state.ROUND_TRIP_US],
            u_min=self.limits["u_min"],
            u_max=self.limits["u_max"],
            sample_time=self.sample_time,
            names=self._names,
            advice=advice if self.advising else None,
            changes=changes,
        )

    def as_log_rows(self, rows: Array) -> Array:
        """The same rows in the order of a run log's columns."""
        timings = rows[:, [state.STATUS, state.STEP_US, state.ROUND_TRIP_US]]
        *signals, advice = self._signals(rows)
        return np.column_stack([self._time(rows), *signals, timings, *[advice] * self.advising])

    def _changes_in(self, rows: Array) -> list[Change]:
        changes = []
        while self._coming:
            sample, edits, name, value = self._coming[0]
            after = (rows[:, state.SAMPLE] >= sample) & (rows[:, state.EDITS] >= edits)
            if not after[-1]:
                break
            rows = rows[after.argmax() :]
            changes.append(Change(float(self._time(rows[0])), name, value))
            self._coming.popleft()
        return changes

    def _time(self, rows: Array) -> Array:
        return rows[..., state.SAMPLE] * (self.sample_time or math.nan)

    def _signals(self, rows: Array) -> list[Array]:
        return np.split(rows[..., state.SIGNALS :], self._edges, axis=-1)


class Scribe:
    """Writes the log on a thread of its own, so that a full or stalled disk holds up nothing."""

    def __init__(self, writer: RunLogWriter, moved: Callable[[Path], object]) -> None:
        """`moved` is told where an older file of the same name has gone."""
        self.problem: str | None = None
        self._writer, self._moved = writer, moved
        self._blocks: queue.SimpleQueue[tuple[Array, list[Change]] | None] = queue.SimpleQueue()
        self._given = self._written = self._failed = self._refused = 0
        self._closed = False
        self._thread = threading.Thread(target=self._write, name="rtmatch-log", daemon=True)
        self._thread.start()

    @property
    def unlogged(self) -> int:
        """How many rows will not be in the file."""
        return self._given - self._written if self._closed else self._failed + self._refused

    def give(self, rows: Array, changes: list[Change]) -> None:
        """Queue rows, or drop them if the disk is too far behind."""
        self._given += len(rows)
        if self._blocks.qsize() < _QUEUED_BLOCKS:
            self._blocks.put((rows, changes))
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
            while block := self._blocks.get():
                rows, changes = block
                try:
                    if not self._written and (older := self._writer.set_older_aside()):
                        self._moved(older)
                    self._writer.note(changes)
                    self._writer.append(rows)
                    self._written += len(rows)
                except OSError as error:
                    self._failed += len(rows)
                    self._report(error.strerror or str(error))

    def _report(self, reason: str) -> None:
        self.problem = f"cannot write {self._writer.path} ({reason})"
