"""How the step's time grows with the horizon, the dead time, the channels and noise.

python -m bench.scaling
"""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

import plants
import rtmatch
from bench.markdown import table
from bench.peers import tasks
from bench.peers.drivers.rtmatch import Driver
from bench.peers.loop import run_loop
from bench.peers.targets import CASES
from rtmatch.timing.steps import Sample, interleaved, rehearse, samples_of, step_times

STEPS, PEERS_STEPS = 300, 1200
ROUNDS, SEEDS = 45, 3
Case = tuple[rtmatch.Controller, list[Sample]]


def pendulum(horizon: int) -> Case:
    u, y, _ = plants.record(plants.make("pendulum"), 400)
    model = rtmatch.fit(u, y, ["sin(y1)"], 2)
    controller = rtmatch.Controller(model, horizon, move_weight=1e-3, u_min=-10, u_max=10)
    plant = plants.make("pendulum")
    run = rtmatch.closed_loop(controller, plant, plant.recipe.reference(STEPS + horizon))
    return controller, samples_of(run, horizon)


def delayed(dead_time: int) -> Case:
    """A first-order lag, with the horizon left out."""
    u, y = np.random.default_rng(0).uniform(-1, 1, 2000), np.zeros(2000)
    for t in range(dead_time + 1, len(u)):
        y[t] = 0.9 * y[t - 1] + 0.1 * u[t - 1 - dead_time]
    controller = rtmatch.Controller(rtmatch.fit(u, y, [], dead_time + 1), u_min=-1, u_max=1)
    return controller, rehearse(controller, STEPS)[0]


def peers_task(case: tasks.Case) -> Case:
    """The samples of a case of `bench.peers`."""
    samples = []

    class Listening(Driver):
        def __init__(self, case: tasks.Case, past: tasks.Past) -> None:
            super().__init__(case, past)
            self.step = lambda *sample: samples.append(sample) or self.controller.step(*sample)

    run_loop(Listening, case, PEERS_STEPS)
    return Driver.make(case), samples


def coupled(channels: int, nonlinear: bool) -> Case:
    """A random plant of lag 2 in which everything acts on everything, at horizon 10."""
    rng = np.random.default_rng(channels)
    a, c = 0.25 / np.sqrt(channels) * rng.normal(size=(2, 2, channels, channels))
    b = np.eye(channels) * [[[1.0]], [[0.0]]] + 0.2 * rng.normal(size=a.shape) / np.sqrt(channels)
    u, y = rng.uniform(-1, 1, (600, channels)), np.zeros((600, channels))
    for t in range(2, len(u)):
        for k in range(2):
            before = y[t - 1 - k]
            y[t] += a[k] @ before + b[k] @ u[t - 1 - k] + nonlinear * 0.3 * c[k] @ np.sin(before)
    terms = [f"sin(y{j + 1})" for j in range(channels * nonlinear)]
    controller = rtmatch.Controller(rtmatch.fit(u, y, terms, 2), 10, u_min=-1, u_max=1)
    return controller, rehearse(controller, STEPS)[0]


def medians(cases: dict[Any, Case]) -> dict[Any, float]:
    timers = {key: partial(step_times, *case) for key, case in cases.items()}
    return {key: float(np.median(times)) for key, times in interleaved(timers, ROUNDS).items()}


def _table(title: str, keys: Any, rows: dict[str, Any]) -> str:
    times = medians({(name, key): make(key) for name, make in rows.items() for key in keys})
    lines = [[name, *(f"{times[name, key]:.1f}" for key in keys)] for name in rows]
    return table((title, *map(str, keys)), lines)


def growth() -> str:
    channels = {"Linear": False, "With a sine of each output": True}
    by_channels = {name: partial(coupled, nonlinear=sine) for name, sine in channels.items()}
    return "\n\n".join(
        [
            _table("Horizon", (10, 20, 50, 100, 200), {"Pendulum, exact data": pendulum}),
            _table("Dead time", (0, 20, 170), {"First order, default horizon": delayed}),
            _table("Inputs and outputs, each; lag 2, horizon 10", (1, 2, 4, 8), by_channels),
        ]
    )


def noise() -> str:
    seeded = [replace(case, seed=seed) for case in CASES for seed in range(SEEDS)]
    cases = {case: peers_task(case) for case in seeded}
    times, lines = medians(cases), []
    for case in (case for case in seeded if case.noise):
        exact, noisy = times[replace(case, data="exact")], times[case]
        figures = f"{exact:.1f}", f"{noisy:.1f}", f"{noisy / exact:.2f}"
        lag = cases[case][0].model.lag
        lines.append([case.name, case.limits, str(case.seed), str(lag), *figures])
    header = "Task", "Limits", "Seed", "Lag that `fit` chose", "Exact, µs", "Noisy", "Ratio"
    return table(header, lines)


if __name__ == "__main__":
    print(growth(), noise(), sep="\n\n")
