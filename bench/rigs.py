"""Fit recordings of real rigs with the defaults, and print test errors beside published ones.

RTMATCH_DATA=FOLDER python bench/rigs.py [--cuts] [RIG ...]

docs/fitting.md names the files, and the people who measured them.
"""

import argparse
import os
import time
import warnings
from dataclasses import dataclass
from pathlib import Path

import numpy as np

import plants
import rtmatch

INITIAL_ROWS = 50  # measured samples that start a free run, and are not scored


@dataclass(frozen=True)
class Rig:
    """Fit on the rows before `split` and test on the rest, or test on `test_columns`."""

    file: str
    inputs: str | list[int]
    outputs: str | list[int] | list[str]
    split: int | None = None
    test_columns: tuple[str, str] | None = None
    published: str = ""

    def read(self, folder: Path) -> tuple[rtmatch.Log, rtmatch.Log]:
        path, columns = folder / self.file, (self.inputs, self.outputs)
        return (
            rtmatch.read_log(path, *columns, rows=slice(self.split)),
            rtmatch.read_log(path, *(self.test_columns or columns), rows=slice(self.split, None)),
        )


RIGS = {
    "disk": Rig(
        "unbalanced_disk.csv",
        "u",
        "th",
        28_000,
        published="linear 0.255, best 0.027 (other test set)",
    ),
    "tanks": Rig(
        "cascaded_tanks.csv",
        "uEst",
        "yEst",
        test_columns=("uVal", "yVal"),
        published="linear 0.685, polynomial NARX 0.413, best 0.191",
    ),
    "stage": Rig("emps.mat", "vir", "qm", 18_000),
    "arm": Rig("drone_arm.csv", "u_pct", "angulo_deg", 5025),
    "heaters": Rig("tclab_mimo.txt", [2, 3], [4, 5], 120),
    "heater": Rig("tclab_sine.csv", "Q1", ["T1", "T2"], 600),
    "robot": Rig("robot_arm.csv", "u", "y", 800, published="linear at lag 12: 0.008"),
}


def free_run_error(model: rtmatch.Model, test: rtmatch.Log) -> str:
    u, y = max(test.u, key=len), max(test.y, key=len)
    first = max(INITIAL_ROWS, model.past)
    errors = model.simulate(u[first:], u[:first], y[:first]) - y[first:]
    return "/".join(f"{value:.3g}" for value in np.sqrt(np.mean(errors**2, axis=0)))


def fitted_without(share: float, log: rtmatch.Log) -> rtmatch.Model:
    """Leave out the first `share` of the samples."""
    cut = round(share * sum(map(len, log.u)))
    return rtmatch.fit([log.u[0][cut:], *log.u[1:]], [log.y[0][cut:], *log.y[1:]])


def disk_loop_error(model: rtmatch.Model) -> float:
    """Follow a 0.5 rad, 0.5 Hz sine on the rig's published physics, with default weights."""
    plant = plants.make("disk")
    reference = 0.5 * np.sin(np.pi * plant.sample_time * np.arange(800))
    return rtmatch.closed_loop(rtmatch.Controller(model, u_min=-3, u_max=3), plant, reference).rmse


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("rigs", nargs="*", metavar="RIG", help=", ".join(RIGS))
    parser.add_argument("--cuts", action="store_true", help="also without the first 1, 3 and 5%%")
    arguments = parser.parse_args()
    names = arguments.rigs or list(RIGS)
    if unknown := set(names) - set(RIGS):
        parser.error(f"there is no rig {unknown.pop()!r}; choose from {', '.join(RIGS)}")
    folder = Path(os.environ.get("RTMATCH_DATA", Path(__file__).parents[2] / "shared" / "data"))
    warnings.simplefilter("ignore", rtmatch.RtmatchWarning)
    print("rig      samples  CPU s  lag   automatic      linear  published free-run RMSE")
    notes = []
    for name in names:
        rig = RIGS[name]
        if not (folder / rig.file).is_file():
            print(f"{name:8} skipped: no {rig.file} in {folder}; set RTMATCH_DATA")
            continue
        log, test = rig.read(folder)
        linear = rtmatch.fit(log.u, log.y, terms=["1"])  # also compiles, outside the timing
        start = time.process_time()
        model = rtmatch.fit(log.u, log.y)
        print(
            f"{name:8} {sum(map(len, log.u)):7}  {time.process_time() - start:5.1f}  {model.lag:3}"
            f" {free_run_error(model, test):>11} {free_run_error(linear, test):>11} ",
            rig.published,
            flush=True,
        )
        notes.append(f"{name}: {', '.join(model.terms) or 'no terms'}")
        notes[-1] += f"; {model.findings['verdict']['control']}"
        if arguments.cuts:
            cut = (free_run_error(fitted_without(share, log), test) for share in (0.01, 0.03, 0.05))
            notes.append(f"{name}, without the first 1, 3 and 5%: {', '.join(cut)}")
        if name == "disk":
            notes.append(f"disk, in closed loop: RMSE {disk_loop_error(model):.4f} rad")
    print("", *notes, sep="\n")


if __name__ == "__main__":
    main()
