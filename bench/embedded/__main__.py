"""python -m bench.embedded: flash, RAM and instructions on an emulated Cortex-M4F.

It needs osqp from PyPI, and Debian's gcc-arm-none-eabi, libnewlib-arm-none-eabi and
qemu-system-arm. It fetches DAQP's source with pip.
"""

import argparse
import shutil
import sys
import tempfile
from pathlib import Path

from bench.embedded.cortex import PROGRAMS
from bench.embedded.peers import PEERS, measure
from bench.peers.tasks import LIMITS, Case

_STEPS = 600  # three periods of the reference


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--peer", action="append", choices=PEERS, help="by default, all")
    peers = parser.parse_args().peer or PEERS
    if missing := [program for program in PROGRAMS if not shutil.which(program)]:
        sys.exit(f"{missing[0]} is not installed.\n{__doc__}")
    print(
        "The noisy pendulum at horizon 10. These are emulated instructions, not times on a board."
    )
    print("\n| Limits | Controller | Flash | RAM | Median | Worst | RMS error | Failed |")
    print("|---|---|---|---|---|---|---|---|")
    for limits in LIMITS:
        for peer in peers:
            with tempfile.TemporaryDirectory() as folder:
                result = measure(peer, Case("pendulum", limits, "noisy"), Path(folder), _STEPS)
            print(
                f"| {limits} | {peer} | {result.flash / 1e3:.1f} kB | {result.ram / 1e3:.1f} kB "
                f"| {result.median:,.0f} | {result.worst:,.0f} | {result.rmse:.4f} "
                f"| {result.failed} |",
                flush=True,
            )


if __name__ == "__main__":
    main()
