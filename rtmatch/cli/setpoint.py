"""`rtmatch setpoint`: talk to a running loop."""

from typing import Any

import click

from rtmatch.cli import link_options
from rtmatch.cli.live import status_line
from rtmatch.cli.options import LIVE_SETTINGS, NUMBERS, is_typed, json_option, option_group
from rtmatch.cli.terminal import print_json
from rtmatch.link.setpoints import send_setpoint
from rtmatch.logs.names import did_you_mean

_MODES: dict[str, dict[str, Any]] = {
    "manual": {"is_flag": True, "help": "Hold the inputs where they are."},
    "automatic": {"is_flag": True, "help": "Give the inputs to the controller."},
    "advisory": {"is_flag": True, "help": "Hand the plant back, if the loop started so."},
}
_PARTS: dict[str, dict[str, Any]] = {
    "manual_value": {"type": NUMBERS, "help": "Go to manual, and move the inputs here."},
    "input": {"metavar": "NAME", "help": "Change the mode or value of this input alone."},
    "forecast": {"metavar": "SIGNAL", "help": "The coming p, written as VALUE is, or none."},
}


# Unknown options pass, so that a negative value is not taken for a flag.
@click.command(context_settings={"ignore_unknown_options": True})
@click.argument("value", required=False)
@link_options.setpoints_option("The endpoint given to `rtmatch run --setpoints`.", required=True)
@option_group("changes", _MODES | _PARTS | LIVE_SETTINGS)
@link_options.timeout_option
@link_options.security_options
@json_option
def command(
    value: str | None,
    setpoints: str,
    changes: dict[str, Any],
    timeout: float,
    security: dict[str, Any],
    as_json: bool,
) -> None:
    """Make a running loop follow VALUE: numbers, steps:... or sine:..., timed from now.

    The flags change its mode, weights and limits; inf or -inf lifts a limit. With nothing to
    change, only show the loop's status.

    \b
    rtmatch setpoint -0.5 --setpoints tcp://127.0.0.1:5791
    rtmatch setpoint --manual-value 40 --input heater --setpoints tcp://127.0.0.1:5791
    """
    if value and value.startswith("--"):
        flags = [flag for option in command.params for flag in option.opts if flag[:2] == "--"]
        raise click.UsageError(f"No such option {value}{did_you_mean(value, flags)}")
    # A settings file holds the values that the run began with, and must not put them back.
    typed = {name: given for name, given in changes.items() if is_typed(name)}
    modes = [name for name in _MODES if name in typed]
    if len(modes) > 1:
        raise click.UsageError(f"--{modes[0]} and --{modes[1]} exclude each other; choose one")
    if "input" in typed and not (modes or "manual_value" in typed):
        raise click.UsageError("--input goes with --manual, --automatic or --manual-value")
    request: dict[str, Any] = {
        "mode": modes[0] if modes else None,
        "manual": typed.get("manual_value"),
        "input": typed.get("input"),
        "forecast": typed.get("forecast"),
        "settings": {name: typed[name] for name in LIVE_SETTINGS if name in typed} or None,
    }
    status = send_setpoint(setpoints, value, timeout=timeout, **security, **request)
    if as_json:
        print_json(status)
    else:
        click.echo("\n".join(_confirmation(value, request, status)) or status_line(status))


def _confirmation(value: str | None, request: dict[str, Any], status: dict[str, Any]) -> list[str]:
    lines = [] if value is None else [f"The loop now follows {value}."]
    if request["forecast"]:
        lines.append(f"The forecast is now {request['forecast']}.")
    for name, asked in (request["settings"] or {}).items():
        values = status["settings"].get(name, [asked])
        words = ("none" if number is None else f"{number:g}" for number in values)
        lines.append(f"{name} is now {','.join(words)}.")
    if request["mode"] or request["manual"]:
        pairs = zip(status["modes"], status["manual"], strict=True)
        words = (mode if held is None else f"{mode} at {held:g}" for mode, held in pairs)
        lines.append(f"The mode is now {', '.join(words)}.")
    return lines
