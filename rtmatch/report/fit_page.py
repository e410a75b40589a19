"""The page for a fitted model."""

import os
from collections.abc import Sequence

import numpy as np

from rtmatch.identify.hankel.diagnosis import RANK_TOLERANCE
from rtmatch.logs.reading import Log
from rtmatch.model.linear import linearise
from rtmatch.model.model import Model
from rtmatch.model.recording import Recording, as_recordings
from rtmatch.report import plots
from rtmatch.report.control_sections import default_loop, step_responses
from rtmatch.report.figures import time_axis
from rtmatch.report.page import Cell, Picture, Section, write_page
from rtmatch.report.plots import BLUE, ORANGE, Line
from rtmatch.report.prediction import Prediction, predict
from rtmatch.report.verdict_text import (
    Verdict,
    headline,
    held_out_rows,
    input_lines,
    reasons,
    refusing_damage,
    structure_line,
)

_RESTARTS = (200, 50, 10, 1)
_GROWTH = 3.0
_MOST_RESTARTS = 5000


def write_fit_report(
    path: str | os.PathLike[str],
    model: Model,
    recordings: Log | Sequence[Recording] = (),
    title: str = "Fit",
) -> None:
    """Write one HTML page: the verdict, step responses, a rehearsal, and the prediction."""
    if isinstance(recordings, Log):
        recordings = as_recordings(recordings.u, recordings.y, recordings.p, bridge=True)
    facts: dict[str, Cell] = {
        "Inputs": ", ".join(model.names.inputs),
        "Outputs": ", ".join(model.names.outputs),
        "Lag": model.lag,
        "Terms": len(model.terms),
        "Sample time": f"{model.sample_time:g} s" if model.sample_time else "unknown",
    }
    verdict = model.findings.get("verdict") or {}
    with refusing_damage():
        judged = [*_verdict(verdict), *step_responses(model, verdict)]
        held_out, equations = _held_out(model, verdict), _equations(model, verdict)
        kinds = {response["kind"] for response in verdict.get("responses", [])}
    comparison, *inputs = _comparison(model, recordings, "unstable" in kinds)
    sections = [*judged, *default_loop(model), comparison, *held_out, equations, *inputs]
    write_page(path, title, facts, [*sections, *_rank(model), _ranges(model)])


def _verdict(verdict: Verdict) -> list[Section]:
    if not verdict:
        return []
    title, tone = f"Verdict: {headline(verdict)}", verdict.get("control", "")
    return [
        Section(title, points=reasons(verdict), tone=tone),
        Section("What to do next", points=[str(sentence) for sentence in verdict["advice"]]),
    ]


def _held_out(model: Model, verdict: Verdict) -> list[Section]:
    if not verdict.get("held_out"):
        return []
    note = (
        f"RMS error of free runs of {verdict['held_out']['horizon']} samples that the fit left out."
    )
    heading = ["Output", "Grade", "This model", "A linear model", "Standard deviation"]
    table: list[Sequence[Cell]] = [heading, *held_out_rows(model, verdict)]
    if "grades" not in verdict:
        table = [[name, *figures] for name, _, *figures in table]
    return [Section("Held-out error", note, table=table)]


def _equations(model: Model, verdict: Verdict) -> Section:
    points = [structure_line(model), *(input_lines(model, verdict) if verdict else [])]
    return Section("Equations", points=points, text=str(model))


def _prediction(
    model: Model, recordings: Sequence[Recording], unstable: bool
) -> tuple[Prediction, str]:
    """Return a free run or, where that says nothing, the longest runs that do; and which it is."""
    prediction = predict(model, recordings)
    if not (unstable or prediction.diverged):
        return prediction, "A free run: after its first samples, the model sees the inputs alone."
    longest = _growth_samples(model)
    for length in [longest, *(length for length in _RESTARTS if length < longest)]:
        restart = max(length, len(prediction.measured) // _MOST_RESTARTS)
        if not (prediction := predict(model, recordings, restart=restart)).diverged:
            break
    cause = "the plant is unstable" if unstable else "it does for an unstable plant or a poor model"
    every = f"{restart} samples" if restart > 1 else "sample"
    return prediction, (
        f"The free run diverges, as {cause}. Here it starts again from the measurements every "
        f"{every}."
    )


def _growth_samples(model: Model) -> int:
    """Return how long an error takes to grow by `_GROWTH`, up to the longest of the runs."""
    plant = linearise(model.behind_output_map())
    radius = np.abs(np.linalg.eigvals(plant.state_space()[0])).max() if plant.analysable else 0.0
    samples = np.log(_GROWTH) / np.log(radius) if radius > 1 else np.inf
    return int(np.clip(samples, 1, _RESTARTS[0]))


def _comparison(model: Model, recordings: Sequence[Recording], unstable: bool) -> list[Section]:
    title = "Measured against predicted"
    if not recordings:
        return [Section(title, note="Give a log beside the model to see this.")]
    prediction, note = _prediction(model, recordings, unstable)
    if len(recordings) > 1:
        note += f" The {len(recordings)} stretches are shown end to end."
    time, unit = time_axis(len(prediction.measured), model.sample_time)
    table: list[list[Cell]] = [["Output", "RMSE", "Measured standard deviation"]]
    outputs = []
    for n, name in enumerate(model.names.outputs):
        measured, predicted = prediction.measured[:, n], prediction.predicted[:, n]
        table.append([name, prediction.rmse[n], float(np.nanstd(measured))])
        lines = [Line("measured", measured, BLUE), Line("predicted", predicted, ORANGE, "--")]
        outputs.append(Picture(name, plots.signals(time, unit, lines, error=measured - predicted)))
    inputs = [
        Picture(name, plots.signals(time, unit, [Line("recorded", u, BLUE, held=True)]))
        for name, u in zip(model.names.inputs, prediction.u.T, strict=True)
    ]
    return [Section(title, note, table=table, pictures=outputs), Section("Inputs", pictures=inputs)]


def _rank(model: Model) -> list[Section]:
    if not len(model.singular_values):
        return []
    note = (
        "Each exact law gives a value at rounding level, far below the others. "
        "Noise, a short lag or a missing term closes that gap."
    )
    picture = plots.singular_values(model.singular_values, RANK_TOLERANCE)
    with refusing_damage():
        found = [str(model.findings["rank"]["message"])] if "rank" in model.findings else []
    return [
        Section(
            "Singular values", note, found, pictures=[Picture("Row-scaled Hankel matrix", picture)]
        )
    ]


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
