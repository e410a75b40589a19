"""Tracking error of every bundled plant by noise level, over seeds, with the worst case.

python bench/robustness.py [--seeds N] [--plants NAME ...]

A seed draws the recording, its noise and the loop's noise. Noise is a share of the reference's
amplitude, on every output. The error is that of the true outputs, not of the noisy readings.
"""

import argparse
import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np

import plants
import rtmatch
from plants.simulated.catalogue import NAMES
from rtmatch.identify.hankel.laws import fit_laws
from rtmatch.model.recording import as_recordings
from rtmatch.terms.basis import Basis

LEVELS = (0.0, 1e-6, 1e-3, 0.003, 0.01, 0.03)
STEPS = 700
SETTLING = 100
DIVERGED = 0.5  # an error above this share of the amplitude, at any sample after settling


@dataclass(frozen=True)
class Task:
    plant: str
    lag: int
    settings: dict[str, Any]
    reference: np.ndarray
    seeds: int

    @property
    def amplitude(self) -> float:
        return float(np.ptp(self.reference, axis=0).max() / 2)


def default_task(name: str) -> Task:
    """Nothing is tuned but the lag. Outputs that the plant's recipe leaves free stay free."""
    recipe = plants.make(name).recipe
    settings = {} if np.all(recipe.output_weight) else {"output_weight": recipe.output_weight}
    return Task(name, 8 * recipe.lag, settings, recipe.reference(STEPS + 400), 20)


def tuned_pendulum() -> Task:
    reference = 1.5 * np.sin(2 * np.pi * 0.4 * 0.01 * np.arange(STEPS + 400))[:, None]
    return Task("pendulum", 16, {"horizon": 15, "move_weight": 1e-3}, reference, 100)


def errors(task: Task, noise: float, seed: int) -> np.ndarray:
    plant = plants.make(task.plant, noise=noise, seed=seed)
    u, y, p = plants.record(plant, plant.recipe.samples, seed)
    # The laws that `fit` gives. Its verdict would take most of this script's time.
    recordings, recipe = as_recordings(u, y, p), plant.recipe
    basis = Basis.parse(*recordings[0].sizes, recipe.terms, recipe.h, recipe.h_inverse)
    model = fit_laws(basis, recordings, task.lag)
    controller = rtmatch.Controller(model, u_min=plant.u_min, u_max=plant.u_max, **task.settings)
    plant, outputs = plants.make(task.plant, noise=noise, seed=seed + 10_000), []
    for t in range(STEPS):
        outputs.append(plant.state_output())
        schedule = plant.scheduling() if model.n_p else None
        plant.apply(controller.step(plant.measure(), task.reference[t + 1 :], schedule))
    return (outputs - task.reference[:STEPS])[SETTLING:, controller.output_weight > 0]


def cell(task: Task, noise: float, seeds: int | None) -> str:
    runs = np.array([errors(task, noise, seed) for seed in range(seeds or task.seeds)])
    rmse = np.sqrt((runs**2).mean(axis=(1, 2)))
    diverged = np.sum(~(np.abs(runs).max(axis=(1, 2)) <= DIVERGED * task.amplitude))
    return f"{np.median(rmse):.2g} / {rmse.max():.2g}" + (f", {diverged} diverged" * bool(diverged))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seeds", type=int, help="default: 100 for the tuned pendulum, else 20")
    parser.add_argument("--plants", nargs="*", choices=NAMES, default=NAMES)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", rtmatch.RtmatchWarning)

    tasks = {"pendulum, tuned": tuned_pendulum()} | {n: default_task(n) for n in arguments.plants}
    print("RMSE, median / worst over the seeds\n")
    print("| Plant | Amplitude | " + " | ".join(f"Noise {100 * n:g}%" for n in LEVELS) + " |")
    print("|---" * (len(LEVELS) + 2) + "|")
    for name, task in tasks.items():
        cells = [cell(task, level * task.amplitude, arguments.seeds) for level in LEVELS]
        print(f"| {name} | {task.amplitude:.2g} | " + " | ".join(cells) + " |", flush=True)
    print("\nTuned pendulum, noise 0.01 rad:", cell(tuned_pendulum(), 0.01, arguments.seeds))


if __name__ == "__main__":
    main()
