"""The `rtmatch` command. Each subcommand is the `command` of the module with its name."""

import copy
import io
import os
import sys
import warnings
from importlib import import_module
from typing import Any

import click

from rtmatch import __version__
from rtmatch.cli.settings import config_option
from rtmatch.cli.terminal import notice
from rtmatch.errors import RtmatchError, RtmatchWarning
from rtmatch.logs.names import did_you_mean

# The summaries live here so that `rtmatch --help` imports no command, and so no Numba.
COMMANDS = {
    "demo": "Record, fit and control a simulated plant, end to end.",
    "check": "Check a rig file against its device, and show live values.",
    "sketch": "Write the Arduino sketch for a serial rig.",
    "record": "Excite a plant over its socket and write a log.",
    "fit": "Fit a model to logs and judge it.",
    "simulate": "Run a model freely on a log, or try a controller in closed loop.",
    "match": "Compute the input that gives a reference, in open loop.",
    "run": "Control a plant over its socket.",
    "setpoint": "Change a running loop's setpoint, mode, weights or limits.",
    "report": "Write an HTML page for a fit or a run.",
    "export": "Write the controller of a model as C, for a microcontroller.",
    "bench": "Time the controller of a model.",
    "keygen": "Make the keys for an encrypted link.",
}


class Commands(click.Group):
    """Loads commands on use, and turns their errors and warnings into plain lines."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in COMMANDS:
            if ctx.resilient_parsing:
                return None
            ctx.fail(f"No such command {cmd_name!r}{did_you_mean(cmd_name, COMMANDS)}")
        command = copy.copy(import_module(f"rtmatch.cli.{cmd_name}").command)
        command.name = cmd_name
        command.params = [*command.params, config_option()]
        return command

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        with formatter.section("Commands"):
            formatter.write_dl(list(COMMANDS.items()))

    def invoke(self, ctx: click.Context) -> Any:
        if isinstance(sys.stdout, io.TextIOWrapper):  # a name may lie outside its encoding
            sys.stdout.reconfigure(errors="backslashreplace")
        with warnings.catch_warnings():
            warnings.simplefilter("default", RtmatchWarning)
            warnings.showwarning = lambda message, *_, **__: notice(str(message))
            try:
                return super().invoke(ctx)
            except (BrokenPipeError, click.ClickException, click.Abort, click.exceptions.Exit):
                raise  # click's own; it ends quietly when a pager or `head` has left
            except (RtmatchError, OSError, MemoryError) as error:
                raise click.ClickException(_explain(error)) from None
            except Exception as error:
                if os.environ.get("RTMATCH_DEBUG"):
                    raise
                raise click.ClickException(
                    f"a fault in rtmatch itself ({error!r}); RTMATCH_DEBUG=1 shows where"
                ) from None


def _explain(error: Exception) -> str:
    if isinstance(error, MemoryError):
        return "out of memory; use fewer samples, a shorter lag or a shorter horizon"
    if isinstance(error, OSError) and error.filename and error.strerror:
        return f"{error.filename}: {error.strerror}"
    return str(error)


@click.group(
    cls=Commands,
    params=[config_option()],
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
@click.version_option(__version__, prog_name="rtmatch")
def main() -> None:
    """A real-time controller for nonlinear plants, made from a recording.

    Start with `rtmatch demo`, or with `rtmatch fit` on a log of your own.
    """
