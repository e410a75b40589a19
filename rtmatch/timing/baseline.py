"""The compiled step beside the paper's Theorem 1 as printed, on a simulated plant."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from rtmatch.control.controller import Controller
from rtmatch.control.in_process import closed_loop
from rtmatch.experiment.in_process import record
from rtmatch.identify.fit import fit
from rtmatch.identify.theorem import hankel_matrices, theorem1
from rtmatch.signals import Array
from rtmatch.timing.steps import call_times, interleaved, samples_of, step_times

HORIZON = 10
SHORT, LONG = 400, 40_000  # samples recorded; the theorem gets the short recording
_STEPS = 400
_WINDOWS = 20
_ROUNDS = 10


def recipe_controller(plant: Any, samples: int, **changes: Any) -> Controller:
    u, y, p = record(plant, samples)
    model = fit(u, y, p=p, sample_time=plant.sample_time, **plant.recipe.fit_keywords)
    limits = {"u_min": plant.u_min, "u_max": plant.u_max}
    return Controller(model, **plant.recipe.controller_keywords | limits | changes)


def against_theorem(make_plant: Callable[[], Any]) -> dict[str, float]:
    """Median microseconds of the theorem and of each mode, and how many times faster each is."""
    timers = {"theorem_us": _theorem_timer(make_plant())}
    cases = {"match_us": (SHORT, "match"), "track_us": (SHORT, "track")}
    for key, (samples, mode) in (cases | {"track_long_recording_us": (LONG, "track")}).items():
        controller = recipe_controller(make_plant(), samples, horizon=HORIZON, mode=mode)
        plant = make_plant()
        run = closed_loop(controller, plant, plant.recipe.reference(_STEPS + HORIZON))
        timers[key] = partial(step_times, controller, samples_of(run, HORIZON))
    with threadpool_limits(1, "blas"):  # threads slow a pseudo-inverse of this size down
        times = interleaved(timers, _ROUNDS)
    medians = {key: float(np.median(values)) for key, values in times.items()}
    theorem = medians["theorem_us"]
    return medians | {f"{m}_speedup": theorem / medians[f"{m}_us"] for m in ("match", "track")}


def _theorem_timer(plant: Any) -> Callable[[], Array]:
    """The windows come from the plant itself, so each has an exact solution."""
    recipe, (u, y, p) = plant.recipe, record(plant, SHORT)
    data = hankel_matrices(u, y, recipe.terms, length=HORIZON, t_ini=recipe.lag, p=p)
    u, y, p = record(plant, data.past + _WINDOWS + HORIZON)
    windows = [
        (y[t : t + HORIZON], (u[:t], y[:t]), None if p is None else p[: t + HORIZON])
        for t in range(data.past, data.past + _WINDOWS)
    ]

    def solve(reference: Array, initial: tuple[Array, Array], schedule: Array | None) -> None:
        theorem1(data, reference, *initial, schedule)

    return partial(call_times, solve, windows)
