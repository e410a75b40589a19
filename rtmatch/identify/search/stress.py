"""Whether a model stays bounded in long runs, also under inputs that it was not fitted on."""

import numpy as np

from rtmatch.identify.search.samples import Samples
from rtmatch.identify.search.simulator import Simulator
from rtmatch.identify.search.structure import Layout
from rtmatch.signals import Array

_LARGER = 1.2
_STEPS = 16_000
_MOST_SAMPLES = 20_000


class Stress:
    """The recorded inputs; and those a fifth larger, backwards, mirrored and twice as fast."""

    def __init__(self, samples: Samples, kind: str, past: int, horizon: int) -> None:
        rows = np.arange(min(len(samples), _MOST_SAMPLES))
        inputs = samples.signals[kind]
        mean = inputs.mean(axis=0)
        moves = (inputs[rows] - mean) * _LARGER
        variants = [moves / _LARGER, moves[::-1], -moves, moves[2 * rows % len(rows)]]
        again = np.tile(rows, len(variants))
        signals = {name: signal[again] for name, signal in samples.signals.items()}
        signals[kind] = mean + np.vstack(variants)
        ahead = np.minimum(samples.ahead[again], rows[-1] - again)
        self._samples = Samples(signals, samples.behind[again], ahead)
        length = min(samples.typical_length, 4 * horizon)
        self.windows = self._samples.windows(past, length, _STEPS // samples.y.shape[1])

    def runs_away(self, layout: Layout, values: Array) -> bool:
        simulator = Simulator(layout, self._samples, self.windows)
        simulator.run(values)
        return simulator.ran_away
