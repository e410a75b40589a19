"""How far to trust a model, and what to do next, as plain data."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from rtmatch.identify.search.held_out import HeldOut, validate_layout, validate_plain_fit
from rtmatch.identify.search.horizon import correlation_time
from rtmatch.identify.search.samples import Samples
from rtmatch.identify.search.symptoms import (
    curved_inputs,
    excited_band,
    instant_links,
    lacks_slow_changes,
)
from rtmatch.model.model import Model
from rtmatch.model.recording import Recording
from rtmatch.terms.expression import variables

# Held-out error of the worst output, as a share of that output's standard deviation.
_GOOD, _FAIR = 0.2, 0.5
_NARROW_BAND = 0.2  # cycles a sample
_OVERSAMPLED = 200  # samples that an output stays correlated with itself


def judge(
    model: Model, recordings: Sequence[Recording], held_out: HeldOut | None = None
) -> dict[str, Any]:
    """Return the verdict on a model of these recordings. `held_out` spares measuring that again.

    grade      "exact", "good", "fair", "poor" or "unchecked"
    held_out   None, or the `horizon` of the free runs and, for each output, the RMS error of the
               `model` and of a `linear` one, beside the output's standard `deviation`
    delays     for each input, the samples until it first acts on an output; None for never
    excited    for each input, the lowest and highest excited frequency, in cycles a sample
    range      for each signal, its lowest and highest value
    advice     sentences on what to do next
    """
    samples = Samples.gather(model.basis, recordings)
    if held_out is None and model.exact:
        held_out = validate_layout(model, samples)
    elif held_out is None:
        held_out = validate_plain_fit(model, recordings)
    names, spans = model.names, (model.u_range, model.y_range, model.p_range)
    inputs = samples.inputs.T
    verdict: dict[str, Any] = {
        "grade": _grade(model, held_out),
        "held_out": held_out
        and {
            "horizon": held_out.horizon,
            "model": held_out.model.tolist(),
            "linear": held_out.linear.tolist(),
            "deviation": model.y_range.std.tolist(),
        },
        "delays": {name: _delay(model, index) for index, name in enumerate(names.inputs)},
        "excited": {n: list(excited_band(u)) for n, u in zip(names.inputs, inputs, strict=True)},
        "range": {
            name: [float(low), float(high)]
            for group, span in zip(vars(names).values(), spans, strict=True)
            for name, low, high in zip(group, span.low, span.high, strict=True)
        },
    }
    causes = [] if model.exact else _causes(model, samples, held_out, verdict)
    return verdict | {"advice": [*causes, _next_step(model, verdict["grade"])]}


def _delay(model: Model, index: int) -> int | None:
    basis = model.basis
    delays = [
        int(shift) - variable.shift
        for channel, used in zip(
            basis.channels, np.abs(model.coefficients).sum(axis=0).T, strict=True
        )
        for variable in variables(channel)
        if (variable.kind, variable.index) == (basis.input_kind, index)
        for shift in np.flatnonzero(used)
    ]
    return min(delays, default=None)


def _grade(model: Model, held_out: HeldOut | None) -> str:
    if all(_delay(model, index) is None for index in range(model.nu)):
        return "poor"
    if model.exact:
        return "exact"
    if held_out is None:
        return "unchecked"
    share = (held_out.model / model.y_range.scale).max()
    if share <= _GOOD:
        return "good"
    return "fair" if share <= _FAIR or _is_mostly_noise(model, held_out) else "poor"


def _is_mostly_noise(model: Model, held_out: HeldOut) -> bool:
    """Whether the inputs explain a clear part, and errors do not grow beyond the first step's."""
    explained = held_out.model < 0.8 * model.y_range.scale
    return bool((explained & (held_out.model < 1.1 * model.noise)).all())


def _causes(
    model: Model, samples: Samples, held_out: HeldOut | None, verdict: dict[str, Any]
) -> Iterator[str]:
    names = model.names
    if held_out and np.mean(held_out.model / np.maximum(held_out.linear, 1e-300)) > 1.1:
        yield "A linear model does better: leave the terms to the search, or refine the fit."
    if held_out and verdict["grade"] == "fair" and _is_mostly_noise(model, held_out):
        yield "The error looks like sensor noise: larger inputs would lift the plant above it."
    for index in curved_inputs(model, samples):
        yield (
            f"{names.inputs[index]} seems to act through a curve, such as a valve's, a dead zone "
            "or a saturation. No term can express that: give it as h and h_inverse."
        )
    for i, j in [] if model.feedthrough else instant_links(model, samples)[:3]:
        yield (
            f"{names.inputs[i]} and {names.outputs[j]} move together within one sample. If the "
            "input acts at once, allow feedthrough. If a controller was running, the model may "
            "hold some of it: add a random signal to the input when you record."
        )
    if narrow := [name for name, (_, high) in verdict["excited"].items() if high < _NARROW_BAND]:
        yield (
            f"Fast changes of {', '.join(narrow)} were hardly tried, so the model guesses at their "
            "effect: control in track mode, with references inside the excited band."
        )
    if swung := [name for name, band in verdict["excited"].items() if lacks_slow_changes(band)]:
        yield (
            f"Slow changes of {', '.join(swung)} were hardly tried, so the steady-state gain is a "
            "guess: hold the input at a few levels when you next record."
        )
    if (slow := correlation_time(samples.y - samples.y.mean(axis=0))) > _OVERSAMPLED:
        yield (
            f"The outputs take about {slow} samples to move. If the plant is that slow, a longer "
            "sample time lets a controller's horizon see more of its response."
        )


def _next_step(model: Model, grade: str) -> str:
    if model.findings.get("rank", {}).get("condition") == "too little excitation":
        return (
            "Other plants would fit this recording as well. Record with a richer input on every "
            "channel (`rtmatch record`) before you close the loop."
        )
    if grade == "poor":
        return (
            "Check that the columns are the right ones, add any input or known signal that also "
            "drives the plant, or record with larger and richer inputs (`rtmatch record`)."
        )
    if grade == "unchecked":
        return "Record for longer or lower the lag, or try the model on a second recording."
    start = "Close the loop (`rtmatch run`), with limits inside the operating range."
    if grade == "fair":
        return f"{start} Begin gently; more data, or a candidate term from the physics, may help."
    return start
