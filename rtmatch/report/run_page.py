"""The page for a closed loop."""

import os

import numpy as np

from rtmatch.errors import RtmatchError
from rtmatch.report import plots
from rtmatch.report.figures import rms, status_counts, tracking_errors
from rtmatch.report.page import Cell, Picture, Section, write_page
from rtmatch.report.plots import BLUE, ORANGE, RED, Line
from rtmatch.runs.run import Run
from rtmatch.runs.status import BY_CODE, Status
from rtmatch.signals import Array

_MOST_CHANGES = 200
_MEANINGS = {
    Status.OK: "Solved.",
    Status.OUT_OF_RANGE: "Solved, outside the range that the recording covered.",
    Status.OUTPUT_LIMIT: "Solved, but the plan had to cross an output limit.",
    Status.UNMATCHED: "No admissible input gave the reference.",
    Status.ITERATION_LIMIT: "Not converged; the best plan so far was used.",
    Status.TIME_LIMIT: "The time budget ran out; the best plan so far was used.",
    Status.OUTLIER: "A wild reading was left out, and predicted.",
    Status.BAD_MEASUREMENT: "A measurement was lost or not finite, and was predicted.",
    Status.BAD_REFERENCE: "The reference was not finite; the last good one was used.",
    Status.TERM_DOMAIN: "A term had no finite value.",
    Status.MODEL_MISMATCH: "The plant did not answer its input as the model says.",
    Status.SOLVE_FAILED: "No finite plan; the previous input was held.",
}


def write_run_report(path: str | os.PathLike[str], run: Run, title: str = "Run") -> None:
    """Write one HTML page: outputs against references, inputs, changes, statuses and latencies."""
    if not len(run.time):
        raise RtmatchError("the run holds no samples, so there is nothing to report; run it again")
    unit = "seconds" if run.sample_time else "samples"
    facts: dict[str, Cell] = {
        "RMSE": rms(tracking_errors(run).ravel()).item(),
        "Samples": len(run.time),
        "Sample time": f"{run.sample_time:g} s" if run.sample_time else "unknown",
        "Steps not ok": len(run.time) - status_counts(run).get(Status.OK, 0),
    }
    sections = [_outputs(run, unit), _inputs(run, unit), *_changes(run, unit)]
    if run.names.scheduling:
        known = [
            Picture(name, plots.signals(run.time, unit, [Line("value", values, BLUE)]))
            for name, values in zip(run.names.scheduling, run.p.T, strict=True)
        ]
        sections.append(Section("Scheduling signals", pictures=known))
    write_page(path, title, facts, [*sections, _statuses(run, unit), _latency(run)])


def _outputs(run: Run, unit: str) -> Section:
    errors = tracking_errors(run)
    whole, late = rms(errors), rms(errors[len(errors) // 2 :])
    worst = np.fmax.reduce(np.abs(errors), axis=0)
    table: list[list[Cell]] = [["Output", "RMSE", "RMSE, second half", "Largest error"]]
    pictures = []
    for n, name in enumerate(run.names.outputs):
        table.append([name, whole[n], late[n], worst[n]])
        lines = [
            Line("measured", run.y[:, n], BLUE),
            Line("reference", run.reference[:, n], ORANGE, "--"),
        ]
        plot = plots.signals(run.time, unit, lines, errors[:, n], _marks(run))
        pictures.append(Picture(name, plot))
    return Section("Outputs against the reference", table=table, pictures=pictures)


def _inputs(run: Run, unit: str) -> Section:
    table: list[list[Cell]] = [
        ["Input", "Limits", "Lowest", "Highest", "Largest move", "Samples at a limit"]
    ]
    pictures, (lows, highs) = [], run.limits()
    for n, name in enumerate(run.names.inputs):
        u, low, high = run.u[:, n], lows[:, n], highs[:, n]
        limits = f"{low[0]:g} to {high[0]:g}" if np.isfinite([low[0], high[0]]).any() else "none"
        if (low != low[0]).any() or (high != high[0]).any():
            limits += " at first"
        move = np.fmax.reduce(np.abs(np.diff(u)), initial=np.nan)
        margin = 1e-9 * np.fmax.reduce(np.abs(u))
        pinned = int(((u <= low + margin) | (u >= high - margin)).sum())
        table.append([name, limits, np.fmin.reduce(u), np.fmax.reduce(u), move, pinned])
        lines = [Line("applied", u, BLUE, held=True), *_limit_lines(low, high)]
        if run.advice is not None:
            lines.insert(1, Line("advised", run.advice[:, n], ORANGE, held=True))
        pictures.append(Picture(name, plots.signals(run.time, unit, lines, marks=_marks(run))))
    note = "" if run.advice is None else "In advisory mode, the loop did not write what it advised."
    return Section("Inputs and their limits", note, table=table, pictures=pictures)


def _changes(run: Run, unit: str) -> list[Section]:
    if not run.changes:
        return []
    table: list[list[Cell]] = [[f"Time, {unit}", "Change", "To"]]
    table += [[f"{c.time:.10g}", c.name, c.value] for c in run.changes[:_MOST_CHANGES]]
    note = "Several values are one a channel."
    if len(run.changes) > _MOST_CHANGES:
        note += f" These are the first {_MOST_CHANGES} of the {len(run.changes):,} in the log."
    return [Section("The operator's changes", note, table=table)]


def _marks(run: Run) -> dict[str, Array]:
    times = np.unique([change.time for change in run.changes])
    return {"change": times[times > run.time[0]]}


def _limit_lines(*sides: Array) -> list[Line]:
    finite = [side for side in sides if np.isfinite(side).any()]
    return [Line("" if n else "limit", side, RED, ":", held=True) for n, side in enumerate(finite)]


def _statuses(run: Run, unit: str) -> Section:
    counts = status_counts(run)
    table: list[list[Cell]] = [["Status", "Steps", "Share, %", "Meaning"]]
    table += [
        [name, count, 100 * count / len(run.time), _MEANINGS[Status(name)]]
        for name, count in counts.items()
    ]
    if list(counts) == [Status.OK]:
        return Section("Statuses", table=table)
    when = {name: run.status == BY_CODE.index(Status(name)) for name in counts}
    picture = Picture("When each occurred", plots.events(run.time, unit, when))
    return Section("Statuses", table=table, pictures=[picture])


def _latency(run: Run) -> Section:
    samples = {
        name: timed
        for name, values in (("step", run.step_us), ("round trip", run.round_trip_us))
        if len(timed := values[np.isfinite(values) & (values > 0)])
    }
    if not samples:
        return Section("Latency", note="This run holds no timings.")
    table: list[list[Cell]] = [["Microseconds", "p50", "p99", "p99.9", "Largest"]]
    table += [[name, *np.percentile(timed, [50, 99, 99.9, 100])] for name, timed in samples.items()]
    return Section(
        "Latency", table=table, pictures=[Picture("Distribution", plots.latencies(samples))]
    )
