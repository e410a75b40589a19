"""The parts of a fit's page that are about control: step responses, margins and a rehearsal."""

import warnings
from typing import Any

import numpy as np

from rtmatch.control.controller import Controller
from rtmatch.control.tuning import Margins
from rtmatch.errors import RtmatchError, RtmatchWarning
from rtmatch.model.model import Model
from rtmatch.report import plots
from rtmatch.report.figures import time_axis
from rtmatch.report.page import Cell, Picture, Section
from rtmatch.report.plots import BLUE, ORANGE, Line
from rtmatch.report.rehearsal import SETTLED, Rehearsal, rehearse, settling_samples
from rtmatch.report.verdict_text import Verdict, duration, response_table

_MOST_PICTURES = 36
_REHEARSAL = "A rehearsed setpoint step and load step"


def step_responses(model: Model, verdict: Verdict) -> list[Section]:
    """Return the section on the verdict's responses, which a model of version 1 does not have."""
    responses = verdict.get("responses", [])
    if not responses:
        return []
    note = "Of each output to a unit step of each input, linearised over the recording."
    if any(response["gain_range"] or _band(response) for response in responses):
        note += " Ranges and bands span other models that explain the recording as well."
    if len(responses) > _MOST_PICTURES:
        note += f" The first {_MOST_PICTURES} are drawn."
    pictures = [_step_picture(model, each, len(responses)) for each in responses[:_MOST_PICTURES]]
    table = response_table(model, verdict)
    return [Section("Step responses", note, table=table, pictures=pictures)]


def default_loop(model: Model) -> list[Section]:
    """Return the margins and a rehearsal of the default controller, or why there are none."""
    sections: list[Section] = []
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", RtmatchWarning)  # the verdict above has said it
            controller = Controller(model, u_min=model.u_range.low, u_max=model.u_range.high)
            sections.append(_margins(model, controller.margins))
            return [*sections, _rehearsal(model, rehearse(controller))]
    except RtmatchError as error:
        return [*sections, Section(_REHEARSAL, f"This could not be rehearsed: {error}.")]


def _margins(model: Model, margins: Margins) -> Section:
    note = (
        "Of the default controller with its estimator, around this model, at the worst operating "
        "point." + " Gain, phase and delay are for one input at a time." * (model.nu > 1)
    )
    if not margins.stable:
        return Section("Margins", note, ["The linearised loop is unstable, and has no margins."])
    bounded = np.isfinite(margins.delay)
    figures: dict[str, Cell] = {
        "Peak sensitivity": f"{margins.sensitivity:.3g}",
        "Peak complementary": f"{margins.complementary_sensitivity:.3g}",
        "Stable gain factors": f"{margins.gain_reduction:.2g} to {margins.gain:.3g}",
        "Phase margin": f"{margins.phase:.0f}\N{DEGREE SIGN}",
        "Delay margin": duration(round(margins.delay, 2), model.sample_time) if bounded else "any",
    }
    return Section("Margins", note, table=[list(figures), list(figures.values())])


def _band(response: dict[str, Any]) -> Any:
    low, high = response["step"].get("low"), response["step"].get("high")
    return (np.array(low, float), np.array(high, float)) if low and high and low != high else None


def _step_picture(model: Model, response: dict[str, Any], count: int) -> Picture:
    step = response["step"]
    time = np.array(step["samples"], float) * (model.sample_time or 1)
    unit = "seconds" if model.sample_time else "samples"
    values = np.array(step["response"], float)
    source = plots.step_response(time, unit, values, _band(response), half=count > 1)
    caption = f"{response['input']} \N{RIGHTWARDS ARROW} {response['output']}"
    return Picture(caption, source, half=count > 1)


def _rehearsal(model: Model, run: Rehearsal) -> Section:
    loads = ", ".join(f"{v:.3g} to {n}" for n, v in zip(model.names.inputs, run.load, strict=True))
    note = (
        "The default controller, within the inputs' recorded range, against this model without "
        f"noise. First the setpoint steps. Then a load that it does not know adds {loads}. "
        f"Settled means within {SETTLED:.0%} of the largest error. A rehearsal on the model cannot "
        "show where the model is wrong."
    )
    table: list[list[Cell]] = [
        [
            "Output",
            "Setpoint step",
            "Overshoot, %",
            "Settles in",
            "Load's largest error",
            "Recovers in",
        ]
    ]
    time, unit = time_axis(len(run.y), model.sample_time)
    marks, pictures = {"load step": time[[run.loaded]]}, []
    for name, y, reference in zip(model.names.outputs, run.y.T, run.reference.T, strict=True):
        step = reference[-1] - reference[0]
        first, second = np.split((y - reference)[run.stepped :], [run.loaded - run.stepped])
        moved = abs(step) > SETTLED * np.abs(first).max()
        overshoot = round(100 * max((first / step).max(), 0.0), 1) if moved else np.nan
        peak = np.abs(second).max()
        table.append([name, step, overshoot, _settles(model, first), peak, _settles(model, second)])
        lines = [Line("output", y, BLUE), Line("setpoint", reference, ORANGE, "--", held=True)]
        pictures.append(Picture(name, plots.signals(time, unit, lines, marks=marks, whole=True)))
    for name, u in zip(model.names.inputs, run.u.T, strict=True):
        lines = [Line("input", u, BLUE, held=True)]
        pictures.append(Picture(name, plots.signals(time, unit, lines, marks=marks, whole=True)))
    return Section(_REHEARSAL, note, table=table, pictures=pictures)


def _settles(model: Model, errors: np.ndarray) -> str:
    samples = settling_samples(errors)
    if samples is None:
        return f"over {duration(len(errors), model.sample_time)}"
    return duration(samples, model.sample_time)
