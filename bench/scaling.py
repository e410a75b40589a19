"""How the step's time grows with the horizon, the lag and the number of channels.

python bench/scaling.py
"""

from functools import partial

import numpy as np

import plants
import rtmatch
from rtmatch.timing.steps import Sample, interleaved, rehearse, samples_of, step_times

STEPS = 300
ROUNDS = 9
Case = tuple[rtmatch.Controller, list[Sample]]


def pendulum(horizon: int, lag: int = 2, noise: float = 0.0) -> Case:
    """With noise, every coefficient of a long lag is in use. Exact data would leave most at 0."""
    u, y, _ = plants.record(plants.make("pendulum", noise=noise), 1000)
    model = rtmatch.fit(u, y, ["sin(y1)"], lag)
    controller = rtmatch.Controller(model, horizon, move_weight=1e-3, u_min=-10, u_max=10)
    plant = plants.make("pendulum", noise=noise, seed=1)
    run = rtmatch.closed_loop(controller, plant, plant.recipe.reference(STEPS + horizon))
    return controller, samples_of(run, horizon)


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


def medians(cases: dict[int, Case]) -> dict[int, float]:
    timers = {key: partial(step_times, *case) for key, case in cases.items()}
    return {key: float(np.median(times)) for key, times in interleaved(timers, ROUNDS).items()}


def show(title: str, times: dict[int, float], target: tuple[int, int, float] | None = None) -> None:
    print(f"{title}\n  " + "   ".join(f"{key}: {time:.2f} us" for key, time in times.items()))
    if target:
        large, small, most = target
        ratio = times[large] / times[small]
        verdict = "met" if ratio <= most else "MISSED"
        print(f"  {large} costs {ratio:.1f} times {small} (at most {most}: {verdict})")


def main() -> None:
    horizons = medians({n: pendulum(n) for n in (10, 20, 50, 100, 200)})
    show("Horizon (benchmark pendulum, exact data)", horizons, (200, 20, 15))
    for horizon in (10, 15, 40):
        lags = medians({lag: pendulum(horizon, lag, 0.01) for lag in (2, 4, 8, 16)})
        show(f"Lag (benchmark pendulum, noise 0.01, horizon {horizon})", lags, (16, 2, 4))
    for kind, nonlinear in (("linear", False), ("a sine of each output", True)):
        sizes = medians({n: coupled(n, nonlinear) for n in (1, 2, 4, 8)})
        show(f"Inputs and outputs, each ({kind}, lag 2, horizon 10)", sizes)


if __name__ == "__main__":
    main()
