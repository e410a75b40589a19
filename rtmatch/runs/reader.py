"""Read a run log back as a Run."""

import re
from itertools import pairwise
from pathlib import Path

import numpy as np

from rtmatch.errors import RtmatchError
from rtmatch.files import replacing
from rtmatch.logs.formats.opening import open_table
from rtmatch.logs.table import Dialect, Table
from rtmatch.logs.text.heading import CHANGE
from rtmatch.runs.run import Change, Run
from rtmatch.runs.status import BY_CODE
from rtmatch.runs.writer import RunLogWriter
from rtmatch.signals import Array, per_channel
from rtmatch.terms.basis import Names

_CODES = {str(status): code for code, status in enumerate(BY_CODE)}


def read_run(path: str | Path) -> Run:
    """Return the run in a log of `rtmatch run` or `rtmatch simulate`, even if it was cut short."""
    table = open_table(path, Dialect())
    if table.facts.get("kind") != "run log":
        raise RtmatchError(
            f"{path} is not a run log; `rtmatch run` and `rtmatch simulate --reference` write one"
        )
    try:
        return _as_run(table)
    except RtmatchError:
        raise
    except (KeyError, ValueError) as error:
        raise RtmatchError(f"{path} is a damaged run log ({error}); undo any edits") from None


def _as_run(table: Table) -> Run:
    nu, ny, n_p = map(int, table.facts["channels"].split())
    edges = np.cumsum([1, ny, ny, nu, n_p])
    status = int(edges[-1])
    if min(nu, ny) < 1 or n_p < 0 or len(table.names) - status - 3 not in (0, nu):
        raise ValueError("its columns do not match its heading")
    values = table.numbers([column for column in range(len(table.names)) if column != status])
    words = [word.strip().lower() for word in table.texts(status)]
    if unknown := set(words) - {*_CODES, ""}:
        raise ValueError(f"{min(unknown)[:40]!r} is not a status")
    whole = np.array([bool(word) for word in words], dtype=bool)
    time, reference, y, u, p, timings = np.split(values[whole], edges, axis=1)
    outputs, inputs, scheduling = (tuple(table.names[a:b]) for a, b in pairwise(edges[1:]))
    return Run(
        time=time[:, 0],
        reference=reference,
        y=y,
        u=u,
        p=p,
        status=np.array([_CODES[word] for word in words if word], dtype=np.int64),
        step_us=timings[:, 0],
        round_trip_us=timings[:, 1],
        u_min=_limit(table, "u_min", "-inf", nu),
        u_max=_limit(table, "u_max", "inf", nu),
        sample_time=table.sample_time,
        names=Names(inputs, outputs, scheduling),
        advice=timings[:, 2:] if timings.shape[1] > 2 else None,
        changes=tuple(_change(line, nu) for line in table.facts["changes"].splitlines() if line),
    )


def _change(line: str, nu: int) -> Change:
    # A spreadsheet pads the line with separators.
    if not (parts := re.fullmatch(rf"{CHANGE}(\S+) s: (\w+) = ?(.*?)[,;\s]*", line)):
        raise ValueError(f"{line[:60]!r} is not a change")
    change = Change(float(parts[1]), parts[2], parts[3])
    if change.name in ("u_min", "u_max") and len([*map(float, change.value.split())]) != nu:
        raise ValueError(f"{line[:60]!r} does not give one limit an input")
    return change


def _limit(table: Table, key: str, default: str, nu: int) -> Array:
    return per_channel([float(word) for word in table.facts.get(key, default).split()], key, nu)


def write_run(path: str | Path, run: Run) -> None:
    """Write a finished run as a run log, atomically."""
    heading = (run.names, run.sample_time, run.u_min, run.u_max, run.advice is not None)
    with replacing(path) as draft, RunLogWriter(draft.name, *heading) as writer:
        timings = (run.status, run.step_us, run.round_trip_us)
        advice = [] if run.advice is None else [run.advice]
        signals = (run.time, run.reference, run.y, run.u, run.p)
        writer.note(run.changes)
        writer.append(np.column_stack([*signals, *timings, *advice]))
