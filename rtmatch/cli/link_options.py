"""Flags that every command with a socket shares."""

from typing import Any

import click

from rtmatch.cli.options import INPUT_FILE, Decorator, option_group
from rtmatch.link.client import TIMEOUT
from rtmatch.link.sockets import PLANT_ENDPOINT

# The command receives `security`: the keywords `key` and `insecure`.
security_options = option_group(
    "security",
    {
        "key": {"type": INPUT_FILE, "help": "This end's key file, from `rtmatch keygen`."},
        "insecure": {"is_flag": True, "help": "Allow an address that is not local without keys."},
    },
)

# The command receives `scheduler`: the keywords `cpu` and `priority`.
scheduler_options = option_group(
    "scheduler",
    {
        "cpu": {"type": int, "help": "Pin the loop to this CPU."},
        "priority": {"type": int, "help": "Real-time priority of the loop, from 1 to 99."},
    },
)


def setpoints_option(text: str, **attributes: Any) -> Decorator:
    """Return the flag that `run` and `setpoint` share, so that one settings file serves both."""
    return click.option("--setpoints", metavar="ENDPOINT", help=text, **attributes)


connect_option = click.option(
    "--connect",
    default=PLANT_ENDPOINT,
    show_default=True,
    metavar="ENDPOINT",
    help="The plant, or a device's rig file.",
)
timeout_option = click.option(
    "--timeout",
    type=float,
    default=TIMEOUT,
    show_default=True,
    metavar="SECONDS",
    help="Give up when the other end is silent for this long.",
)
