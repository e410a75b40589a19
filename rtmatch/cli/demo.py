"""`rtmatch demo`: record, fit and control a simulated plant in another process."""

import tempfile
from importlib.metadata import EntryPoint, entry_points
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click
import numpy as np

import rtmatch
from rtmatch.cli.dashboard_options import dashboard_options, serving, wants_dashboard
from rtmatch.cli.options import build_controller, json_option
from rtmatch.cli.terminal import notice, print_json, spinner
from rtmatch.errors import RtmatchError
from rtmatch.experiment.guards import Envelope, InputLimits
from rtmatch.experiment.recorder import Recorder
from rtmatch.link.client import Client
from rtmatch.link.process import stopping_on_signals
from rtmatch.link.serving.child import PlantProcess
from rtmatch.link.wire import Description
from rtmatch.logs.names import did_you_mean
from rtmatch.references.reference import Reference
from rtmatch.runs.writer import RecordingWriter
from rtmatch.terms.basis import Names

if TYPE_CHECKING:
    from rtmatch.control.controller import Controller
    from rtmatch.link.loop import Loop
    from rtmatch.model.model import Model
    from rtmatch.runs.run import Run

PLANTS = {entry.name: entry for entry in entry_points(group="rtmatch.plants")}
FOLDER = Path("rtmatch-demo")
PERIODS = 10  # of the reference; the first is left to the way from where the recording ended
_LONGEST_PERIOD = 10.0  # seconds, for which a person would watch the dashboard
_TIMEOUT = 60.0


@click.command(epilog=f"Plants: {', '.join(PLANTS)}.")
@click.argument("name", metavar="[PLANT]", default="pendulum")
@click.option(
    "-o",
    "--output",
    type=click.Path(file_okay=False, path_type=Path),
    help=f"Folder for the logs, the model and the report.  [default: {FOLDER}]",
)
@click.option("--max-sensitivity", type=float, help="Tune for this peak; lower is calmer.")
@dashboard_options
@json_option
def command(
    name: str,
    output: Path | None,
    max_sensitivity: float | None,
    page: dict[str, Any],
    as_json: bool,
) -> None:
    """Start PLANT as a process, record it over its socket, fit a model, and close the loop.

    The controller is told which terms to fit, and nothing else of the plant's equations.
    With --dashboard the plant runs by the clock, until you stop it.
    """
    live = wants_dashboard(page)
    entry = _find(name)
    recipe = _recipe(entry)
    folder = _make_folder(output)
    _announce(f"1/4 Recording {recipe.samples} samples of {name}, which runs in its own process")
    served = name if entry.module.startswith("plants.") else entry.value
    with PlantProcess(served, "--deadline", "inf") as process:
        plant = _record(process.endpoint, recipe, folder / "demo-recording.csv")
        _announce("2/4 Fitting")
        model = _fit(folder / "demo-recording.csv", plant, recipe)
        model.save(folder / "demo-model.npz")
        if not as_json:
            click.echo(model)
        _announce("3/4 Preparing the controller; the first time, this compiles for half a minute")
        limits = {"u_min": plant.u_min, "u_max": plant.u_max}
        tuning = dict(recipe.controller_keywords)
        if max_sensitivity is not None:  # the recipe's own tuning would stand in its way
            tuning |= {"horizon": None, "move_weight": None, "max_sensitivity": max_sensitivity}
        controller = build_controller(model, tuning | limits)
        if live:
            loop = _run_live(controller, served, recipe, folder / "demo-run.csv", page, name)
        else:
            loop = _run_to_the_end(controller, process.endpoint, recipe, folder / "demo-run.csv")
    run = loop.result()
    if not len(run.time):
        raise RtmatchError("the loop was stopped before its first sample; run the demo again")
    facts = {"plant": name, "engine": loop.engine, "equations": str(model).splitlines()}
    facts |= _figures(run, min(recipe.period, len(run.time) // 2), controller.output_weight > 0)
    facts["report"] = _report(folder / "demo-report.html", run, name)
    if as_json:
        print_json(facts)
    else:
        click.echo(_summary(facts))


def _announce(stage: str) -> None:
    click.echo(stage, err=True)


def _find(name: str) -> EntryPoint:
    if not PLANTS:
        raise RtmatchError("no plants are registered; install rtmatch with `pip install .`")
    if name not in PLANTS:
        raise RtmatchError(f"there is no plant {name!r}{did_you_mean(name, PLANTS)}")
    return PLANTS[name]


def _recipe(entry: EntryPoint) -> Any:
    try:
        return entry.load().recipe
    except (ImportError, AttributeError) as error:
        raise RtmatchError(
            f"cannot load the recipe of {entry.value} ({error}); reinstall its package, or leave "
            f"a folder that holds another {entry.module.partition('.')[0]!r}"
        ) from None


def _make_folder(chosen: Path | None) -> Path:
    folder = chosen or FOLDER
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        problem = f"cannot write in {folder} ({error.strerror})"
        if chosen:
            raise RtmatchError(f"{problem}; choose another folder") from None
        folder = Path(tempfile.mkdtemp(prefix=f"{FOLDER}-"))
        notice(f"{problem}; using {folder}")
    return folder.resolve()


def _record(endpoint: str, recipe: Any, path: Path) -> Description:
    with Client(endpoint, timeout=_TIMEOUT) as client:
        plant = client.describe()
        names = Names.numbered(*plant.sizes)
        with RecordingWriter(path, names, plant.sample_time) as writer:
            recorder = Recorder(client, writer, InputLimits(plant), Envelope(names.outputs))
            tally = recorder.run(recipe.excitation.rows(recipe.samples, plant.n_inputs))
    if tally.problem:
        raise RtmatchError(tally.problem)
    return plant


def _fit(path: Path, plant: Description, recipe: Any) -> "Model":
    with spinner("Fitting"):
        log = rtmatch.read_log(path, **vars(Names.numbered(*plant.sizes)))
        return rtmatch.fit(
            log.u, log.y, p=log.p, sample_time=log.sample_time, **recipe.fit_keywords
        )


def _run_to_the_end(controller: "Controller", endpoint: str, recipe: Any, log: Path) -> "Loop":
    steps = PERIODS * recipe.period
    reference = recipe.reference(steps + controller.horizon)
    with spinner("Preparing the loop"):
        loop = rtmatch.Loop(controller, endpoint, reference, steps, log, timeout=_TIMEOUT)
    _announce(f"4/4 Following a sine for {steps} samples, on the {loop.engine} loop")
    loop.run()
    return loop


def _run_live(
    controller: "Controller", served: str, recipe: Any, log: Path, page: dict[str, Any], name: str
) -> "Loop":
    """Control a second copy of the plant, which samples by the clock and waits for nobody."""
    period = recipe.reference(recipe.period)
    sine = Reference(lambda samples: period[samples % recipe.period])
    speed = max(1, round(recipe.period * (controller.model.sample_time or 0) / _LONGEST_PERIOD))
    with PlantProcess(served, "--paced", "--speed", speed) as process:
        with spinner("Preparing the loop"):
            loop = rtmatch.Loop(controller, process.endpoint, sine, log=log, timeout=_TIMEOUT)
        pace = "in real time" if speed == 1 else f"{speed} times faster than real time"
        _announce(f"4/4 Following a sine {pace}, until Stop on the page or Ctrl-C")
        with stopping_on_signals(loop.stop), serving(loop, page, f"demo: {name}"):
            loop.run()
    return loop


def _figures(run: "Run", settling: int, weighed: np.ndarray) -> dict[str, Any]:
    from rtmatch.link.journal import percentiles
    from rtmatch.report.figures import status_counts

    squares = (run.y - run.reference)[:, weighed] ** 2
    return {
        "samples": len(squares),
        "settling": settling,
        "rmse": np.sqrt(squares[settling:].mean()),
        "rmse_from_start": np.sqrt(squares.mean()),
        "statuses": status_counts(run),
        "step_us": percentiles(run.step_us),
        "round_trip_us": percentiles(run.round_trip_us),
    }


def _report(path: Path, run: "Run", name: str) -> str:
    with spinner("Writing the report"):
        from rtmatch.report import write_run_report

        write_run_report(path, run, f"Demo: {name}")
    return str(path)


def _summary(facts: dict[str, Any]) -> str:
    latency = "median {p50:.1f} us, p99 {p99:.1f} us"
    error = "RMSE {rmse:.3g} after the first {settling} samples, {rmse_from_start:.3g} with them"
    lines = {
        "Tracking": error.format(**facts),
        "Statuses": ", ".join(f"{name} {count}" for name, count in facts["statuses"].items()),
        "Step": latency.format(**facts["step_us"]),
        "Round trip": latency.format(**facts["round_trip_us"]),
        "Report": facts["report"],
    }
    return "".join(f"\n{title + ':':<12}{text}" for title, text in lines.items())
