"""Flags and checks that several commands share."""

import csv
import functools
import os
import tempfile
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

import rtmatch
from rtmatch.cli.settings import settings_file
from rtmatch.cli.terminal import spinner
from rtmatch.errors import RtmatchError

if TYPE_CHECKING:
    from rtmatch.model.model import Model

Decorator = Callable[[Callable[..., Any]], Callable[..., Any]]


class CommaList(click.ParamType):
    """Values with commas between them; a value that holds a comma goes in double quotes."""

    def __init__(self, name: str, item: click.ParamType) -> None:
        self.name = name
        self.item = item

    def convert(
        self, value: Any, param: click.Parameter | None, ctx: click.Context | None
    ) -> tuple[Any, ...]:
        if isinstance(value, str):
            value = next(csv.reader([" ".join(value.splitlines())], skipinitialspace=True), [])
        return tuple(self.item.convert(item, param, ctx) for item in value)


NUMBERS = CommaList("numbers", click.FLOAT)
NAMES = CommaList("names", click.STRING)
INPUT_FILE = click.Path(exists=True, dir_okay=False, path_type=Path)
OUTPUT_FILE = click.Path(dir_okay=False, writable=True, readable=False, path_type=Path)

REFERENCE_HELP = (
    "A number, a file, steps:0,1@2.5 (value@seconds) or sine:AMPLITUDE,HERTZ[,OFFSET]; "
    "put ';' between outputs."
)

json_option = click.option("--json", "as_json", is_flag=True, help="Print the result as JSON.")


def option_group(name: str, options: dict[str, dict[str, Any]]) -> Decorator:
    """Return a decorator that adds flags, and passes those given as one dict called `name`."""

    def decorate(function: Callable[..., Any]) -> Callable[..., Any]:
        @functools.wraps(function)
        def gather(*arguments: Any, **keywords: Any) -> Any:
            values = {key: keywords.pop(key) for key in options}
            given = {key: value for key, value in values.items() if value is not None}
            return function(*arguments, **keywords, **{name: given})

        for key, attributes in reversed(options.items()):
            click.option("--" + key.replace("_", "-"), key, **attributes)(gather)
        return gather

    return decorate


def _per_channel(text: str) -> dict[str, Any]:
    return {"type": NUMBERS, "help": text}


# The settings that `Controller.update` takes too.
LIVE_SETTINGS: dict[str, dict[str, Any]] = {
    "output_weight": _per_channel("Weight of each output's squared error."),
    "move_weight": _per_channel("Weight of each input's squared change."),
    "input_weight": _per_channel("Weight of each squared input."),
    "u_min": _per_channel("Lowest input: one number, or one a channel (A,B)."),
    "u_max": _per_channel("Highest input."),
    "du_max": _per_channel("Largest change of an input in one sample."),
    "y_min": _per_channel("Soft lower limit of the outputs."),
    "y_max": _per_channel("Soft upper limit of the outputs."),
    "time_budget": {"type": float, "help": "Seconds that one step may take."},
}

# The command receives `tuning`: keywords for Controller, without those that were left out.
controller_options = option_group(
    "tuning",
    {
        "horizon": {"type": int, "help": "Samples to plan ahead.  [default: from the model]"},
        "mode": {
            "type": click.Choice(["track", "match"]),
            "help": "Weigh error against moves, or match exactly.  [default: track]",
        },
        "max_sensitivity": {
            "type": float,
            "help": "Bound on the loop's sensitivity peak; lower is more robust.  [default: 1.8]",
        },
        **LIVE_SETTINGS,
    },
)


def build_controller(model: "Model", tuning: dict[str, Any]) -> Any:
    """Return the Controller that the flags ask for, with a spinner while it compiles."""
    with spinner("Preparing the controller (the first time, this compiles for half a minute)"):
        return rtmatch.Controller(model, **tuning)


def is_typed(name: str) -> bool:
    """Whether a value stands on the command line, and does not come from the settings file."""
    source = click.get_current_context().get_parameter_source(name)
    return source is click.core.ParameterSource.COMMANDLINE


def check_output(
    path: Path | None, inputs: Iterable[str | Path | None] = (), suffix: str | None = None
) -> None:
    """Refuse, before any long work, a path that cannot be written or whose file would be missed.

    That is an input, a recording, or a file of another kind than `suffix` says.
    """
    if path is None:
        return
    if path.exists():
        sources = [*inputs, settings_file()]
        if any(source and os.path.exists(source) and path.samefile(source) for source in sources):
            raise RtmatchError(f"{path} is also an input and would be lost; choose another name")
        foreign = suffix and path.suffix.lower() != suffix
        if foreign and path.is_file() and path.stat().st_size:
            raise RtmatchError(
                f"{path} exists and would be lost; remove it, or choose a name ending in {suffix}"
            )
        if _is_protected_recording(path):
            raise RtmatchError(f"{path} is a recording and would be lost; choose another name")
        return
    try:
        tempfile.TemporaryFile(dir=path.parent).close()
    except OSError as error:
        raise RtmatchError(
            f"cannot write {path} ({error.strerror}); create the folder, or choose another"
        ) from None


def _is_protected_recording(path: Path) -> bool:
    """An experiment is costly to repeat. Only a command that has --overwrite may replace one."""
    from rtmatch.logs.text.heading import read_heading

    ctx = click.get_current_context(silent=True)
    if (ctx and "overwrite" in ctx.params) or not path.is_file() or not os.access(path, os.R_OK):
        return False
    with path.open(encoding="utf-8-sig", errors="replace") as file:
        return read_heading([file.readline(100)], str(path)).get("kind") == "recording"
