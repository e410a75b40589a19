"""Seconds from starting Python to the first step, with an empty cache and with a full one.

python bench/startup.py
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import plants
import rtmatch

# The loop is only built, which compiles it. It connects to nothing.
FIRST_STEP = """
import sys, rtmatch
model = rtmatch.load(sys.argv[1])
controller = rtmatch.Controller(model)
rtmatch.Loop(controller, "ipc://" + sys.argv[1] + ".socket", model.y_range.mean)
controller.step(model.y_range.mean, model.y_range.mean)
"""
REPEATS = 3


def seconds(cache: Path, *arguments: str) -> float:
    start = time.perf_counter()
    environment = os.environ | {"NUMBA_CACHE_DIR": str(cache)}
    subprocess.run([sys.executable, *arguments], env=environment, check=True, capture_output=True)
    return time.perf_counter() - start


def save_model(name: str, folder: Path) -> str:
    plant = plants.make(name)
    u, y, p = plants.record(plant, plant.recipe.samples)
    rtmatch.fit(u, y, p=p, **plant.recipe.fit_keywords).save(folder / f"{name}.npz")
    return str(folder / f"{name}.npz")


def main() -> None:
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        for name, other in (("pendulum", "disk"), ("four-tanks", "bilinear")):
            cache = folder / f"cache-{name}"
            model, other_model = save_model(name, folder), save_model(other, folder)
            first = seconds(cache, "-c", FIRST_STEP, model)
            later = max(seconds(cache, "-c", FIRST_STEP, model) for _ in range(REPEATS))
            new = seconds(cache, "-c", FIRST_STEP, other_model)
            print(f"{name}: first {first:.1f} s, later {later:.1f} s, then {other} {new:.1f} s")
        print(f"rtmatch --help: {seconds(folder, '-m', 'rtmatch', '--help'):.2f} s")


if __name__ == "__main__":
    main()
