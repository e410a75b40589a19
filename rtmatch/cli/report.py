"""`rtmatch report`: an HTML page for a model or a run log."""

import zipfile
from pathlib import Path
from typing import Any

import click

import rtmatch
from rtmatch.cli.log_options import load_model, log_options, read_recordings
from rtmatch.cli.options import INPUT_FILE, OUTPUT_FILE, check_output, is_typed
from rtmatch.cli.terminal import spinner
from rtmatch.errors import RtmatchError


@click.command()
@click.argument("source", type=INPUT_FILE)
@click.argument("logs", nargs=-1, type=INPUT_FILE)
@log_options
@click.option("-o", "--output", type=OUTPUT_FILE, help="The page.  [default: SOURCE's name, .html]")
def command(
    source: Path, logs: tuple[Path, ...], reading: dict[str, Any], output: Path | None
) -> None:
    """Write one self-contained HTML page. SOURCE is a model or a run log.

    \b
    rtmatch report model.npz log.csv
    rtmatch report run.csv
    """
    from rtmatch.report import write_fit_report, write_run_report

    output = output or Path(f"{source.stem}.html")
    check_output(output, [source, *logs], ".html")
    with spinner("Drawing"):
        if source.suffix == ".npz" or zipfile.is_zipfile(source):
            model = load_model(source, reading)
            recordings = read_recordings(model, logs, reading) if logs else []
            against = f" on {', '.join(log.name for log in logs)}" if logs else ""
            write_fit_report(output, model, recordings, f"Fit: {source.name}{against}")
        elif logs and is_typed("logs"):
            raise RtmatchError(
                f"{source} is not a model; give a model and then its logs, or one run log alone"
            )
        else:
            write_run_report(output, rtmatch.read_run(source), f"Run: {source.name}")
    click.echo(f"Wrote {output}")
