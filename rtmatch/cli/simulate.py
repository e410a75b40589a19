"""`rtmatch simulate`: a model on a log, under an input, or under its own controller."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

import rtmatch
from rtmatch.cli.log_options import load_model, log_options, read_recordings
from rtmatch.cli.options import (
    INPUT_FILE,
    OUTPUT_FILE,
    REFERENCE_HELP,
    build_controller,
    check_output,
    controller_options,
    is_typed,
    json_option,
)
from rtmatch.cli.scenario import read_scenario, scenario_options
from rtmatch.cli.terminal import notice, print_json, spinner
from rtmatch.limits import MAX_HORIZON

if TYPE_CHECKING:
    from rtmatch.model.model import Model

Result = tuple[dict[str, Any], list[str]]  # for JSON, and as lines of text
_TASKS = {"logs": "a log", "drive": "--drive", "reference": "--reference"}


@click.command()
@click.argument("model", type=INPUT_FILE)
@click.argument("logs", nargs=-1, type=INPUT_FILE)
@click.option(
    "--warm-up",
    type=click.IntRange(0),
    metavar="N",
    help="Measured samples that start a free run on a log.  [default: 50]",
)
@click.option("--drive", metavar="SIGNAL", help="An open-loop input, written as a reference is.")
@click.option("--reference", metavar="SIGNAL", help=REFERENCE_HELP)
@scenario_options
@controller_options
@log_options
@click.option("-o", "--output", type=OUTPUT_FILE, help="A CSV file; in closed loop, a run log.")
@json_option
def command(
    model: Path,
    warm_up: int | None,
    setting: dict[str, Any],
    tuning: dict[str, Any],
    reading: dict[str, Any],
    output: Path | None,
    as_json: bool,
    **tasks: Any,
) -> None:
    """Run MODEL freely on LOGS, under an input, or in closed loop with the model as the plant.

    \b
    rtmatch simulate model.npz log.csv
    rtmatch simulate model.npz --drive steps:0,1@2 -o response.csv
    rtmatch simulate model.npz --reference sine:0.5,0.5 --u-min -3 --u-max 3 -o run.csv
    """
    task = _task(tasks, typed_setting=[key for key in setting if is_typed(key)], tuning=tuning)
    check_output(output, [model, *tasks["logs"]])
    laws = load_model(model, reading)
    if task == "logs":
        facts, lines = _on_logs(laws, tasks[task], reading, warm_up, output)
    elif task == "drive":
        facts, lines = _driven(laws, tasks[task], reading, setting, output)
    else:
        facts, lines = _controlled(laws, tasks[task], reading, setting, tuning, output)
    if as_json:
        print_json(facts)
    else:
        click.echo("\n".join([*lines, f"Wrote {output}"] if output else lines))


def _task(tasks: dict[str, Any], typed_setting: list[str], tuning: dict[str, Any]) -> str:
    """What is typed goes before what a settings file holds for other commands."""
    given = [task for task in _TASKS if tasks[task]]
    chosen = [task for task in given if is_typed(task)] or given[-1:]
    if len(chosen) != 1:
        raise click.UsageError("give one of these: a log, --drive or --reference")
    task = chosen[0]
    unused = typed_setting if task == "logs" else [key for key in ["warm_up"] if is_typed(key)]
    unused += [key for key in tuning if is_typed(key) and task != "reference"]
    if unused:
        flag = "--" + unused[0].replace("_", "-")
        raise click.UsageError(f"{flag} has no effect with {_TASKS[task]}; leave it out")
    return task


def _write(output: Path | None, model: "Model", names: list[str], *signals: Any) -> None:
    import numpy as np

    from rtmatch.report.figures import time_axis
    from rtmatch.runs.results import csv_lines, write_lines

    if output:
        time, unit = time_axis(len(signals[0]), model.sample_time)
        write_lines(output, csv_lines(time, unit, names, np.hstack(signals)))


def _on_logs(
    model: "Model",
    logs: tuple[Path, ...],
    reading: dict[str, Any],
    warm_up: int | None,
    output: Path | None,
) -> Result:
    import numpy as np

    from rtmatch.report.prediction import predict

    run = predict(model, read_recordings(model, logs, reading), warm_up)
    outputs = model.names.outputs
    names = [*model.names.inputs, *outputs, *(f"{name}_predicted" for name in outputs)]
    _write(output, model, names, run.u, run.measured, run.predicted)
    if run.diverged:
        notice(
            "the free run diverges, as it does for an unstable plant or a poor model; "
            "`rtmatch report` compares over shorter spans"
        )
    facts = {"samples": len(run.u), "outputs": outputs, "rmse": run.rmse, "diverged": run.diverged}
    return facts, [
        f"{name}: free-run RMSE {rmse:.4g}, against a standard deviation of {deviation:.4g}"
        for name, rmse, deviation in zip(outputs, run.rmse, np.nanstd(run.measured, 0), strict=True)
    ]


def _driven(
    model: "Model", text: str, reading: dict[str, Any], setting: dict[str, Any], output: Path | None
) -> Result:
    import numpy as np

    from rtmatch.control.stand_in import at_rest

    scenario = read_scenario(model, text, model.names.inputs, reading, output, **setting)
    u, p = scenario.signal, scenario.p
    start = scenario.initial or at_rest(model, p[0], u=u[0])
    y = model.simulate(u, start.u, start.y, np.vstack([start.p, p]))
    _write(output, model, [*model.names.inputs, *model.names.outputs], u, y)
    return {"samples": len(u), "outputs": model.names.outputs, "y": y}, [
        f"{name}: starts at {row[0]:.4g}, ends at {row[-1]:.4g}, "
        f"and stays between {row.min():.4g} and {row.max():.4g}"
        for name, row in zip(model.names.outputs, y.T, strict=True)
    ]


def _controlled(
    model: "Model",
    text: str,
    reading: dict[str, Any],
    setting: dict[str, Any],
    tuning: dict[str, Any],
    output: Path | None,
) -> Result:
    from rtmatch.control.stand_in import StandIn, at_rest
    from rtmatch.report.figures import status_counts
    from rtmatch.runs.reader import write_run

    names = model.names
    scenario = read_scenario(
        model, text, names.outputs, reading, output, **setting, preview=MAX_HORIZON
    )
    controller = build_controller(model, tuning)
    start = scenario.initial or at_rest(model, scenario.p[0])
    controller.reset(start.u, start.y, start.p if model.n_p else None)
    with spinner("Simulating"):
        plant = StandIn(model, start, scenario.p)
        run = rtmatch.closed_loop(controller, plant, scenario.signal, len(scenario.p))
    if output:
        write_run(output, run)
    counts = status_counts(run)
    facts = {"samples": len(run.u), "rmse": run.rmse, "statuses": counts}
    return facts | {"u_lowest": run.u.min(axis=0), "u_highest": run.u.max(axis=0)}, [
        f"RMSE {run.rmse:.4g} over {len(run.u)} samples, with the model as the plant",
        *(
            f"{name} stays between {u.min():.4g} and {u.max():.4g}"
            for name, u in zip(names.inputs, run.u.T, strict=True)
        ),
        "Statuses: " + ", ".join(f"{status} {count}" for status, count in counts.items()),
    ]
