"""CPU time and memory of `read_log`, against the size of the file and against another checkout.

python bench/reading.py [--rows 1000000] [--against FOLDER] [KIND ...]

Growth is from a quarter of the rows to all of them, so 4 means in proportion. It needs Linux.
"""

import argparse
import gzip
import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

ROOT = Path(__file__).parents[1]
# A process of its own for each reading, so that its peak memory is its own.
CHILD = """
import json, sys, time, warnings
import numpy, rtmatch
read_log = rtmatch.read_log
warnings.simplefilter("ignore")
def peak():
    with open("/proc/self/status") as status:
        return next(int(line.split()[1]) for line in status if line.startswith("VmHWM")) / 1024
before, start = peak(), time.process_time()
log = read_log(sys.argv[1], "heater", "temp")
print(json.dumps([time.process_time() - start, peak() - before, sum(map(len, log.y))]))
"""
KINDS = {  # a header, and a sample's lines
    "csv": ("time,heater,temp", "{t:.2f},{u},{y}"),
    "dated": ("time,heater,temp", "{date},{u},{y}"),
    "gzip": ("time,heater,temp", "{t:.2f},{u},{y}"),
    "labelled": ("", "t={t:.2f} heater={u} temp={y}"),
    "long": ("time,tag,value", "{t:.2f},heater,{u}\n{t:.2f},temp,{y}"),
    "uneven": ("time,heater,temp", "{uneven:.4f},{u},{y}"),
}
RELEASED = ("csv", "dated")  # the kinds that version 0.1.0 reads


def write(path: Path, kind: str, rows: int) -> None:
    rng = np.random.default_rng(0)
    header, form = KINDS[kind]
    with (gzip.open if kind == "gzip" else open)(path, "wt", encoding="utf-8") as file:
        print(header, file=file)
        uneven = 0.0
        for start in range(0, rows, 10_000):
            counts = np.arange(start, min(start + 10_000, rows))
            dates = np.datetime64("2024-03-14") + counts.astype("timedelta64[s]")
            noise = rng.uniform(0, 100, (len(counts), 2)).round(2).tolist()
            for n, date, (u, y) in zip(counts.tolist(), dates.tolist(), noise, strict=True):
                uneven += 0.002 + u / 5000
                print(form.format(t=n / 100, date=date, uneven=uneven, u=u, y=y), file=file)


def measure(path: Path, checkout: Path) -> list[float]:
    """Return the CPU seconds, the MiB and the samples of one reading."""
    environment = os.environ | {"PYTHONPATH": str(checkout)}
    command = [sys.executable, "-c", CHILD, str(path)]
    return json.loads(subprocess.check_output(command, env=environment, cwd=path.parent))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("kinds", nargs="*", default=list(KINDS), metavar="KIND")
    parser.add_argument("--rows", type=int, default=1_000_000)
    parser.add_argument("--against", type=Path, help="another checkout of rtmatch")
    options = parser.parse_args()
    print("| Kind | Seconds | MiB | Growth of time | Growth of memory | Time over the other's |")
    print("|---|---|---|---|---|---|")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "log"
        for kind in options.kinds:
            write(path, kind, options.rows // 4)
            quarter = measure(path, ROOT)
            write(path, kind, options.rows)
            checkouts = (
                [ROOT, options.against.resolve()] * 2
                if options.against and kind in RELEASED
                else [ROOT]
            )
            runs = [measure(path, checkout) for checkout in checkouts]
            seconds, memory, samples = min(runs[::2])
            assert samples > 0.9 * options.rows
            ratio = f"{seconds / min(runs[1::2])[0]:.2f}" if runs[1:] else ""
            growth = f"{seconds / quarter[0]:.1f} | {memory / max(quarter[1], 1):.1f}"
            print(f"| {kind} | {seconds:.1f} | {memory:.0f} | {growth} | {ratio} |", flush=True)


if __name__ == "__main__":
    main()
