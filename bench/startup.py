"""Seconds from starting Python to the first step, with an empty cache and with a full one.

python -m bench.startup
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import plants
import rtmatch
from bench.markdown import table

# The loop is only built, which compiles it. It connects to nothing.
FIRST_STEP = """
import sys, rtmatch
model = rtmatch.load(sys.argv[1])
controller = rtmatch.Controller(model)
rtmatch.Loop(controller, "ipc://" + sys.argv[1] + ".socket", model.y_range.mean)
controller.step(model.y_range.mean, model.y_range.mean)
"""
SPECIALISED = FIRST_STEP.replace("Controller(model)", "Controller(model).specialise()")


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


def starts() -> str:
    lines = []
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        for name, other in (("pendulum", "disk"), ("four-tanks", "bilinear")):
            cache = folder / f"cache-{name}"
            model, other_model = save_model(name, folder), save_model(other, folder)
            runs = [FIRST_STEP, model], [FIRST_STEP, model], [FIRST_STEP, other_model]
            times = [seconds(cache, "-c", *run) for run in (*runs, [SPECIALISED, model])]
            lines.append([name, *(f"{time:.1f}" for time in times)])
        helped = seconds(folder, "-m", "rtmatch", "--help")
    header = "Plant", "First start", "A later one", "With a new basis", "First with `specialise()`"
    return f"{table(header, lines)}\n\n`rtmatch --help` takes {helped:.2f} s."


if __name__ == "__main__":
    print(starts())
