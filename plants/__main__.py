"""`python -m plants NAME --bind ENDPOINT` serves a plant, or the device of a rig file."""

import json
import math
import sys
import threading
from contextlib import suppress
from pkgutil import resolve_name
from typing import Any, BinaryIO

import click

import plants
from plants.devices.serving import serve_rig
from rtmatch.cli.link_options import scheduler_options, security_options
from rtmatch.cli.options import NUMBERS, option_group
from rtmatch.errors import RtmatchError
from rtmatch.link.serving.bridge import is_rig_file
from rtmatch.link.serving.child import take_stdin
from rtmatch.link.serving.server import LOCKSTEP_DEADLINE, MAX_MISSES, serve
from rtmatch.link.sockets import PLANT_ENDPOINT

simulation_options = option_group(
    "simulation",
    {
        "noise": {"type": NUMBERS, "help": "Standard deviation of the sensors' noise."},
        "load": {"type": NUMBERS, "help": "An unmeasured constant added to the input."},
        "seed": {"type": int, "help": "Seed of the noise."},
    },
)
timing_options = option_group(
    "timing",
    {
        "paced": {"is_flag": True, "help": "Sample by the clock.  [default: lockstep]"},
        "speed": {"type": float, "help": "With --paced, run this many times faster."},
        "deadline": {
            "type": float,
            "help": "Seconds after which an input is a miss.  "
            f"[default: a sample, or {LOCKSTEP_DEADLINE:g} in lockstep]",
        },
        "max_misses": {
            "type": int,
            "help": f"Misses in a row for which the last input is held.  [default: {MAX_MISSES}]",
        },
        "safe_input": {"type": NUMBERS, "help": "The input without a controller."},
        "read_only": {"is_flag": True, "help": "Let a device be watched, but never driven."},
    },
)


@click.command(
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
    epilog=f"Built in: {', '.join(plants.NAMES)}.",
)
@click.argument("name")
@click.option("--bind", default=PLANT_ENDPOINT, show_default=True, metavar="ENDPOINT")
@simulation_options
@click.option("--set", "settings", multiple=True, metavar="KEY=VALUE", help="A plant's parameter.")
@timing_options
@security_options
@scheduler_options
@click.option(
    "--give-up",
    type=click.FloatRange(0),
    default=math.inf,
    metavar="SECONDS",
    help="End when a rig file's device is lost for this long.  [default: never]",
)
@click.option("--until-eof", is_flag=True, help="End when standard input closes.")
def main(
    name: str,
    bind: str,
    settings: tuple[str, ...],
    give_up: float,
    until_eof: bool,
    simulation: dict[str, Any],
    **groups: dict[str, Any],
) -> None:
    """Serve the plant NAME until Ctrl-C, then print its counts as JSON.

    NAME is built in, a rig file, or package.module:object for a plant of your own. A class or a
    function is called first, with --noise, --load, --seed and --set as its keywords.
    """
    stop = threading.Event()
    if until_eof:
        threading.Thread(target=_await_eof, args=(take_stdin(), stop), daemon=True).start()
    options = {key: value for group in groups.values() for key, value in group.items()}
    try:
        keywords = simulation | dict(map(_parse_setting, settings))
        if name not in plants.NAMES and is_rig_file(name):
            # A real device keeps its own time, and its rig file has the one safe input.
            if foreign := [*keywords, *options.keys() & {"speed", "safe_input"}]:
                raise RtmatchError(f"a rig file's device takes no {foreign[0]}; leave it out")
            counts = serve_rig(name, bind, give_up, stop, _say, options)
        else:
            counts = serve(_find(name, keywords), bind, stop=stop, notify=_say, **options)
    except (RtmatchError, OSError) as error:
        raise click.ClickException(str(error)) from None
    click.echo(json.dumps(counts))


def _parse_setting(text: str) -> tuple[str, Any]:
    key, equals, value = text.partition("=")
    if not equals or not key.isidentifier():
        raise RtmatchError(f"--set {text} is not understood; write --set KEY=VALUE")
    try:
        return key, json.loads(value)
    except (ValueError, RecursionError):
        return key, value


def _find(name: str, keywords: dict[str, Any]) -> Any:
    keywords = {
        key: value[0] if isinstance(value, tuple) and len(value) == 1 else value
        for key, value in keywords.items()
    }
    if ":" not in name:
        return plants.make(name, **keywords)
    try:
        found = resolve_name(name)
        if isinstance(found, type) or (callable(found) and not hasattr(found, "measure")):
            return found(**keywords)
    except RtmatchError:
        raise
    except Exception as error:
        raise RtmatchError(f"cannot load {name}: {type(error).__name__}: {error}") from error
    if keywords:
        raise RtmatchError(
            f"{name} is already made, so it cannot take {', '.join(keywords)}; "
            "name its class or a function instead"
        )
    return found


def _await_eof(parent: BinaryIO, stop: threading.Event) -> None:
    with parent, suppress(OSError):
        while parent.read(4096):
            pass
    stop.set()


def _say(line: str) -> None:
    with suppress(OSError):  # a closed terminal must not stop a plant
        print(line, file=sys.stderr, flush=True)


if __name__ == "__main__":
    main(prog_name="python -m plants")
