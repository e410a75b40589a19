"""What `match` and `simulate` share: signals from text, and the state that a model starts in."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from rtmatch.cli.log_options import read_recordings
from rtmatch.cli.options import INPUT_FILE, check_output, option_group
from rtmatch.errors import RtmatchError
from rtmatch.limits import MAX_RECORDING_SAMPLES

if TYPE_CHECKING:
    from rtmatch.model.model import Model
    from rtmatch.model.recording import Recording
    from rtmatch.signals import Array

# The command receives `setting`: keywords for `read_scenario`, without those that were left out.
scenario_options = option_group(
    "setting",
    {
        "schedule": {
            "metavar": "SIGNAL",
            "help": "The known signals p, written as a reference is.",
        },
        "initial": {"type": INPUT_FILE, "help": "Start where this log ends.  [default: at rest]"},
        "steps": {
            "type": click.IntRange(1, MAX_RECORDING_SAMPLES),
            "metavar": "N",
            "help": "Samples to compute.  [default: from the signal]",
        },
    },
)


@dataclass(frozen=True)
class Scenario:
    signal: "Array"  # the reference or the input, one row a sample
    p: "Array"
    initial: "Recording | None"


def read_scenario(
    model: "Model",
    text: str,
    names: tuple[str, ...],
    reading: dict[str, Any],
    output: Path | None,
    schedule: str | None = None,
    initial: Path | None = None,
    steps: int | None = None,
    *,
    preview: int = 0,
) -> Scenario:
    """Read a signal for the channels `names`, with `preview` rows past its end."""
    import numpy as np

    from rtmatch.references.reference import parse_reference

    signal = parse_reference(text, len(names), model.sample_time, names=names)
    check_output(output, [*signal.files, initial])
    count = steps or signal.span
    if count > MAX_RECORDING_SAMPLES:
        raise RtmatchError(f"{text} lasts {count} samples; pass --steps for a part of it")
    p = np.empty((count, 0))
    if model.n_p:
        if schedule is None:
            raise RtmatchError(
                f"the model depends on {', '.join(model.names.scheduling)}; "
                "give the values with --schedule"
            )
        known = parse_reference(
            schedule, model.n_p, model.sample_time, names=model.names.scheduling
        )
        check_output(output, known.files)
        p = known.rows(count)
    elif schedule is not None:
        raise RtmatchError("the model has no scheduling signal; leave --schedule out")
    past = read_recordings(model, [initial], reading)[-1] if initial else None
    if past is not None and len(past) < model.past:
        raise RtmatchError(
            f"{initial} ends in {len(past)} unbroken samples, and the model looks {model.past} "
            "back; give a longer log"
        )
    return Scenario(signal.rows(count + preview), p, past and past[-model.past :])
