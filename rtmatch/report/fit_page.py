"""The page for a fitted model."""

import os
from collections.abc import Sequence

from rtmatch.identify.hankel.diagnosis import RANK_TOLERANCE
from rtmatch.logs.reading import Log
from rtmatch.model.model import Model
from rtmatch.model.recording import Recording, as_recordings
from rtmatch.report import plots
from rtmatch.report.figures import time_axis
from rtmatch.report.page import Cell, Picture, Section, write_page
from rtmatch.report.plots import BLUE, ORANGE, Line
from rtmatch.report.prediction import predict
from rtmatch.report.verdict_text import describe

_RESTARTS = (200, 50, 10)
_MOST_RESTARTS = 5000


def write_fit_report(
    path: str | os.PathLike[str],
    model: Model,
    recordings: Log | Sequence[Recording] = (),
    title: str = "Fit",
) -> None:
    """Write one HTML page: the verdict, measured against predicted, and the singular values."""
    if isinstance(recordings, Log):
        recordings = as_recordings(recordings.u, recordings.y, recordings.p)
    facts: dict[str, Cell] = {
        "Inputs": ", ".join(model.names.inputs),
        "Outputs": ", ".join(model.names.outputs),
        "Lag": model.lag,
        "Terms": len(model.terms),
        "Sample time": f"{model.sample_time:g} s" if model.sample_time else "unknown",
    }
    if verdict := model.findings.get("verdict"):
        summary = Section("Verdict on the fit", text=describe(model, verdict, details=True))
        facts = {"Verdict": verdict["grade"]} | facts
    else:
        summary = Section("Equations", text=str(model))
    comparison, *inputs = _comparison(model, recordings)
    sections = [comparison, summary, *inputs]
    if len(model.singular_values):
        sections.append(_rank(model))
    write_page(path, title, facts, [*sections, _ranges(model)])


def _comparison(model: Model, recordings: Sequence[Recording]) -> list[Section]:
    title = "Measured against predicted"
    if not recordings:
        return [Section(title, note="Give a log beside the model to see this.")]
    note = "A free run: after its first samples, the model sees the inputs alone."
    prediction = predict(model, recordings)
    samples = len(prediction.measured)
    for restart in (max(length, samples // _MOST_RESTARTS) for length in _RESTARTS):
        if prediction.diverged:
            prediction = predict(model, recordings, restart=restart)
            note = (
                "The free run diverges, as it does for an unstable plant or a poor model. "
                f"Here it starts again from the measurements every {restart} samples."
            )
    if len(recordings) > 1:
        note += f" The {len(recordings)} stretches are shown end to end."
    time, unit = time_axis(samples, model.sample_time)
    table: list[list[Cell]] = [["Output", "RMSE", "Measured standard deviation"]]
    outputs = []
    for n, name in enumerate(model.names.outputs):
        measured, predicted = prediction.measured[:, n], prediction.predicted[:, n]
        table.append([name, prediction.rmse[n], measured.std()])
        lines = [Line("measured", measured, BLUE), Line("predicted", predicted, ORANGE, "--")]
        outputs.append(Picture(name, plots.signals(time, unit, lines, error=measured - predicted)))
    inputs = [
        Picture(name, plots.signals(time, unit, [Line("recorded", u, BLUE, held=True)]))
        for name, u in zip(model.names.inputs, prediction.u.T, strict=True)
    ]
    return [Section(title, note, table=table, pictures=outputs), Section("Inputs", pictures=inputs)]


def _rank(model: Model) -> Section:
    note = (
        "Each exact law gives a value at rounding level, far below the others. "
        "Noise, a short lag or a missing term closes that gap."
    )
    picture = plots.singular_values(model.singular_values, RANK_TOLERANCE)
    return Section("Singular values", note, pictures=[Picture("Row-scaled Hankel matrix", picture)])


def _ranges(model: Model) -> Section:
    table: list[list[Cell]] = [["Signal", "Role", "Lowest", "Highest", "Mean", "Deviation"]]
    for role, names, span in (
        ("input", model.names.inputs, model.u_range),
        ("output", model.names.outputs, model.y_range),
        ("scheduling", model.names.scheduling, model.p_range),
    ):
        rows = zip(names, span.low, span.high, span.mean, span.std, strict=True)
        table += [[name, role, *figures] for name, *figures in rows]
    return Section("Range of the fit", "Outside it, the model extrapolates.", table=table)
