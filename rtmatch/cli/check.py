"""`rtmatch check`: check a rig file against its device, and show live values. It never writes."""

import json
import math
import subprocess
import sys
from collections.abc import Generator
from contextlib import closing, suppress
from pathlib import Path
from typing import Any

import click

from rtmatch.cli.options import INPUT_FILE, json_option
from rtmatch.cli.terminal import notice, print_json
from rtmatch.errors import RtmatchError
from rtmatch.link.serving.child import SHIELDED

Facts = dict[str, Any]

_ROLES = {"outputs": "output", "scheduling": "known", "inputs": "input"}
_HEADINGS = ("Signal", "Role", "Address", "Type", "Raw", "Value", "")


@click.command()
@click.argument("rig", type=INPUT_FILE)
@click.option(
    "--samples",
    type=click.IntRange(1, 10**9),
    metavar="N",
    help="Readings to take.  [default: until Ctrl-C on a terminal, or else one]",
)
@json_option
def command(rig: Path, samples: int | None, as_json: bool) -> None:
    """Check the rig file RIG against its device, and show its values. Nothing is written."""
    from rich.console import Console
    from rich.live import Live
    from rich.text import Text

    console = Console()
    is_live = console.is_terminal and not as_json
    count = samples or (math.inf if is_live else 1)
    facts: Facts = {}
    live = Live(console=console, transient=True, auto_refresh=False, redirect_stdout=False)
    with closing(ask_devices("check", "--", rig, count)) as readings, suppress(KeyboardInterrupt):
        try:
            for facts in readings:
                for event in facts.pop("events"):
                    notice(event)
                if is_live:
                    live.start()
                    live.update(Text(f"{_table(facts)}\nCtrl-C ends this."), refresh=True)
        finally:
            if is_live:
                live.stop()
    if not facts:
        raise click.Abort
    if as_json:
        print_json(facts)
    else:
        click.echo(f"{_table(facts)}\nNothing was written.")
    _conclude(facts)


def ask_devices(*arguments: object) -> Generator[Any, None, None]:
    """Yield what `python -m plants.devices` prints."""
    words = [sys.executable, "-P", "-m", "plants.devices", *map(str, arguments)]
    with subprocess.Popen(
        words, stdin=subprocess.DEVNULL, stdout=subprocess.PIPE, **SHIELDED
    ) as child:
        try:
            for answer in map(json.loads, child.stdout or []):
                if isinstance(answer, dict) and "error" in answer:
                    raise RtmatchError(answer["error"])
                yield answer
            if child.wait():
                raise RtmatchError(f"python -m plants.devices ended with code {child.returncode}")
        finally:
            child.terminate()


def _table(facts: Facts) -> str:
    rows = [_HEADINGS, *(_row(role, signal) for role in _ROLES for signal in facts[role])]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
    state = f"read in {1e3 * facts['read_seconds']:.1f} ms" if facts["connected"] else "lost"
    title = f"{facts['device']}: {state}; a sample is {facts['sample_time']:g} s"
    beat = [f"The heartbeat is at {facts['heartbeat']}."] if facts["heartbeat"] else []
    return "\n".join([title, *lines, *beat])


def _row(role: str, signal: Facts) -> tuple[str, ...]:
    raw = "-" if signal["raw"] is None else f"{signal['raw']:.10g}"
    value = "-" if math.isnan(signal["value"]) else f"{signal['value']:.7g}"
    limits = "{min:g} to {max:g}, safe {safe:g}".format(**signal) if role == "inputs" else ""
    note = "; ".join(filter(None, [limits, signal["problem"]]))
    return signal["name"], _ROLES[role], signal["address"], signal["type"], raw, value, note


def _conclude(facts: Facts) -> None:
    if not facts["connected"]:
        raise RtmatchError(f"the device at {facts['device']} is lost; check its power and cable")
    if 2 * facts["read_seconds"] > facts["sample_time"]:
        notice("reading takes over half of a sample, and writing comes on top; raise sample_time")
    for signal in facts["inputs"]:
        if signal["value"] < signal["min"] or signal["value"] > signal["max"]:
            notice(
                f"{signal['name']} is now {signal['value']:g}, outside its min and max; check "
                "its address, type, byte order and scale"
            )
