"""The verdict on a model, as plain data."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from rtmatch.identify.samples import correlation_time
from rtmatch.identify.search.request import Found
from rtmatch.identify.verdict.control import CAUTION, READY, concerns
from rtmatch.identify.verdict.free_runs import choose_horizon, held_out_errors
from rtmatch.identify.verdict.responses import step_responses
from rtmatch.identify.verdict.symptoms import Regressions, curved_inputs, excited_band
from rtmatch.model.model import Model
from rtmatch.terms.expression import variables

_GRADES = ("exact", "good", "fair", "unchecked", "poor")
# Held-out error, as a share of the output's standard deviation.
_GOOD, _FAIR = 0.2, 0.5
_SHORTEST_RUN = 5
_NARROW_BAND = 0.2  # cycles a sample
_OVERSAMPLED = 200  # samples that an output stays correlated with itself

_CLOSE = "Close the loop (`rtmatch run`), with limits inside the operating range."
_BEGIN_GENTLY = (
    "If you try this model as it is, begin with `rtmatch run --advisory`, tight limits and a low "
    "--max-sensitivity."
)


def judge(found: Found) -> dict[str, Any]:
    """docs/fitting.md gives the keys."""
    model, samples = found.model, found.samples
    names, spans = model.names, (model.u_range, model.y_range, model.p_range)
    responses = step_responses(model, [*found.folds, *found.draws], samples)
    held_out = _held_out(found, settles=all(each["kind"] == "stable" for each in responses))
    grades = {name: _grade(model, held_out, j) for j, name in enumerate(names.outputs)}
    bands = map(excited_band, samples.inputs.T)
    verdict: dict[str, Any] = {
        "grade": max(grades.values(), key=_GRADES.index),
        "grades": grades,
        "held_out": held_out,
        "delays": {name: _delay(model, index) for index, name in enumerate(names.inputs)},
        "responses": responses,
        "excited": {name: list(band) for name, band in zip(names.inputs, bands, strict=True)},
        "range": {
            name: [float(low), float(high)]
            for group, span in zip(vars(names).values(), spans, strict=True)
            for name, low, high in zip(group, span.low, span.high, strict=True)
        },
    }
    listed = concerns(found, verdict)
    level = listed[0].level if listed else READY
    advice = [concern.remedy for concern in listed]
    advice += [] if model.exact else _hints(found, verdict, doubtful=bool(listed))
    advice += {READY: [_CLOSE], CAUTION: [_BEGIN_GENTLY]}.get(level, [])
    reasons = [concern.reason for concern in listed]
    return (
        {"control": level, "reasons": reasons} | verdict | {"advice": list(dict.fromkeys(advice))}
    )


def _held_out(found: Found, settles: bool) -> dict[str, Any] | None:
    model, samples = found.model, found.samples
    if not found.folds and not model.exact:
        return None
    horizon = choose_horizon(model, samples)
    own = held_out_errors(found.folds or [model], samples, horizon)
    # A plant that does not settle sums up every load, so even its true model soon parts from it.
    while not settles and own is not None and horizon >= 2 * _SHORTEST_RUN:
        if (own <= _FAIR * model.y_range.scale).all():
            break
        own = held_out_errors(found.folds or [model], samples, horizon := horizon // 2)
    linear = own
    if found.linear_folds and found.linear_folds is not found.folds:
        linear = held_out_errors(found.linear_folds, samples, horizon)
    if own is None or linear is None:
        return None
    deviation = model.y_range.std.tolist()
    return {
        "horizon": horizon,
        "model": own.tolist(),
        "linear": linear.tolist(),
        "deviation": deviation,
    }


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


def _grade(model: Model, held_out: dict[str, Any] | None, output: int) -> str:
    if all(_delay(model, index) is None for index in range(model.nu)):
        return "poor"
    if model.exact:
        return "exact"
    if held_out is None:
        return "unchecked"
    share = held_out["model"][output] / model.y_range.scale[output]
    if share <= _GOOD:
        return "good"
    return "fair" if share <= _FAIR or _is_mostly_noise(model, held_out, output) else "poor"


def _is_mostly_noise(model: Model, held_out: dict[str, Any], output: int) -> bool:
    """Whether the inputs explain a clear part, and errors do not grow beyond the first step's."""
    return bool(
        held_out["model"][output]
        < min(0.8 * model.y_range.scale[output], 1.1 * model.noise[output])
    )


def _hints(found: Found, verdict: dict[str, Any], doubtful: bool) -> Iterator[str]:
    """Causes that the data show. Most only matter where the model falls short."""
    model, samples, held_out = found.model, found.samples, verdict["held_out"]
    names, grades = model.names, list(verdict["grades"].values())
    if (
        held_out
        and np.mean(np.divide(held_out["model"], np.maximum(held_out["linear"], 1e-300))) > 1.2
    ):
        yield 'A linear model does better in free runs: try terms=["1"], or other terms.'
    if any(g == "fair" and _is_mostly_noise(model, held_out, j) for j, g in enumerate(grades)):
        yield "The error looks like sensor noise: larger inputs would lift the plant above it."
    if samples.input_kind == model.basis.input_kind and not model.output_map:
        for index in curved_inputs(model, samples):
            yield (
                f"{names.inputs[index]} seems to act through a curve, such as a valve's, a dead "
                "zone or a saturation. Leave the terms to the search, or give h and h_inverse."
            )
    if (slow := correlation_time(samples.y - samples.y.mean(axis=0))) > _OVERSAMPLED:
        yield (
            f"The outputs take about {slow} samples to move. If the plant is that slow, a longer "
            "sample time (--resample) serves as well, with less noise in the input."
        )
    bands = verdict["excited"].items()
    if swung := [name for name, (low, high) in bands if low > high / 10]:
        yield (
            f"Slow changes of {', '.join(swung)} were hardly tried, so the steady-state gain is a "
            "guess: hold the input at a few levels when you next record."
        )
    if not doubtful:
        return
    if narrow := [name for name, (_, high) in bands if high < _NARROW_BAND]:
        yield f"Fast changes of {', '.join(narrow)} were hardly tried: record some too."
    regressions = Regressions(model, samples)
    if verdict["grade"] == "poor" and not model.feedthrough and regressions.possible:
        for index, name in enumerate(names.inputs):
            if regressions.feedback(index) > 0.5:
                yield f"{name} moves with the outputs. If it acts at once, allow feedthrough."
