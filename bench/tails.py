"""The step's 99th percentile over its median, on the textbook plants with default settings.

python -m bench.tails [NAMES] [--seeds 0,1,2] [--models FOLDER]

Each closed loop of `bench.trust` is run once, and its samples are then replayed. A sample's time is
its median over the replays, which leaves the solver's own tail without the machine's pauses. The
last column keeps the pauses. It exits with 1 if a ratio is above the target.
"""

import sys
import warnings
from functools import partial
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import click
import numpy as np

import rtmatch
from bench.markdown import table
from bench.trust import trial
from bench.trust.scores import fitted
from bench.trust.textbook import TEXTBOOK
from rtmatch.cli.options import CommaList
from rtmatch.signals import Array
from rtmatch.timing.steps import step_times

TARGET = 6
_REPLAYS = 9


def replayed(name: str, seed: int, models: Path | None) -> Array:
    """Microseconds, as (replays, samples)."""
    rig, samples = trial.RIGS[name](), []
    model = fitted(models, f"{name}-{seed}", partial(trial.record, rig, seed))
    controller = trial.default_controller(rig, model)

    def step(*sample: Any) -> Array:
        samples.append(sample)
        return controller.step(*sample)

    trial.run(rig, SimpleNamespace(step=step), seed)
    return np.array([step_times(controller, samples) for _ in range(_REPLAYS)])


def _figures(times: Array) -> tuple[float, ...]:
    median, p99, longest = np.percentile(np.median(times, axis=0), [50, 99, 100])
    return median, p99, longest, p99 / median, np.percentile(times, 99) / np.median(times)


@click.command(help=__doc__, context_settings={"help_option_names": ["-h", "--help"]})
@click.argument("names", nargs=-1, type=click.Choice(list(trial.RIGS)), metavar="[NAMES]...")
@click.option("--seeds", type=CommaList("seeds", click.IntRange(0)), default="0,1,2")
@click.option("--models", type=Path, help="Keep the fits in this folder, and reuse them.")
def main(names: tuple[str, ...], seeds: tuple[int, ...], models: Path | None) -> None:
    warnings.simplefilter("ignore", rtmatch.RtmatchWarning)
    worst = {}
    for name in names or TEXTBOOK:
        runs = [_figures(replayed(name, seed, models)) for seed in seeds]
        worst[name] = max(runs, key=lambda figures: figures[3])
    header = "Plant, worst seed", "Median, µs", "p99", "Longest", "p99 / median", "With pauses"
    click.echo(table(header, ([name, *(f"{x:.1f}" for x in row)] for name, row in worst.items())))
    sys.exit(any(figures[3] > TARGET for figures in worst.values()))


if __name__ == "__main__":
    main()
