"""Unbroken runs of samples, cut from a table whose rows are samples."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import NDArray

from rtmatch.errors import RtmatchError
from rtmatch.logs.columns import listing
from rtmatch.logs.table import Places, Table
from rtmatch.logs.time.timeline import Timeline
from rtmatch.signals import Array

Place = Callable[[int, int], tuple[str, str]]  # row, channel -> the file, and where in it


@dataclass(frozen=True, eq=False)
class Stretch:
    values: Array  # (T, inputs + outputs + scheduling signals)
    place: Place
    seconds: Array  # of each row; NaN without times
    follows_on: bool = False  # whether no row of the log lies between it and the one before


def kept_rows(count: int, rows: slice | None, source: str) -> NDArray[np.intp]:
    kept = np.arange(count)[rows or slice(None)]
    if len(kept) == 0:
        raise RtmatchError(f"{source} has {count} samples, and none is in --rows")
    return kept


def split(
    table: Table, columns: Sequence[int], values: Array, timeline: Timeline, rows: slice | None
) -> list[Stretch]:
    """Cut the kept rows at gaps and at rows with a missing value, and say where."""
    samples = np.arange(len(values)) if timeline.samples is None else timeline.samples
    kept = kept_rows(len(samples), rows, table.source)
    known = np.isfinite(values)[samples[kept]]
    for column, present in zip(columns, known.T, strict=True):
        if not present.any():
            raise RtmatchError(f"{table.source}: {table.label(column)} holds no numbers")
    whole = known.all(axis=1)
    if timeline.seconds is not None:
        whole &= np.isfinite(timeline.seconds[samples[kept]])
    if not whole.any():
        raise RtmatchError(
            f"{table.source} has no row with a value in every chosen column; "
            "--resample SECONDS puts signals that were logged apart on one grid"
        )
    good, follows = samples[kept[whole]], np.diff(kept[whole]) == 1
    after_gap = np.isin(good[1:], timeline.gaps) & follows
    cuts = np.flatnonzero(after_gap | ~follows) + 1
    outcome = f"; the log is split into {len(cuts) + 1} stretches" if len(cuts) else ""
    if not whole.all():
        table.notices.append(
            f"{table.source}: left out {len(kept) - len(good)} row(s) with a missing value "
            f"({_places(table, samples[kept[~whole]])}){outcome}"
        )
    if after_gap.any():
        cause = f"{timeline.label} jumps" if timeline.label else "words may stand for a lost sample"
        table.notices.append(
            f"{table.source}: {cause} {after_gap.sum()} time(s) "
            f"({_places(table, good[1:][after_gap])}){outcome}"
        )
    runs = np.split(good, cuts)
    runs = [run[::-1] for run in reversed(runs)] if timeline.newest_first else runs
    seconds = np.full(len(values), np.nan) if timeline.seconds is None else timeline.seconds
    place, ends = partial(_place, table.source, table.place), {run[-1] for run in runs}
    return [
        Stretch(values[run], partial(place, run), seconds[run], run[0] - 1 in ends) for run in runs
    ]


def _place(source: str, place: Places, rows: NDArray[np.intp], row: int, _: int) -> tuple[str, str]:
    return source, place(rows[row])


def _places(table: Table, rows: NDArray[np.intp]) -> str:
    return listing([table.place(row) for row in rows[:4]], 3)
