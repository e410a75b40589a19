"""The closed loop in which every peer is timed."""

import gc
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from time import perf_counter_ns
from typing import Any

import numpy as np

from bench.peers.equations import KalmanFilter
from bench.peers.tasks import Case, Past
from rtmatch.signals import Array

LEAD_IN = 60  # samples at rest before the loop, from which a peer fills its window
DISTURBANCE = 0.001  # what the Kalman filter allows for at an input, as a share of its span

# The covariances, each (ny, ny), of a white addition to the laws and of the steps of a drifting
# one, over the variance of the sensors' noise.
Loads = list[list[list[float]]]


@dataclass
class Trace:
    """One value a step, but for `loads`. `cost` is the stage cost, on the noise-free output."""

    step_us: list[float] = field(default_factory=list)
    solve_us: list[float] = field(default_factory=list)  # of the peers that time it apart
    squared_error: list[float] = field(default_factory=list)
    cost: list[float] = field(default_factory=list)
    at_limit: list[bool] = field(default_factory=list)
    failed: list[bool] = field(default_factory=list)
    loads: Loads | None = None  # what the driver's own filter allows for


def run_loop(
    make_driver: Callable[[Case, Past], Any], case: Case, steps: int, loads: Loads | None = None
) -> Trace:
    """Close the loop for `steps` samples. Only the driver's `step` is timed.

    With `loads`, the true model and its filter allow for those, in place of DISTURBANCE.
    """
    case = replace(case, offset_free=loads is not None)
    task, plant = case.task, case.plant()
    driver = make_driver(case, _lead_in(plant))
    sensor = _Sensor(case, plant, driver.takes_state, loads)
    reference = case.reference(steps + task.horizon + 1)
    schedule = _schedule(plant, len(reference))
    low, high = case.bounds()
    u, y, trace = [plant.initial_input], [], Trace()
    step, failed = driver.step, getattr(driver, "failed", lambda: False)
    gc.collect()  # so that no peer pays for the garbage of its set-up
    for now in range(steps):
        seen = sensor.read()
        preview = reference[now + 1 : now + 1 + task.horizon]
        p = None if schedule is None else schedule[now : now + 1 + task.horizon]
        start = perf_counter_ns()
        command = step(seen, preview, p)
        stop = perf_counter_ns()
        trace.step_us.append((stop - start) / 1000)
        trace.failed.append(command is None or not np.isfinite(command).all() or failed())
        u.append(u[-1] if trace.failed[-1] else np.clip(command, low, high))
        sensor.follow(u[-1], None if p is None else p[0])
        plant.apply(u[-1])
        y.append(plant.state_output())
    trace.solve_us = getattr(driver, "solve_us", [])
    trace.loads = getattr(driver, "loads", None)
    _score(trace, case, np.array(u), np.array(y) - reference[1 : steps + 1])
    return trace


def _score(trace: Trace, case: Case, u: Array, error: Array) -> None:
    weight = np.array(case.task.output_weight)
    moves = (np.diff(u, axis=0) ** 2).sum(axis=1)
    trace.squared_error = (error[:, np.flatnonzero(case.task.amplitude)] ** 2).mean(axis=1).tolist()
    trace.cost = (error**2 @ weight + case.task.move_weight * moves).tolist()
    low, high = case.bounds()
    margin = np.minimum(u[1:] - low, high - u[1:]) / (high - low)
    trace.at_limit = (margin < 1e-3).any(axis=1).tolist()


def _schedule(plant: Any, rows: int) -> Array | None:
    return plant.scheduling_preview(rows) if hasattr(plant, "scheduling") else None


def _lead_in(plant: Any) -> Past:
    p = _schedule(plant, LEAD_IN)
    y = []
    for _ in range(LEAD_IN):
        y.append(plant.measure())
        plant.apply(plant.initial_input)
    return Past(np.tile(plant.initial_input, (LEAD_IN, 1)), np.array(y), p)


class _Sensor:
    """Gives y, or else the state: the true one without noise, and an estimate with it.

    The filter runs for every peer, because it cools the caches for the step that follows.
    """

    def __init__(self, case: Case, plant: Any, gives_state: bool, loads: Loads | None) -> None:
        self.task, self.plant, self.gives_state = case.task, plant, gives_state
        self.filter = None
        if case.noise:
            start, disturbance = self.task.state(plant), DISTURBANCE * (plant.u_max - plant.u_min)
            process = np.zeros((len(start), len(start)))
            if loads:
                (white, drift), into = case.noise**2 * np.array(loads), self.task.load
                nx, disturbance = len(into), 0 * disturbance
                process[:nx, :nx], process[nx:, nx:] = into @ white @ into.T, drift
            self.filter = KalmanFilter(self.task.equations, start, case.noise, disturbance, process)

    def read(self) -> Array:
        y = self.plant.measure()
        state = self.filter.correct(y) if self.filter else self.task.state(self.plant)
        return state if self.gives_state else y

    def follow(self, u: Array, p: Array | None) -> None:
        if self.filter:
            self.filter.predict(u, p)
