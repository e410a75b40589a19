"""Flags that say how to read logs."""

import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

import rtmatch
from rtmatch.cli.options import NAMES, option_group
from rtmatch.errors import RtmatchError

if TYPE_CHECKING:
    from rtmatch.model.model import Model
    from rtmatch.model.recording import Recording


class Rows(click.ParamType):
    name = "start:stop"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        found = re.fullmatch(r"(-?\d{1,12})?:(-?\d{1,12})?", value.replace(" ", ""))
        if not found:
            self.fail("write :5000 for the first 5000 samples, or 5000: for the rest", param, ctx)
        return slice(*(int(end) if end else None for end in found.groups()))


def _columns(text: str) -> dict[str, Any]:
    """A flag for columns may be repeated, and then adds to them."""

    def joined(_: click.Context, __: click.Parameter, lists: Any) -> list[str] | None:
        return [name for names in lists for name in names] if lists else None

    return {"type": NAMES, "multiple": True, "callback": joined, "help": text}


# The command receives `reading`: keywords for `read_log`, without those that were left out.
log_options = option_group(
    "reading",
    {
        "inputs": _columns("Input columns, by name or 1-based number: A,B."),
        "outputs": _columns("Output columns."),
        "scheduling": _columns("Columns of known signals p."),
        "rows": {"type": Rows(), "help": "Samples to keep, as a Python slice: :5000 or 5000:."},
        "time": {"metavar": "COLUMN", "help": "The time column, or 'none'.  [default: found]"},
        "time_unit": {"metavar": "UNIT", "help": "Its unit: s, ms, us, ns, min, h or d."},
        "sample_time": {"type": float, "metavar": "SECONDS", "help": "Overrides the log's own."},
        "resample": {
            "type": float,
            "metavar": "SECONDS",
            "help": "Put the signals on a grid with this step.",
        },
        "decimal": {"type": click.Choice([".", ","]), "help": "The decimal mark, if ambiguous."},
        "encoding": {"metavar": "NAME", "help": "The text encoding, such as cp1251."},
        "sheet": {"metavar": "NAME", "help": "A workbook's sheet.  [default: the longest]"},
    },
)


def load_model(path: Path, reading: dict[str, Any]) -> "Model":
    """Load a model. --sample-time serves for one that was fitted without."""
    from rtmatch.logs.reading import differ_in_pace
    from rtmatch.logs.request import check_sample_time

    model, given = rtmatch.load(path), reading.get("sample_time")
    check_sample_time(given)
    if differ_in_pace(model.sample_time, given):
        raise RtmatchError(
            f"{path} holds at a sample time of {model.sample_time:g} s, not {given:g} s; "
            "leave --sample-time out, or fit again with it"
        )
    return model if model.sample_time else replace(model, sample_time=given)


def read_recordings(
    model: "Model", logs: Sequence[Path], reading: dict[str, Any]
) -> list["Recording"]:
    """Read a model's signals from logs: by the model's own names, unless flags give others."""
    from rtmatch.identify.cleaning import unwrapped
    from rtmatch.logs.reading import differ_in_pace
    from rtmatch.model.recording import as_recordings

    own = vars(model.names)
    log = rtmatch.read_log(list(logs), **(own | reading))
    found = (log.input_names, log.output_names, log.scheduling_names)
    for (flag, names), columns in zip(own.items(), found, strict=True):
        if len(columns) != len(names):
            raise RtmatchError(
                f"--{flag} gives {len(columns)} column(s), and the model takes {len(names)}"
                + (f" ({', '.join(names)}); give one for each" if names else "; leave it out")
            )
    if differ_in_pace(log.sample_time, model.sample_time):
        raise RtmatchError(
            f"the log is sampled every {log.sample_time:g} s and the model every "
            f"{model.sample_time:g} s; pass --resample {model.sample_time:g}, or --time-unit "
            "if the log's unit is another"
        )
    return unwrapped(as_recordings(log.u, log.y, log.p, bridge=True), model.angles)
