"""The logs that rtmatch writes: versioned CSV that grows by whole lines and survives a kill."""

import csv
import io
import itertools
import os
from collections import deque
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import astuple
from pathlib import Path
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from rtmatch.logs.names import as_cell
from rtmatch.logs.text.heading import CHANGE, VERSIONS
from rtmatch.runs.run import Change
from rtmatch.runs.status import BY_CODE
from rtmatch.signals import as_signal
from rtmatch.terms.basis import Names

_BLOCK_ROWS = 10_000


def _groups(names: Names | Iterable[Sequence[str]]) -> Iterable[Sequence[str]]:
    return astuple(names) if isinstance(names, Names) else names


def header_line(columns: Sequence[str]) -> str:
    """Return the CSV line of names, which a spreadsheet shows as text."""
    line = io.StringIO()
    csv.writer(line, lineterminator="\n").writerow(map(as_cell, columns))
    return line.getvalue()


def unlike(name: str, taken: Sequence[str]) -> str:
    """Return a name for a column of ours that no signal of the user's has."""
    while name.casefold() in map(str.casefold, taken):
        name += "_"
    return name


class _Writer:
    """Appends rows without a buffer. An older file is replaced only once a row arrives."""

    def __init__(
        self, path: str | Path, kind: str, facts: dict[str, ArrayLike | None], columns: list[str]
    ) -> None:
        self.path = Path(path)
        self.width = len(columns)
        lines = [f"# rtmatch {kind}, version {VERSIONS[kind]}\n"]
        for key, values in facts.items():
            if values is not None:
                lines.append(f"# {key}: {' '.join(map(repr, np.ravel(values).tolist()))}\n")
        self._heading = "".join(lines) + header_line(columns)
        self._file = open(path, "ab", buffering=0)  # noqa: SIM115 (lives until `close`)
        self._size = 0

    def append(self, rows: ArrayLike) -> None:
        """Write (n, width) rows. After an OSError the file holds whole lines, and can go on."""
        table = as_signal(rows, "rows", self.width, finite=False)
        for start in range(0, len(table), _BLOCK_ROWS):
            block = table[start : start + _BLOCK_ROWS].tolist()
            self._write("".join(self._line(row) + "\n" for row in block))

    def set_older_aside(self) -> Path | None:
        """Before the first row, move a file that would be replaced to a free name. Return that."""
        # /dev/stdout and the like lead to a file that is not ours to move.
        if self._size or Path(os.path.abspath(self.path)).is_relative_to("/dev"):
            return None
        path = Path(os.path.realpath(self.path)) if self.path.is_symlink() else self.path
        if not (path.is_file() and path.stat().st_size):
            return None
        names = (path.with_name(f"{path.stem}.{n}{path.suffix}") for n in itertools.count(1))
        free = next(name for name in names if not os.path.lexists(name))
        self._file.close()  # Windows renames no open file
        try:
            path.rename(free)
        finally:
            self._file = open(path, "ab", buffering=0)  # noqa: SIM115
        return free

    def close(self) -> None:
        """Finish the file. Closing twice is harmless."""
        if self._file.closed:
            return
        with self._file, suppress(OSError):  # a pipe cannot sync, and `append` reports a full disk
            if os.fstat(self._file.fileno()).st_size == 0:
                self._write("")
            os.fsync(self._file.fileno())

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _line(self, row: list[float]) -> str:
        return ",".join([f"{row[0]:.15g}", *map(repr, row[1:])])

    def _write(self, text: str) -> None:
        if self._size == 0:
            self._cut()
            text = self._heading + text
        content = memoryview(text.encode())
        try:
            done = 0
            while done < len(content):
                done += self._file.write(content[done:])
        except OSError:
            self._cut()
            raise
        self._size += done

    def _cut(self) -> None:
        with suppress(OSError):  # pipes and devices cannot be cut
            self._file.truncate(self._size)


class RecordingWriter(_Writer):
    """Writes an experiment for `fit`. A row is (time, u, y, p), with time in seconds."""

    def __init__(
        self, path: str | Path, names: Names | Iterable[Sequence[str]], sample_time: float | None
    ) -> None:
        inputs, outputs, scheduling = _groups(names)
        signals = [*inputs, *outputs, *scheduling]
        facts: dict[str, ArrayLike | None] = {
            "sample_time": sample_time,
            "channels": [len(inputs), len(outputs), len(scheduling)],
        }
        super().__init__(path, "recording", facts, [unlike("time", signals), *signals])


class RunLogWriter(_Writer):
    """Writes a closed loop.

    A row is (time, reference, y, u, p, status code, step_us, round_trip_us), with time in seconds.
    With `advising`, the advice follows.
    """

    def __init__(
        self,
        path: str | Path,
        names: Names | Iterable[Sequence[str]],
        sample_time: float | None,
        u_min: ArrayLike | None,
        u_max: ArrayLike | None,
        advising: bool = False,
    ) -> None:
        inputs, outputs, scheduling = _groups(names)
        signals = [*outputs, *inputs, *scheduling]
        before = ["time", *(f"{name}_reference" for name in outputs)]
        after = ["status", "step_us", "round_trip_us"]
        self._status = len(before) + len(signals)
        self._changes: deque[Change] = deque()
        after += [f"{name}_advice" for name in inputs if advising]
        columns = [
            *(unlike(name, signals) for name in before),
            *signals,
            *(unlike(name, signals) for name in after),
        ]
        facts: dict[str, ArrayLike | None] = {
            "sample_time": sample_time,
            "channels": [len(inputs), len(outputs), len(scheduling)],
            "u_min": u_min,
            "u_max": u_max,
        }
        super().__init__(path, "run log", facts, columns)

    def note(self, changes: Iterable[Change]) -> None:
        """Write each change as a comment, above the row from which it is in force."""
        self._changes.extend(changes)

    def _line(self, row: list[float]) -> str:
        comments = ""
        while self._changes and self._changes[0].time <= row[0]:
            time, name, value = self._changes.popleft()
            comments += f"{CHANGE}{time:.15g} s: {name} = {value}\n"
        code, step_us, round_trip_us, *advice = row[self._status :]
        cells = [str(BY_CODE[int(code)]), f"{step_us:.3f}", f"{round_trip_us:.3f}"]
        return comments + ",".join([super()._line(row[: self._status]), *cells, *map(repr, advice)])
