"""The control problems, the same for every peer."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from operator import mul
from typing import Any, NamedTuple

import numpy as np

import plants
from bench.peers import equations
from plants.simulated.pendulum import Pendulum
from rtmatch.signals import Array


@dataclass(frozen=True, kw_only=True)
class Task:
    """A plant, a cost and a sine to follow around the state that the plant starts in."""

    plant: str
    equations: equations.Equations
    state: Callable[[Any], Array]
    horizon: int
    output_weight: tuple[float, ...]
    move_weight: float
    amplitude: tuple[float, ...]
    period: int  # in samples
    tight_limits: tuple[tuple[float, ...], tuple[float, ...]]
    noise: float
    load: Array  # (states, outputs): how an addition to each output's law enters the state
    slow_seeds: int = 1  # a peer that takes milliseconds follows one period, on this many seeds

    def with_load_state(self) -> "Task":
        """The same task for offset-free control: the state ends in a constant load."""
        nx, ny = self.load.shape

        def loaded(x: Any, u: Any, p: Any, functions: Any) -> list[Any]:
            load = [x[nx + j] for j in range(ny)]
            pairs = zip(self.equations(x, u, p, functions), self.load.tolist(), strict=True)
            return [value + sum(map(mul, row, load)) for value, row in pairs] + load

        return replace(
            self, equations=loaded, state=lambda plant: np.r_[self.state(plant), np.zeros(ny)]
        )


TASKS = {
    "pendulum": Task(
        plant="pendulum",
        equations=equations.pendulum_equations,
        state=lambda plant: np.array([plant.angle, plant.velocity]),
        horizon=10,
        output_weight=(1.0,),
        move_weight=1e-3,
        amplitude=(1.5,),
        period=200,
        tight_limits=((-4.0,), (4.0,)),
        noise=0.01,
        load=np.array([[0.0], [1 / Pendulum.sample_time]]),
        slow_seeds=2,
    ),
    "four-tanks": Task(
        plant="four-tanks",
        equations=equations.tank_equations,
        state=lambda plant: plant.levels.copy(),
        horizon=10,
        # So short a horizon is stable only if the upper tanks have some weight.
        output_weight=(1.0, 1.0, 0.1, 0.1),
        move_weight=1e-3,
        amplitude=(2.0, 2.0, 0.0, 0.0),
        period=60,
        tight_limits=((55.0, 38.0), (70.0, 53.0)),
        noise=0.05,
        load=np.eye(4),
    ),
    "lpv": Task(
        plant="lpv",
        equations=equations.lpv_equations,
        state=lambda plant: np.array([plant.output, plant.carried]),
        horizon=10,
        output_weight=(1.0,),
        move_weight=1e-2,
        amplitude=(1.0,),
        period=100,
        tight_limits=((-0.35,), (0.35,)),
        noise=0.01,
        load=np.eye(2, 1),
    ),
}
TASKS["four-tanks-40"] = replace(
    TASKS["four-tanks"], horizon=40, output_weight=(1.0, 1.0, 0.0, 0.0), slow_seeds=0
)
LIMITS = ("idle", "active")
DATA = ("exact", "noisy")
EXACT_SAMPLES = 400
NOISY_SAMPLES = 2000
MODELS = "RTMATCH_BENCH_MODELS"  # names a folder in which the fits are kept


class Past(NamedTuple):
    """Rows of a recording, or of the time before a loop starts."""

    u: Array
    y: Array
    p: Array | None


@dataclass(frozen=True)
class Case:
    """One run of a task. The seed draws the recording, the noise and the reference's size."""

    name: str
    limits: str  # "idle" or "active"
    data: str  # "exact" or "noisy"
    seed: int = 0
    offset_free: bool = False  # whether the true model has a state for the load

    @property
    def task(self) -> Task:
        return TASKS[self.name].with_load_state() if self.offset_free else TASKS[self.name]

    @property
    def title(self) -> str:
        return f"{self.name}, limits {self.limits}, {self.data}"

    @property
    def noise(self) -> float:
        return self.task.noise if self.data == "noisy" else 0.0

    def plant(self) -> Any:
        """Return the plant to control, at rest. Its noise differs from the recording's."""
        return plants.make(self.task.plant, noise=self.noise, seed=2 * self.seed)

    def recording(self) -> Past:
        plant = plants.make(self.task.plant, noise=self.noise, seed=2 * self.seed + 1)
        samples = NOISY_SAMPLES if self.noise else EXACT_SAMPLES
        return Past(*plants.record(plant, samples, self.seed))

    def bounds(self) -> tuple[Array, Array]:
        plant = self.plant()
        low, high = (plant.u_min, plant.u_max) if self.limits == "idle" else self.task.tight_limits
        return np.array(low), np.array(high)

    def reference(self, samples: int) -> Array:
        """Return (samples, ny) references. The sine fades in, so that idle limits stay idle."""
        turns = np.arange(samples) / self.task.period
        size = np.random.default_rng([self.seed, 2]).uniform(0.95, 1.05)
        wave = size * np.sin(2 * np.pi * turns) * np.sin(2 * np.pi * np.minimum(turns, 0.25))
        return self.plant().state_output() + np.outer(wave, self.task.amplitude)
