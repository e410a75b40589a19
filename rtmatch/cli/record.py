"""`rtmatch record`: excite a plant over its socket, and write a log for `fit`."""

import shlex
import threading
from dataclasses import asdict
from datetime import timedelta
from pathlib import Path
from typing import Any

import click

from rtmatch.cli import link_options
from rtmatch.cli.options import NAMES, NUMBERS, OUTPUT_FILE, check_output, json_option, option_group
from rtmatch.cli.record_feedback import feedback_options, is_closed_loop, load_model, make_regulator
from rtmatch.cli.terminal import notice, print_json, progress_bar
from rtmatch.errors import RtmatchError
from rtmatch.experiment.excitation import SHAPES, Excitation
from rtmatch.experiment.feedback import DITHER, Feedback, ModelRegulator, dither_amplitude
from rtmatch.experiment.guards import Envelope, InputLimits
from rtmatch.experiment.recorder import Recorder, Tally
from rtmatch.experiment.setpoints import HOLD, plan_setpoints
from rtmatch.limits import MAX_LAG, MAX_RECORDING_SAMPLES, MAX_TERMS
from rtmatch.link.client import Client
from rtmatch.link.process import stopping_on_signals
from rtmatch.link.wire import Description
from rtmatch.runs.writer import RecordingWriter
from rtmatch.terms.basis import Names

_COUNT = click.IntRange(1, MAX_RECORDING_SAMPLES)
_MOST_GAPS = 0.05  # a share of the samples
_DITHER_HOLD = 3  # most plants filter a faster dither out
_FAULTS = {
    "gaps": "{} times, samples were lost or the plant restarted; `fit` splits the log there",
    "missed_inputs": "{} inputs came too late; the log holds what the plant had instead",
    "failed_readings": "{} readings failed, and are nan in the log",
}


def _group(name: str, kind: click.ParamType, **helps: str) -> Any:
    return option_group(name, {key: {"type": kind, "help": text} for key, text in helps.items()})


def _option(flag: str, kind: click.ParamType, default: Any, text: str) -> Any:
    return click.option(flag, type=kind, default=default, show_default=True, help=text)


@click.command()
@link_options.connect_option
@_option("--signal", click.Choice(list(SHAPES)), "steps", "Random levels, two levels, or sines.")
@click.option(
    "--hold",
    type=_COUNT,
    help=f"Samples for which the signal stays about the same.  [default: 1; dither {_DITHER_HOLD}]",
)
@_option("--seed", click.IntRange(0, 2**63), 0, "Seed of the signal.")
@click.option("--samples", type=_COUNT, help="Length of the recording.  [default: as advised]")
@_option("--expect-lag", click.IntRange(1, MAX_LAG), 4, "The lag to advise a length for.")
@_option("--expect-terms", click.IntRange(0, MAX_TERMS), 8, "The number of terms to advise for.")
@_group(
    "bounds",
    NUMBERS,
    u_min="Lowest input: one number, or one a channel (A,B).  [default: the plant's]",
    u_max="Highest input.  [default: the plant's]",
    du_max="Largest change of an input in one sample.",
)
@_group("watch", NUMBERS, y_min="Stop if an output is below this.", y_max="Stop above this.")
@feedback_options
@_group(
    "labels",
    NAMES,
    inputs="Names for the inputs' columns.  [default: the rig file's, or u1,...]",
    outputs="Names for the outputs' columns.  [default: y1,...]",
    scheduling="Names for the known signals' columns.  [default: p1,...]",
)
@click.option(
    "-o", "--output", type=OUTPUT_FILE, default="recording.csv", show_default=True, help="The log."
)
@click.option("--overwrite", is_flag=True, help="Replace a log that exists.")
@click.option("--dry-run", is_flag=True, help="Show the plan, and leave the plant alone.")
@link_options.timeout_option
@link_options.security_options
@json_option
def command(
    connect: str, timeout: float, security: dict[str, Any], output: Path, **options: Any
) -> None:
    """Excite a plant and write a log. At the end, and on Ctrl-C, the plant gets its safe input.

    \b
    rtmatch record --u-min -2 --u-max 2 --y-min -1.5 --y-max 1.5 --dry-run
    rtmatch record --u-min -2 --u-max 2 --signal prbs --hold 3 --samples 4000 -o disk.csv
    rtmatch record --pid 2,0.1,0 --setpoints 40:60 --dither 5% --y-max 80
    """
    loop = options["loop"]
    is_held = is_closed_loop(loop)
    options["hold"] = options["hold"] or (_DITHER_HOLD if is_held else 1)
    sources = [security.get("key"), connect, loop.get("model")]
    check_output(output, sources)
    is_new = not output.exists()
    is_precious = output.is_file() and output.stat().st_size and not options["overwrite"]
    if is_precious and not options["dry_run"]:
        raise RtmatchError(f"{output} exists; choose another name with -o, or add --overwrite")
    model, stop = load_model(loop), threading.Event()
    with Client(connect, timeout=timeout, stop=stop, **security) as client:
        plant = client.describe()
        names = _names(client, model, options["labels"])
        limits = InputLimits(plant, **options["bounds"])
        envelope = Envelope(names.outputs, **options["watch"])
        plan = _length(plant, options)
        plan.update(u_min=limits.low, u_max=limits.high)
        low, high, feedback = limits.low, limits.high, None
        if is_held:
            high = plan["dither"] = dither_amplitude(loop.get("dither", (DITHER,)), limits)
            low = -high
            feedback = _feedback(plant, names, model, limits, plan["planned"], options)
            envelope.admit_feedback(feedback.regulator.outputs, feedback.setpoints.levels)
            check_output(output, feedback.setpoints.files)
        _announce(plant, plan, feedback, options)
        if not envelope.guarded.any():
            notice("no output is watched; --y-min and --y-max stop an experiment that runs away")
        if options["dry_run"]:
            return print_json(plan) if options["as_json"] else None
        excitation = Excitation(low, high, options["signal"], options["hold"])
        inputs = excitation.rows(plan["planned"], plant.n_inputs, options["seed"])
        with (
            stopping_on_signals(stop.set) as signals,
            RecordingWriter(output, names, plant.sample_time) as writer,
            progress_bar("Recording") as progress,
        ):
            recorder = Recorder(client, writer, limits, envelope, feedback)
            tally = recorder.run(inputs, lambda share: progress("Recording", share))
        if is_new and not tally.samples:
            output.unlink(missing_ok=True)
        if feedback and isinstance(feedback.regulator, ModelRegulator):
            _report_statuses(feedback.regulator)
        _conclude(tally, plan, output, options["as_json"])
    if signals and tally.samples < len(inputs):
        raise SystemExit(128 + signals[0])


def _names(client: Client, model: Any, labels: dict[str, tuple[str, ...]]) -> Names:
    """The flags go before the model, whose logs the new one may join, and that before the rig."""
    plant = client.describe()
    numbered = asdict(Names.numbered(*plant.sizes))
    if client.bridge:
        numbered = {role: tuple(names) for role, names in client.bridge.names.items()}
    if model:
        plant.require((model.nu, model.ny, model.n_p), model.sample_time, "the model")
        if client.bridge:
            client.bridge.require_order(model.names)
        numbered = asdict(model.names)
    for role, given in labels.items():
        if len(given) != len(numbered[role]):
            raise RtmatchError(
                f"--{role} has {len(given)} names, and the plant {len(numbered[role])} such "
                "signals; give one name each"
            )
    chosen = numbered | labels
    every = [name.strip().casefold() for group in chosen.values() for name in group]
    if len(set(every)) < len(every) or not all(map(_has_letter, every)):
        raise RtmatchError(
            f"the columns cannot be called {', '.join(every)}; give each a name of its own, "
            "with a letter in it"
        )
    return Names(**chosen)


def _has_letter(name: str) -> bool:
    return any(map(str.isalpha, name))


def _length(plant: Description, options: dict[str, Any]) -> dict[str, Any]:
    from rtmatch.experiment.length import recording_length

    terms, lag = options["expect_terms"], options["expect_lag"]
    length = recording_length(plant.n_inputs, plant.n_outputs, terms, lag, options["hold"])
    return length._asdict() | {"planned": options["samples"] or length.advised}


def _feedback(
    plant: Description,
    names: Names,
    model: Any,
    limits: InputLimits,
    samples: int,
    options: dict[str, Any],
) -> Feedback:
    loop = options["loop"]
    text, hold = loop.get("setpoints", ""), loop.get("setpoint_hold", HOLD)
    setpoints = plan_setpoints(
        text, names.outputs, plant.sample_time, samples, hold, options["seed"]
    )
    return Feedback(make_regulator(loop, model, plant, names, limits), setpoints)


def _announce(
    plant: Description, plan: dict[str, Any], feedback: Feedback | None, options: dict[str, Any]
) -> None:
    """Say what is about to happen."""
    seconds = round(plan["planned"] * plant.period)
    pace = f"in {timedelta(seconds=seconds)}" if plant.period else "in lockstep"
    what = f"of {options['signal']}"
    if feedback:
        holder = "the model's controller" if "model" in options["loop"] else "the PID"
        dither = ", ".join(f"{amplitude:g}" for amplitude in plan["dither"])
        what = (
            f"under {holder}, with setpoints {feedback.setpoints} and a dither of "
            f"{options['signal']} up to {dither} either way; inputs"
        )
    click.echo(
        f"Lag {options['expect_lag']} with {options['expect_terms']} terms needs "
        f"{plan['minimum']} samples without noise; {plan['advised']} are advised.\n"
        f"Plan: {plan['planned']} samples {what} from {plan['u_min'].tolist()} to "
        f"{plan['u_max'].tolist()}, {pace}.",
        err=options["as_json"],
    )
    if feedback and not feedback.setpoints.moves:
        if plan["dither"].any():
            notice("the setpoints stand still; --setpoints LOW:HIGH shows the plant over a range")
        else:
            notice("without --dither or moving --setpoints, the log cannot show the plant")


def _report_statuses(regulator: ModelRegulator) -> None:
    # To leave the range that the old model knows is what the experiment is for.
    usual = ("ok", "out_of_range")
    if odd := [f"{name} {n}" for name, n in regulator.statuses.items() if name not in usual]:
        notice(f"the controller's statuses: {', '.join(odd)}")


def _conclude(tally: Tally, plan: dict[str, Any], output: Path, as_json: bool) -> None:
    for key, text in _FAULTS.items():
        if count := getattr(tally, key):
            notice(text.format(count))
    if tally.gaps > 1 + _MOST_GAPS * tally.samples:
        notice("the plant or this computer cannot keep that pace; choose a longer sample time")
    if 0 < tally.samples < plan["minimum"]:
        notice(f"{tally.samples} samples are under the {plan['minimum']} needed; record for longer")
    if as_json:
        print_json({"log": str(output)} | asdict(tally) | plan)
    elif tally.samples:
        click.echo(f"Wrote {tally.samples} samples to {output}")
        if tally.samples >= plan["minimum"]:
            click.echo(f"Next: rtmatch fit {shlex.quote(str(output))}")
    if tally.problem:
        raise RtmatchError(f"the experiment stopped after {tally.samples} samples: {tally.problem}")
