"""`rtmatch run`: control a plant over its socket."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

import rtmatch
from rtmatch.cli import link_options, live
from rtmatch.cli.dashboard_options import dashboard_options, serving
from rtmatch.cli.options import (
    INPUT_FILE,
    OUTPUT_FILE,
    REFERENCE_HELP,
    build_controller,
    check_output,
    controller_options,
    json_option,
)
from rtmatch.cli.terminal import print_json, spinner
from rtmatch.kernels.link.frames import MAX_SEQUENCE
from rtmatch.link.client import MAX_MISSING, Client, check_connection
from rtmatch.link.process import stopping_on_signals
from rtmatch.link.transport import ENGINES

if TYPE_CHECKING:
    from rtmatch.link.loop import Loop

_REFRESH_SECONDS = 0.2
_NEWEST_ROW = ("state", "time", "reference", "y", "u", "advice", "status", "modes", "manual")


@click.command()
@click.argument("model", type=INPUT_FILE)
@link_options.connect_option
@click.option("--reference", required=True, metavar="SIGNAL", help=REFERENCE_HELP)
@click.option(
    "--steps",
    type=click.IntRange(1, MAX_SEQUENCE),
    metavar="N",
    help="Samples to run.  [default: a file's length, or until Ctrl-C]",
)
@click.option("--forecast", metavar="SIGNAL", help="The coming p, written as a reference is.")
@click.option("--advisory", is_flag=True, help="Log what the loop would do, and write nothing.")
@click.option("--manual", is_flag=True, help="Start in manual, holding the plant's inputs.")
@controller_options
@click.option("-o", "--log", type=OUTPUT_FILE, help="The run log, a CSV file.")
@link_options.timeout_option
@click.option(
    "--max-missing",
    type=click.IntRange(1, MAX_SEQUENCE),
    default=MAX_MISSING,
    show_default=True,
    metavar="N",
    help="Stop after this many missing or wild readings in a row from one sensor.",
)
@link_options.setpoints_option("Listen here for `rtmatch setpoint`.")
@click.option(
    "--engine",
    type=click.Choice(ENGINES),
    default="auto",
    show_default=True,
    help="Call libzmq from the compiled loop, or go through pyzmq.",
)
@link_options.security_options
@link_options.scheduler_options
@dashboard_options
@json_option
def command(
    model: Path,
    connect: str,
    reference: str,
    forecast: str | None,
    advisory: bool,
    manual: bool,
    tuning: dict[str, Any],
    log: Path | None,
    security: dict[str, Any],
    scheduler: dict[str, Any],
    page: dict[str, Any],
    as_json: bool,
    **options: Any,
) -> None:
    """Control a plant with MODEL. At the end, and on Ctrl-C, the plant gets its safe input.

    \b
    rtmatch run model.npz --connect tcp://127.0.0.1:5790 --reference 0.5
    rtmatch run model.npz --reference sine:0.5,0.5 --u-min -3 --u-max 3 --steps 800 --log run.csv
    """
    from rtmatch.link.loop import KEEP
    from rtmatch.link.running.preview import as_forecast, as_reference

    if advisory and manual:
        raise click.UsageError("--advisory writes nothing, and --manual writes; choose one")
    options["mode"] = "advisory" if advisory else "manual" if manual else "automatic"
    check_connection(connect, options["timeout"], **security)
    laws = rtmatch.load(model)
    sample_time = laws.sample_time or _sample_time(connect, options, security)
    target = as_reference(reference, laws, sample_time)
    coming = options["forecast"] = (
        None if forecast is None else as_forecast(forecast, laws, sample_time)
    )
    signal_files = [*target.files, *(coming.files if coming else ())]
    check_output(log, [model, connect, security.get("key"), *signal_files])
    controller = build_controller(laws, tuning)
    with spinner("Preparing the loop"):
        loop = rtmatch.Loop(
            controller, connect, target, log=log, keep=KEEP, **options, **security, **scheduler
        )
    with serving(loop, page, model.name):
        signals = _watch(loop)
    facts = _facts(loop)
    if as_json:
        print_json(facts)
    else:
        click.echo("\n".join(_summary(facts, log)))
    if signals and (loop.steps or not facts["samples"]):  # a signal is how an endless run ends
        raise SystemExit(128 + signals[0])


def _sample_time(connect: str, options: dict[str, Any], security: dict[str, Any]) -> float:
    """A model that has no sample time takes the plant's."""
    with Client(connect, timeout=options["timeout"], **security) as client:
        return client.describe().sample_time


def _watch(loop: "Loop") -> list[int]:
    """Run the loop to its end, and return the signals that came."""
    with stopping_on_signals(loop.stop) as signals, loop, live.showing(loop.status()) as show:
        try:
            while not loop.wait(_REFRESH_SECONDS):
                show(loop.status())
        finally:
            show(loop.status())
    return signals


def _facts(loop: "Loop") -> dict[str, Any]:
    from rtmatch.link.journal import percentiles

    run = loop.result()
    totals = {key: value for key, value in loop.status().items() if key not in _NEWEST_ROW}
    timings = {"step_us": percentiles(run.step_us), "round_trip_us": percentiles(run.round_trip_us)}
    return {"engine": loop.engine, **totals, **timings}


def _summary(facts: dict[str, Any], log: Path | None) -> list[str]:
    if not facts["samples"]:
        return ["Stopped before the first sample."]
    lines = [
        f"RMSE {facts['rmse']:.4g} over {facts['samples']} samples, on the {facts['engine']} loop",
        "Statuses: " + ", ".join(f"{name} {count}" for name, count in facts["statuses"].items()),
        *(
            "{}: median {p50:.1f} us, p99 {p99:.1f} us".format(title, **facts[key])
            for title, key in (("Step", "step_us"), ("Round trip", "round_trip_us"))
            if facts[key]["p50"] >= 0  # a loop that only advises has no round trip
        ),
        f"Link faults: {live.faults(facts) or 'none'}",
    ]
    if facts["mode"] == "advisory":
        lines.insert(0, "Advisory: the error below is that of the plant's own controller")
    return [*lines, f"Wrote {log}"] if log and not facts["log_problem"] else lines
