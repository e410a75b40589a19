"""Time `Controller.step` on samples that were taken in closed loop."""

from collections.abc import Callable, Mapping, Sequence
from time import perf_counter_ns
from typing import Any, TypeVar

import numpy as np

from rtmatch.control.controller import Controller
from rtmatch.control.stand_in import StandIn
from rtmatch.kernels.solver import workspace
from rtmatch.runs.run import Run
from rtmatch.runs.status import Status
from rtmatch.signals import Array

Sample = tuple[Array, Array, Array | None]  # the arguments of one step
Key = TypeVar("Key")

_PHASES = {
    "window": workspace.HISTORY,
    "terms": workspace.TERMS,
    "phi_b": workspace.JACOBIAN,
    "solve": workspace.SOLVE,
    "h_inverse": workspace.INVERSE,
}
_PERIOD = 200  # of the rehearsed reference, in samples


def samples_of(run: Run, horizon: int) -> list[Sample]:
    """The arguments that `closed_loop` gave each step, but for the last few."""
    return [
        (run.y[t], run.reference[t + 1 : t + 1 + horizon], run.p[t] if run.p.size else None)
        for t in range(len(run.y) - horizon)
    ]


def rehearse(controller: Controller, steps: int) -> tuple[list[Sample], list[Status]]:
    """Close the loop around the model itself, with its noise, on a sine in its range."""
    model = controller.model
    wave = 0.5 * np.sin(2 * np.pi * np.arange(steps + controller.horizon + 1) / _PERIOD)[:, None]
    references, p = (span.mean + wave * span.std for span in (model.y_range, model.p_range))
    size = model.noise_model.sensor if model.noise_model else model.noise
    noise = size * np.random.default_rng(0).standard_normal((steps, model.ny))
    controller.reset()
    plant, samples, statuses = StandIn.at_mean(model, p), [], []
    for t in range(steps):
        preview = references[t + 1 : t + 1 + controller.horizon]
        samples.append((plant.measure() + noise[t], preview, p[t] if model.n_p else None))
        plant.apply(controller.step(*samples[-1]))
        statuses.append(controller.status)
    return samples, statuses


def call_times(function: Callable[..., Any], calls: Sequence[Sequence[Any]]) -> Array:
    """Microseconds for each call, with the clock's own time in them."""
    times = []
    for a, b, c in calls:
        start = perf_counter_ns()
        function(a, b, c)
        times.append(perf_counter_ns() - start)
    return np.array(times) / 1e3


def step_times(controller: Controller, samples: Sequence[Sample]) -> Array:
    controller.reset()
    return call_times(controller.step, samples)


def interleaved(timers: Mapping[Key, Callable[[], Array]], rounds: int) -> dict[Key, Array]:
    """Run the timers in turn, so that a change in the machine's load reaches all alike."""
    times = [{key: timer() for key, timer in timers.items()} for _ in range(rounds)]
    return {key: np.concatenate([one[key] for one in times]) for key in timers}


def phase_times(controller: Controller, samples: Sequence[Sample]) -> dict[str, float]:
    """Median microseconds a step in each phase, less the time of reading the clock."""
    w = controller.port.workspace
    controller.reset()
    w.profiling = True
    spent = []
    for sample in samples:
        w.phase_ns[:] = w.phase_laps[:] = 0
        controller.step(*sample)
        spent.append((w.phase_ns.copy(), w.phase_laps.copy()))
    w.profiling = False
    nanoseconds, laps = np.array(spent, np.float64).swapaxes(0, 1)
    clock = np.median(nanoseconds[:, workspace.CLOCK])
    net = np.median(nanoseconds - clock * laps, axis=0).clip(min=0) / 1e3
    return {name: float(net[phase]) for name, phase in _PHASES.items()}
