"""`rtmatch match`: the open-loop input that gives a reference."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from rtmatch.cli.log_options import load_model, log_options
from rtmatch.cli.options import INPUT_FILE, OUTPUT_FILE, REFERENCE_HELP, check_output, json_option
from rtmatch.cli.scenario import Scenario, read_scenario, scenario_options
from rtmatch.cli.terminal import notice, print_json
from rtmatch.errors import RtmatchError

if TYPE_CHECKING:
    from rtmatch.model.matching.match import Match
    from rtmatch.model.model import Model


@click.command()
@click.argument("model", type=INPUT_FILE)
@click.option("--reference", required=True, metavar="SIGNAL", help=REFERENCE_HELP)
@scenario_options
@click.option(
    "--prefer",
    type=click.Choice(["least", "smoothest"]),
    default="least",
    show_default=True,
    help="Which input to pick where several serve.",
)
@log_options
@click.option("-o", "--output", type=OUTPUT_FILE, help="The CSV file.  [default: print it]")
@json_option
def command(
    model: Path,
    reference: str,
    setting: dict[str, Any],
    prefer: str,
    reading: dict[str, Any],
    output: Path | None,
    as_json: bool,
) -> None:
    """Compute the input under which MODEL gives a reference exactly, without limits or feedback.

    If no input does, the closest is written and the exit code is 1.

    \b
    rtmatch match model.npz --reference wish.csv -o input.csv
    """
    import numpy as np

    from rtmatch.report.figures import time_axis
    from rtmatch.runs.results import csv_lines, write_lines

    check_output(output, [model])
    laws = load_model(model, reading)
    scenario = read_scenario(laws, reference, laws.names.outputs, reading, output, **setting)
    found = _match(laws, scenario, prefer)
    time, unit = time_axis(len(found.u), laws.sample_time)
    lead = len(found.u) - len(scenario.signal)
    time -= time[lead]
    if lead:
        notice(f"the input starts {lead} sample(s) before time 0, as the plant answers late")
    _compare_with_recording(laws, found)
    names = [*laws.names.inputs, *laws.names.outputs]
    lines = csv_lines(time, unit, names, np.hstack([found.u, found.y]))
    if output:
        write_lines(output, lines)
    if as_json:
        facts = {"feasible": found.feasible, "residual": found.residual}
        print_json(facts | {"time": time, "u": found.u, "y": found.y})
    elif output:
        click.echo(f"Wrote {output}: {len(time)} samples, with residual {found.residual:.3g}.")
    else:
        click.echo("".join(lines), nl=False)
    if not found.feasible:
        raise RtmatchError(
            f"no input gives this reference; the closest misses it by {found.residual:.3g}. "
            "Start it where the plant is and move it gently, or track it with `rtmatch run`"
        )


def _match(model: "Model", scenario: Scenario, prefer: str) -> "Match":
    """From rest, the reference's first value is held for as long as the plant needs to answer."""
    import numpy as np

    from rtmatch.control.stand_in import at_rest

    start = scenario.initial or at_rest(model, scenario.p[0], y=scenario.signal[0])

    def led_by(lead: int) -> "Match":
        wish, p = (np.pad(x, ((lead, 0), (0, 0)), "edge") for x in (scenario.signal, scenario.p))
        return model.match(wish, start.u, start.y, np.vstack([start.p, p]), prefer=prefer)

    found = led_by(0)
    if found.feasible or scenario.initial:
        return found
    early = led_by(model.past)
    return early if early.feasible else found


def _compare_with_recording(model: "Model", found: "Match") -> None:
    span = model.u_range
    for name, u, low, high in zip(model.names.inputs, found.u.T, span.low, span.high, strict=True):
        margin = 0.1 * (high - low)
        if u.min() < low - margin or u.max() > high + margin:
            notice(
                f"{name} goes from {u.min():.4g} to {u.max():.4g}, and the recording only from "
                f"{low:.4g} to {high:.4g}; smooth the reference, or track it within limits"
            )
