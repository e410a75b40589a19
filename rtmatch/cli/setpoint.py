"""`rtmatch setpoint`: talk to a running loop."""

from typing import Any

import click

from rtmatch.cli import link_options
from rtmatch.cli.live import status_line
from rtmatch.cli.options import json_option
from rtmatch.cli.terminal import print_json
from rtmatch.link.setpoints import send_setpoint


# Unknown options pass, so that a negative value is not taken for a flag.
@click.command(context_settings={"ignore_unknown_options": True})
@click.argument("value", required=False)
@link_options.setpoints_option("The endpoint given to `rtmatch run --setpoints`.", required=True)
@link_options.timeout_option
@link_options.security_options
@json_option
def command(
    value: str | None, setpoints: str, timeout: float, security: dict[str, Any], as_json: bool
) -> None:
    """Make a running loop follow VALUE: numbers, steps:... or sine:..., timed from now.

    Without a VALUE, only show the loop's status.

    \b
    rtmatch setpoint -0.5 --setpoints tcp://127.0.0.1:5791
    """
    status = send_setpoint(setpoints, value, timeout=timeout, **security)
    if as_json:
        print_json(status)
    else:
        click.echo(status_line(status) if value is None else f"The loop now follows {value}.")
