"""A model's verdict in words."""

import textwrap
from typing import Any

from rtmatch.errors import RtmatchError
from rtmatch.model.model import Model

_GRADES = {
    "exact": "The laws hold on the recording to rounding error.",
    "good": "The model predicts samples that it has not seen well.",
    "fair": "The model predicts the main movements, but misses a part of them.",
    "poor": "The model does not explain the outputs by the inputs. Do not trust it yet.",
    "unchecked": "The model could not be checked on held-out samples.",
}


def describe(model: Model, verdict: dict[str, Any]) -> str:
    """Return the equations and the verdict as text for a terminal."""
    try:
        grade, terms = verdict["grade"], [model.basis.text(t, 6) for t in model.basis.terms]
        sections = {
            "Structure": [f"lag {model.lag}; terms: {', '.join(terms) or 'none'}"],
            "Equations": str(model).splitlines(),
            **_errors(model, verdict["held_out"]),
            "Rank": [model.findings["rank"]["message"]],
            "Inputs": [_input_line(model, name, verdict) for name in model.names.inputs],
            "Operating range": [
                f"{name} from {low:.4g} to {high:.4g}"
                for name, (low, high) in verdict["range"].items()
            ],
            f"Verdict: {grade}": [_GRADES[grade]],
            "What to do next": [f"- {sentence}" for sentence in verdict["advice"]],
        }
        return "\n\n".join(
            "\n".join([title, *map(_wrapped, rows)]) for title, rows in sections.items()
        )
    except (KeyError, TypeError, ValueError, AttributeError):
        raise RtmatchError("this model's verdict is damaged; fit the model again") from None


def _wrapped(line: str) -> str:
    return textwrap.fill(
        line,
        100,
        initial_indent="  ",
        subsequent_indent="    ",
        break_long_words=False,
        break_on_hyphens=False,
    )


def _errors(model: Model, held_out: dict[str, Any] | None) -> dict[str, list[str]]:
    if held_out is None:
        return {}
    columns = (held_out[key] for key in ("model", "linear", "deviation"))
    lines = [
        f"{name}: {own:.3g}, against {linear:.3g} for a linear model "
        f"(its standard deviation is {deviation:.3g})"
        for name, own, linear, deviation in zip(model.names.outputs, *columns, strict=True)
    ]
    return {f"Held-out error (RMS, free runs of {held_out['horizon']} samples)": lines}


def _input_line(model: Model, name: str, verdict: dict[str, Any]) -> str:
    rate, unit = (1 / model.sample_time, "Hz") if model.sample_time else (1, "cycles a sample")
    low, high = (rate * frequency for frequency in verdict["excited"][name])
    delay = verdict["delays"][name]
    acts = "does not act" if delay is None else f"acts after {delay} sample{'s' * (delay != 1)}"
    return f"{name} {acts}; it excited {low:.3g} to {high:.3g} {unit}, of {rate / 2:.3g} possible"
