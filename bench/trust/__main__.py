"""`python -m bench.trust textbook|further|held-out|batch|faults|tune`. A miss exits with 1."""

import sys
import warnings
from itertools import product
from pathlib import Path

import click

import rtmatch
from bench.trust import faults, scores
from bench.trust.batch import PROCESSES
from bench.trust.further import FURTHER
from bench.trust.held_out import HELD_OUT
from bench.trust.textbook import TEXTBOOK
from bench.trust.trial import RIGS, tuned_gains
from rtmatch.cli.options import CommaList


@click.group(context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100})
def main():
    """Record, fit and control simulated plants with the defaults alone, beside a tuned PID."""
    warnings.simplefilter("ignore", rtmatch.RtmatchWarning)


def _add_check(title, known, default_seeds, score, judge, summary):
    @main.command(title, help=summary)
    @click.argument("names", nargs=-1, type=click.Choice(list(known)), metavar="[NAMES]...")
    @click.option("--seeds", type=CommaList("seeds", click.IntRange(0)), default=default_seeds)
    @click.option("--models", type=Path, help="Keep the fits in this folder, and reuse them.")
    @click.option("--max-sensitivity", type=float, help="In place of the default.")
    def check(names, seeds, models, max_sensitivity):
        rows = []
        for name, seed in product(names or known, seeds):
            rows.append(row := score(name, seed, models, max_sensitivity=max_sensitivity))
            cells = (f"{k} {v:.3f}" if isinstance(v, float) else f"{k} {v}" for k, v in row.items())
            click.echo(f"{name}, seed {seed}: {', '.join(cells)}")
        holds, line = judge(rows)
        click.echo(line)
        sys.exit(0 if holds else 1)


_RIG_CHECK = "0,1,2", scores.score_rig, scores.judge_rigs
_add_check("textbook", TEXTBOOK, *_RIG_CHECK, "Ten textbook plants.")
_add_check("further", FURTHER, *_RIG_CHECK, "Plants of other kinds.")
_add_check("held-out", HELD_OUT, *_RIG_CHECK, "Plants that the defaults are not tuned for.")
_add_check("batch", PROCESSES, "0", scores.score_process, scores.judge_processes, "133 processes.")
_FAULT_CHECK = "0", faults.score_faults, faults.judge_faults
_add_check("faults", TEXTBOOK | FURTHER, *_FAULT_CHECK, "Faulty actuators.")


@main.command()
@click.argument("names", nargs=-1, type=click.Choice(list(RIGS)), metavar="NAMES...")
def tune(names):
    """Search the PID's gains on the true plant."""
    for name in names:
        click.echo(f"{name}: {', '.join(f'{g:.3g}' for g in tuned_gains(RIGS[name]()))}")


if __name__ == "__main__":
    main()
