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
from rtmatch.cli.terminal import notice, print_json, progress_bar
from rtmatch.errors import RtmatchError
from rtmatch.experiment.excitation import SHAPES, Excitation
from rtmatch.experiment.guards import Envelope, InputLimits
from rtmatch.experiment.recorder import Recorder, Tally
from rtmatch.limits import MAX_LAG, MAX_RECORDING_SAMPLES, MAX_TERMS
from rtmatch.link.client import Client
from rtmatch.link.process import stopping_on_signals
from rtmatch.link.wire import Description
from rtmatch.runs.writer import RecordingWriter
from rtmatch.terms.basis import Names

_COUNT = click.IntRange(1, MAX_RECORDING_SAMPLES)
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
@_option("--hold", _COUNT, 1, "Samples for which the signal stays about the same.")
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
@_group(
    "labels",
    NAMES,
    inputs="Names for the inputs' columns.  [default: u1,...]",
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
    """
    check_output(output, [security.get("key")])
    is_new = not output.exists()
    is_precious = output.is_file() and output.stat().st_size and not options["overwrite"]
    if is_precious and not options["dry_run"]:
        raise RtmatchError(f"{output} exists; choose another name with -o, or add --overwrite")
    stop = threading.Event()
    with Client(connect, timeout=timeout, stop=stop, **security) as client:
        plant = client.describe()
        names = _names(plant, options["labels"])
        limits = InputLimits(plant, **options["bounds"])
        envelope = Envelope(names.outputs, **options["watch"])
        plan = _plan(plant, limits, options)
        if not envelope.guarded.any():
            notice("no output is watched; --y-min and --y-max stop an experiment that runs away")
        if options["dry_run"]:
            return print_json(plan) if options["as_json"] else None
        excitation = Excitation(limits.low, limits.high, options["signal"], options["hold"])
        inputs = excitation.rows(plan["planned"], plant.n_inputs, options["seed"])
        with (
            stopping_on_signals(stop.set) as signals,
            RecordingWriter(output, names, plant.sample_time) as writer,
            progress_bar("Recording") as progress,
        ):
            recorder = Recorder(client, writer, limits, envelope)
            tally = recorder.run(inputs, lambda share: progress("Recording", share))
    if is_new and not tally.samples:
        output.unlink(missing_ok=True)
    _conclude(tally, plan, output, options["as_json"])
    if signals and tally.samples < len(inputs):
        raise SystemExit(128 + signals[0])


def _names(plant: Description, labels: dict[str, tuple[str, ...]]) -> Names:
    numbered = asdict(Names.numbered(*plant.sizes))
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


def _plan(plant: Description, limits: InputLimits, options: dict[str, Any]) -> dict[str, Any]:
    """Choose the length, and say what is about to happen."""
    from rtmatch.experiment.length import recording_length

    terms, lag = options["expect_terms"], options["expect_lag"]
    length = recording_length(plant.n_inputs, plant.n_outputs, terms, lag, options["hold"])
    samples = options["samples"] or length.advised
    pace = (
        f"in {timedelta(seconds=round(samples * plant.period))}" if plant.period else "in lockstep"
    )
    click.echo(
        f"Lag {lag} with {terms} terms needs {length.minimum} samples without noise; "
        f"{length.advised} are advised.\nPlan: {samples} samples of {options['signal']} from "
        f"{limits.low.tolist()} to {limits.high.tolist()}, {pace}.",
        err=options["as_json"],
    )
    return length._asdict() | {"planned": samples, "u_min": limits.low, "u_max": limits.high}


def _conclude(tally: Tally, plan: dict[str, Any], output: Path, as_json: bool) -> None:
    for key, text in _FAULTS.items():
        if count := getattr(tally, key):
            notice(text.format(count))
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
