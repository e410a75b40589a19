"""A model's verdict in words and rows, for the terminal and for the page."""

import math
import textwrap
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np

from rtmatch.errors import RtmatchError
from rtmatch.model.model import Model

Verdict = dict[str, Any]

_GRADES = {
    "exact": "The laws hold on the recording to rounding error.",
    "good": "The model predicts samples that it has not seen well.",
    "fair": "The model predicts the main movements, but misses a part of them.",
    "poor": "The model does not explain the outputs by the inputs. Do not trust it yet.",
    "unchecked": "The model could not be checked on held-out samples.",
}
_HEADLINES = {
    None: "{}",  # a model file of version 1 has no verdict on control
    "ready": "{} fit, ready for control",
    "caution": "{} fit, control with caution",
    "unfit": "unfit for control",  # a close fit must not be the first thing read of such a model
}
_SHORT_EQUATIONS = 6  # lines on the terminal


@contextmanager
def refusing_damage() -> Iterator[None]:
    """A verdict comes from a file, so whatever reads one names the remedy if it cannot."""
    try:
        yield
    except RtmatchError:
        raise
    except (LookupError, TypeError, ValueError, AttributeError):
        raise RtmatchError("this model's verdict is damaged; fit the model again") from None


def describe(model: Model, verdict: Verdict, details: bool = False) -> str:
    """Return the verdict as text for a terminal. `details` adds long equations and the rank."""
    with refusing_damage():
        sections = {
            f"Verdict: {headline(verdict)}": _wrapped(reasons(verdict)),
            "Step responses, linearised over the recording": _aligned(
                response_table(model, verdict)
            ),
            _error_title(verdict): _wrapped(_error_lines(model, verdict)),
            "Model": _model_lines(model, details),
            "Rank": _wrapped([model.findings["rank"]["message"]] if details else []),
            "Inputs": _wrapped(
                input_lines(model, verdict) if details or "responses" not in verdict else []
            ),
            "Operating range": _wrapped(
                [f"{n} from {low:.4g} to {high:.4g}" for n, (low, high) in verdict["range"].items()]
            ),
            "What to do next": _wrapped([f"- {sentence}" for sentence in verdict["advice"]]),
        }
    return "\n\n".join("\n".join([title, *lines]) for title, lines in sections.items() if lines)


def headline(verdict: Verdict) -> str:
    """Return the verdict in a few words."""
    return _HEADLINES[verdict.get("control")].format(verdict["grade"])


def reasons(verdict: Verdict) -> list[str]:
    """Return what speaks against closing the loop or, if nothing does, what the grade means."""
    meaning = _GRADES[verdict["grade"]]
    return [str(sentence) for sentence in verdict.get("reasons", [])] or [meaning]


def response_table(model: Model, verdict: Verdict) -> list[list[str]]:
    """Return a heading and a row for each pair of input and output, or nothing for an old model."""
    rows = [
        [str(response["input"]), str(response["output"]), *_response_cells(model, response)]
        for response in verdict.get("responses", [])
    ]
    return [["Input", "Output", "Gain", "Dead time", "Settling time"], *rows] if rows else []


def structure_line(model: Model) -> str:
    """Return the lag and the terms."""
    terms = ", ".join(model.basis.text(term, 6) for term in model.basis.terms)
    return f"lag {model.lag}; terms: {terms or 'none'}"


def input_lines(model: Model, verdict: Verdict) -> list[str]:
    """Return, for each input, when it acts and which frequencies it excited."""
    rate, unit = (1 / model.sample_time, "Hz") if model.sample_time else (1, "cycles a sample")
    lines = []
    for name in model.names.inputs:
        low, high = (rate * frequency for frequency in verdict["excited"][name])
        delay = verdict["delays"][name]
        acts = "does not act" if delay is None else f"acts after {_samples(delay)}"
        lines.append(
            f"{name} {acts}; it excited {low:.3g} to {high:.3g} {unit}, of {rate / 2:.3g} possible"
        )
    return lines


def held_out_rows(model: Model, verdict: Verdict) -> list[tuple[str, str, float, float, float]]:
    """Return each output's name, grade, error, a linear model's error and standard deviation."""
    if verdict["held_out"] is None:
        return []
    columns = (verdict["held_out"][key] for key in ("model", "linear", "deviation"))
    return [
        (name, str(verdict.get("grades", {}).get(name, "")), *map(_number, figures))  # type: ignore[misc]
        for name, *figures in zip(model.names.outputs, *columns, strict=True)
    ]


def duration(samples: float, sample_time: float | None) -> str:
    """Return a number of samples as a time, where the sample time is known."""
    if not sample_time:
        return _samples(samples)
    seconds = samples * sample_time
    unit, size = ("h", 3600) if seconds >= 7200 else ("min", 60) if seconds >= 600 else ("s", 1)
    return f"{seconds / size:.3g} {unit}"


def _number(value: float | None) -> float:
    return math.nan if value is None else float(value)


def _samples(count: float) -> str:
    return f"{count:g} sample{'s' * (count != 1)}"


def _response_cells(model: Model, response: dict[str, Any]) -> list[str]:
    kind, gain, span = response["kind"], response["gain"], response["gain_range"]
    if response["dead_time"] is None or (gain == 0 and not np.any(response["step"]["response"])):
        return ["no effect", "", ""]
    dead_time = duration(response["dead_time"], model.sample_time)
    if kind == "unstable":
        return ["unstable", dead_time, "never"]
    if gain is None:
        return ["accelerates", dead_time, "never: it integrates twice"]
    rate = 1 / model.sample_time if kind == "integrating" and model.sample_time else 1
    text = f"{rate * _number(gain):.3g}"
    low, high = (f"{rate * _number(side):.3g}" for side in span or (gain, gain))
    if kind == "integrating":
        text += " a second" if model.sample_time else " a sample"
    if low != high:
        text += f" ({low} to {high})"
    if kind == "integrating":
        return [text, dead_time, "never: it integrates"]
    settling = response["settling_time"]
    return [
        text,
        dead_time,
        "very long" if settling is None else duration(settling, model.sample_time),
    ]


def _error_title(verdict: Verdict) -> str:
    held_out = verdict["held_out"]
    return f"Held-out error (RMS, free runs of {_samples(held_out['horizon'])})" if held_out else ""


def _error_lines(model: Model, verdict: Verdict) -> list[str]:
    lines = []
    for name, grade, own, linear, deviation in held_out_rows(model, verdict):
        graded = f"{name} ({grade})" if grade and model.ny > 1 else name
        rival = "" if own == linear else f", against {linear:.3g} for a linear model"
        lines.append(f"{graded}: {own:.3g}{rival} (its standard deviation is {deviation:.3g})")
    return lines


def _model_lines(model: Model, details: bool) -> list[str]:
    equations = _wrapped(str(model).splitlines())
    if len(equations) > _SHORT_EQUATIONS and not details:
        count = np.count_nonzero(model.coefficients)
        equations = _wrapped([f"{count} coefficients: `--details` or `rtmatch report` shows them"])
    return [*_wrapped([structure_line(model)]), *equations]


def _aligned(table: Sequence[Sequence[str]]) -> list[str]:
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    return [f"  {'   '.join(map(str.ljust, row, widths))}".rstrip() for row in table]


def _wrapped(paragraphs: Sequence[str]) -> list[str]:
    wrapper = textwrap.TextWrapper(
        100, "  ", "    ", break_long_words=False, break_on_hyphens=False
    )
    return [line for paragraph in paragraphs for line in wrapper.wrap(paragraph)]
