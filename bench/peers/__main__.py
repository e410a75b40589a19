"""`python -m bench.peers`: install the peers, run them beside rtmatch, and report."""

import os
import platform
from contextlib import redirect_stdout
from dataclasses import asdict
from itertools import product
from pathlib import Path
from typing import Any

import click

from bench.peers.catalogue import COMMON_SET_UP, PEERS
from bench.peers.environments import ROOT
from bench.peers.plot import write_plot
from bench.peers.session import Results, run_session
from bench.peers.summary import Row, summarise
from bench.peers.tables import as_markdown
from bench.peers.targets import judge, losses
from bench.peers.tasks import DATA, LIMITS, MODELS, TASKS, Case
from rtmatch.cli.options import CommaList, Decorator
from rtmatch.cli.terminal import print_json

VERSION = 1


def _selection(flag: str, choices: Any) -> Decorator:
    names = CommaList("names", click.Choice(list(choices)))
    return click.option(flag, type=names, default=",".join(choices), show_default=True)


@click.command(context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100})
@_selection("--peers", PEERS)
@_selection("--tasks", TASKS)
@_selection("--limits", LIMITS)
@_selection("--data", DATA)
@click.option("--seeds", type=click.IntRange(1), default=5, show_default=True)
@click.option("--steps", type=click.IntRange(1), default=1200, show_default=True, help="A seed.")
@click.option("--models", type=Path, help="Keep the fits in this folder, and reuse them.")
@click.option(
    "--out",
    type=click.Path(file_okay=False, path_type=Path),
    default=ROOT / "bench" / "out",
    help="Folder for peers.md, peers.json, peers.png and the peers' logs.  [default: bench/out]",
)
def main(
    peers: tuple[str, ...],
    tasks: tuple[str, ...],
    limits: tuple[str, ...],
    data: tuple[str, ...],
    seeds: int,
    steps: int,
    models: Path | None,
    out: Path,
) -> None:
    """Time rtmatch beside other predictive controllers, on the same closed loops.

    Each peer is installed from PyPI in its own environment under bench/.venvs. One that takes
    milliseconds a step follows one period of the reference, on one or two seeds, at horizon 10.
    """
    if models:
        os.environ[MODELS] = str(models.resolve())  # for the workers
    (out / "logs").mkdir(parents=True, exist_ok=True)
    chosen = [peer for name, peer in PEERS.items() if name in peers]
    cases = [Case(*choice) for choice in dict.fromkeys(product(tasks, limits, data))]
    results = run_session(chosen, cases, seeds, steps, out / "logs")
    rows = summarise(results)
    text = as_markdown(results, rows)
    click.echo(text, nl=False)
    (out / "peers.md").write_text(text, "utf-8")
    with (out / "peers.json").open("w") as file, redirect_stdout(file):
        print_json(_as_data(results, rows))
    write_plot(out / "peers.png", rows)
    click.echo(f"Wrote peers.md, peers.json and peers.png in {out}", err=True)


def _as_data(results: Results, rows: list[Row]) -> dict[str, Any]:
    return {
        "version": VERSION,
        "machine": {
            "platform": platform.platform(),
            "cores": os.cpu_count(),
            "python": platform.python_version(),
        },
        "set_up": COMMON_SET_UP,
        "peers": {
            name: {"version": version, "given": PEERS[name].given, "set_up": PEERS[name].set_up}
            for name, version in results.versions.items()
        },
        "skipped": results.skipped,
        "errors": {f"{peer} ({case.title})": why for (case, peer), why in results.errors.items()},
        "rows": [asdict(row) for row in rows],
        "losses": losses(rows),
        "targets": [asdict(outcome) for outcome in judge(rows)],
    }


if __name__ == "__main__":
    main(prog_name="python -m bench.peers")
