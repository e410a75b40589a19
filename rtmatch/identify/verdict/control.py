"""Whether a model is fit for control: from what the recording holds, and from rehearsals."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from rtmatch.control.tuning import default_design
from rtmatch.errors import RtmatchError
from rtmatch.identify.search.request import Found
from rtmatch.identify.verdict.rate_limits import rate_limits
from rtmatch.identify.verdict.symptoms import Regressions
from rtmatch.model.narx import Narx

READY, CAUTION, UNFIT = LEVELS = ("ready", "caution", "unfit")

_FED_BACK = 0.5  # of an input's innovation
_BEYOND_CHANCE = 3.5  # an F statistic on a dozen lags, which chance passes once in 30,000 times
_TOO_MANY_LOST = 0.25  # of the rivals
_FRAGILE = 5.0  # a peak of sensitivity at which a fifth more gain may lose the loop
_AS_WELL = 1.1
_MOST_STATES = 260  # a rehearsal on more would take many seconds

_UNDER_FEEDBACK = "`rtmatch record --pid KP,KI,KD --setpoints LOW:HIGH --dither 5%`"
_RICHER = "Record for longer, with larger and richer inputs (`rtmatch record`)."
_CHECK_COLUMNS = (
    "Check that the columns are the right ones, add any input or known signal that also "
    "drives the plant, or record with larger and richer inputs (`rtmatch record`)."
)


@dataclass(frozen=True)
class Concern:
    level: str
    reason: str
    remedy: str


def concerns(found: Found, verdict: dict[str, Any]) -> list[Concern]:
    """The gravest come first. A model without any is ready."""
    listed = list(_about_recording(found, verdict))
    if not found.model.exact and not any(concern.level == UNFIT for concern in listed):
        listed += _about_actuators(found)
        listed += [*_about_prediction(verdict), *_about_rehearsal(found, verdict)]
    return sorted(listed, key=lambda concern: -LEVELS.index(concern.level))


def _about_recording(found: Found, verdict: dict[str, Any]) -> Iterator[Concern]:
    model, rank = found.model, found.model.findings["rank"]
    regressions, delays = Regressions(model, found.samples), verdict["delays"]
    faint = [name for name, delay in delays.items() if delay is None]
    for index, name in enumerate(model.names.inputs):
        if not regressions.possible or (model.exact and rank["condition"] == "satisfied"):
            break
        wait = max((delays[name] or 0) - 2, 0)
        if regressions.feedback(index) > _FED_BACK:
            if max(regressions.evidence(index, each, True) for each in {0, wait}) < _BEYOND_CHANCE:
                yield _all_feedback(name, model)
                return
        elif (
            name not in faint
            and not found.folds
            and regressions.evidence(index, wait, False) < _BEYOND_CHANCE
        ):
            faint.append(name)
    if rank["condition"] == "too little excitation":
        yield Concern(
            UNFIT if model.exact or "feedback" in rank["message"] else CAUTION,
            "Other plants would fit this recording as well: its inputs are too simple.",
            "Record with a richer input on every channel (`rtmatch record`).",
        )
    elif rank["condition"] == "too little data":
        yield Concern(
            CAUTION, "The laws are exact, but few samples check them.", "Record for longer."
        )
    if faint:
        level = UNFIT if len(faint) == model.nu else CAUTION
        yield Concern(
            level, f"The recording shows no effect of {', '.join(faint)}.", _CHECK_COLUMNS
        )


def _all_feedback(name: str, model: Narx) -> Concern:
    otherwise = (
        ""
        if model.feedthrough
        else f" If no controller ran, {name} acts within the sample: allow feedthrough."
    )
    return Concern(
        UNFIT,
        f"{name} is all feedback: it follows from the readings, as under a controller at one "
        "setpoint. Such a recording shows the controller, and next to nothing of the plant.",
        "Record again with moving setpoints and a dither on the input, as "
        f"{_UNDER_FEEDBACK} does.{otherwise}",
    )


def _about_actuators(found: Found) -> Iterator[Concern]:
    for index, rate in rate_limits(found.model, found.samples).items():
        name = found.model.names.inputs[index]
        yield Concern(
            CAUTION,
            f"The actuator of {name} seems to move by at most about {rate:.2g} a sample. The "
            "recording asked for more, so the model takes that limit for a slower plant.",
            f"Record again, and run, with --du-max {rate:.2g} for {name}, or with the actuator's "
            "true limit.",
        )


def _about_prediction(verdict: dict[str, Any]) -> Iterator[Concern]:
    if verdict["grade"] == "unchecked":
        yield Concern(
            CAUTION,
            "The samples are too few to check the model.",
            "Record for longer, or try the model on a second recording.",
        )
    elif poor := [name for name, grade in verdict["grades"].items() if grade == "poor"]:
        reason = f"The inputs explain little of how {', '.join(poor)} moves over a longer run."
        yield Concern(CAUTION, reason, _CHECK_COLUMNS)


def _about_rehearsal(found: Found, verdict: dict[str, Any]) -> Iterator[Concern]:
    """Close the default loop around the other models that explain the recording as well."""
    model, rivals = found.model, [*found.folds, *found.draws]
    if found.long is None:
        return
    if model.ny * max(model.past, found.long.past) > _MOST_STATES:
        yield Concern(
            CAUTION, "The model is too large for a rehearsal.", "Try it with `rtmatch simulate`."
        )
        return
    try:
        design = default_design(model)
    except RtmatchError as error:
        yield Concern(UNFIT, f"No controller can be built: {error}.", _CHECK_COLUMNS)
        return

    # A mode so slow that the whole recording could not show its growth loses no loop.
    slowest = 1 + 1 / len(found.samples)

    def peak(plant: Narx | None, points: int | None = None) -> float:
        every = design.margins(plant)[:points]
        held = [margins.sensitivity for margins in every if margins.stable]
        return max(held, default=0.0) if all(m.radius <= slowest for m in every) else np.inf

    own, peaks = peak(None), np.array([peak(each) for each in rivals])
    # Linear laws speak for the middle of the range alone, and only if they predict as well.
    long = peak(found.long, 1) if (found.long.noise < _AS_WELL * model.noise).all() else own
    lost = int(np.isinf(peaks).sum())
    unstable = any(response["kind"] != "stable" for response in verdict["responses"])
    remedy = f"Record for longer, with more dither: {_UNDER_FEEDBACK}." if unstable else _RICHER
    if np.isinf(own):
        yield Concern(
            UNFIT, "The default controller does not hold even this model.", _CHECK_COLUMNS
        )
    elif lost:
        yield Concern(
            UNFIT if lost >= _TOO_MANY_LOST * len(rivals) else CAUTION,
            f"In rehearsal, the controller lost {lost} of {len(rivals)} other models that explain "
            "the recording as well.",
            remedy,
        )
    elif np.isinf(long):
        yield Concern(
            UNFIT if verdict["grade"] == "poor" else CAUTION,
            "In rehearsal, the controller lost a linear model of long lag, fitted to the same "
            "recording.",
            remedy,
        )
    elif own > _FRAGILE:
        yield Concern(
            CAUTION,
            f"This plant is hard to hold: its loop has a peak sensitivity of {own:.2g}.",
            "A shorter sample time or dead time, or a quieter sensor, would leave more margin.",
        )
    elif (worst := max(long, peaks.max())) > max(_FRAGILE, 2 * own):
        reason = (
            "In rehearsal on other models of the recording, the loop rang: its peak "
            f"sensitivity rose from {own:.2g} to {worst:.2g}."
        )
        yield Concern(CAUTION, reason, remedy)
