"""How many samples a free run should last, to tell good models from bad ones."""

from collections.abc import Sequence

import numpy as np

from rtmatch.identify.search.one_step import OneStep
from rtmatch.identify.search.samples import Samples
from rtmatch.identify.search.simulator import Simulator
from rtmatch.identify.search.structure import Layout
from rtmatch.signals import Array

_SHORTEST, _USUAL, _LONGEST = 4, 100, 500
_GROWTH = 30.0  # that an error in the first samples may undergo
_WELL = 0.35
_TOUCHY = 0.9  # the quantile of the windows for which that holds


def choose_horizon(pilots: Sequence[Layout], samples: Samples) -> int:
    """Long enough to show the slow dynamics, short enough for many windows.

    It also ends before an unstable or chaotic plant would part from even its true model. A
    one-step fit of the first pilot shows when that happens, unless another predicts well for long.
    """
    slow = min(4 * correlation_time(samples.y - samples.y.mean(axis=0)), _LONGEST)
    horizon = max(int(min(max(slow, _USUAL), len(samples) / 8, samples.typical_length / 2)), 2)
    growth, _ = _fly(pilots[0], samples, horizon)
    # A stable plant's errors may pass the bound for a while, and then die away.
    if np.mean(growth[-horizon // 4 :] > _GROWTH) < 0.5:
        return horizon
    if any(_fly(pilot, samples, horizon)[1] < _WELL for pilot in pilots[1:]):
        return horizon
    return min(max(int(np.argmax(growth > _GROWTH)), _SHORTEST), horizon)


def _fly(pilot: Layout, samples: Samples, horizon: int) -> tuple[Array, float]:
    """The growth of errors at each step, and the worst output's error over its deviation."""
    rows, ny = samples.rows(pilot.past, 4000), pilot.basis.ny
    values = np.concatenate([OneStep.fit(pilot, samples, rows, i).best for i in range(ny)])
    simulator = Simulator(pilot, samples, samples.windows(pilot.past, horizon, 20_000 // ny))
    growth = np.quantile(simulator.growth(values), _TOUCHY, axis=0, method="higher")
    errors = np.sqrt(simulator.run(values).sum(axis=0) / simulator.count)
    return growth, float((errors / samples.y_scale).max())


def correlation_time(signals: Array) -> int:
    """Samples until the slowest column's autocorrelation first falls to a half."""
    power = np.abs(np.fft.rfft(signals, 2 * len(signals), axis=0)) ** 2
    correlation = np.fft.irfft(power, axis=0)[: len(signals) + 1]
    return max(int(np.argmax(correlation <= correlation[0] / 2, axis=0).max()), 1)
