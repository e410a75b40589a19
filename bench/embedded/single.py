"""python -m bench.embedded.single: the closed-loop error of C in float32, over Python's.

It exits with 1 if any is more than 2% off.
"""

import math
import sys
import tempfile
import warnings
from functools import partial
from itertools import product
from pathlib import Path

import click

import rtmatch
from bench.embedded.native import NativeController
from bench.trust.scores import fitted
from bench.trust.textbook import TEXTBOOK
from bench.trust.trial import RIGS, default_controller, record, run
from rtmatch.cli.options import CommaList

_TARGET = 0.02


@click.command(help=__doc__)
@click.argument("names", nargs=-1, type=click.Choice(list(RIGS)), metavar="[NAMES]...")
@click.option("--seeds", type=CommaList("seeds", click.IntRange(0)), default="0,1,2")
@click.option("--models", type=Path, help="Keep the fits in this folder, and reuse them.")
def main(names, seeds, models):
    warnings.simplefilter("ignore", rtmatch.RtmatchWarning)
    click.echo("| Plant | Seed | Error | Travel | Other statuses | Self-test | Deviation | State |")
    click.echo("|---|---|---|---|---|---|---|---|")
    gaps = []
    for name, seed in product(names or TEXTBOOK, seeds):
        rig = RIGS[name]()
        model = fitted(models, f"{name}-{seed}", partial(record, rig, seed))
        controller = default_controller(rig, model)
        with tempfile.TemporaryDirectory() as folder:
            export = controller.export(folder, float32=True)
            c = run(rig, NativeController(controller, Path(folder), float32=True), seed)
        python = run(rig, controller, seed)
        if python.error == math.inf:
            click.echo(f"| {name} | {seed} | Python loses the plant |")
            gaps.append(math.inf)
            continue
        gaps.append(abs(c.error / python.error - 1))
        others = sum(a != b for a, b in zip(c.statuses, python.statuses, strict=False))
        click.echo(
            f"| {name} | {seed} | {c.error / python.error:.5f} | {c.travel / python.travel:.4f} "
            f"| {others} | {'passed' if export.agreement.passed else 'failed'} "
            f"| {export.agreement.deviation:.1e} | {export.state_bytes / 1e3:.1f} kB |"
        )
    missed = sum(not gap <= _TARGET for gap in gaps)
    click.echo(f"\n{missed} of {len(gaps)} miss the target. The largest gap is {max(gaps):.3%}.")
    sys.exit(bool(missed))


if __name__ == "__main__":
    main()
