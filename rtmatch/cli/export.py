"""`rtmatch export`: write a controller as C."""

from dataclasses import asdict
from pathlib import Path
from typing import Any

import click

import rtmatch
from rtmatch.cli.options import INPUT_FILE, build_controller, controller_options, json_option
from rtmatch.cli.terminal import print_json, spinner


@click.command()
@click.argument("model", type=INPUT_FILE)
@click.option(
    "-o",
    "--output",
    "folder",
    type=click.Path(file_okay=False, path_type=Path),
    required=True,
    help="The folder to write to.",
)
@click.option(
    "--name", default="controller", show_default=True, help="Names the files and the C functions."
)
@click.option("--float32", is_flag=True, help="Compute in single precision.")
@click.option("--arduino", is_flag=True, help="Write a library for Arduino and PlatformIO.")
@controller_options
@click.option("--max-iterations", type=int, help="Iterations that a step may take.  [default: 30]")
@json_option
def command(
    model: Path,
    folder: Path,
    name: str,
    float32: bool,
    arduino: bool,
    tuning: dict[str, Any],
    max_iterations: int | None,
    as_json: bool,
) -> None:
    """Write the controller of MODEL as C99, for a microcontroller.

    If a C compiler is present, replay a rehearsal through the C and compare it with Python.
    """
    bounded = {} if max_iterations is None else {"max_iterations": max_iterations}
    controller = build_controller(rtmatch.load(model), tuning | bounded)
    with spinner("Writing the C, and comparing it with Python"):
        export = controller.export(folder, name, float32, arduino=arduino)
    if as_json:
        print_json(asdict(export) | {"files": list(map(str, export.files))})
        return
    for file in export.files:
        click.echo(f"Wrote {file}")
    precision = "single" if float32 else "double"
    size = f"{export.state_bytes:,} bytes of state"
    click.echo(f"Horizon {controller.horizon}, {precision} precision, {size}")
    if agreement := export.agreement:
        click.echo(
            f"Self-test {'passed' if agreement.passed else 'FAILED'}: over {agreement.samples} "
            f"samples, inputs are within {agreement.deviation:.2g} of their range from Python's"
        )
