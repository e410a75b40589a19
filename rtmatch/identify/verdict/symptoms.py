"""What a recording shows about the experiment, whatever model is fitted to it."""

from collections.abc import Iterable

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from rtmatch.identify.samples import Samples
from rtmatch.identify.search.projection import leftover, triangle
from rtmatch.model.narx import Narx
from rtmatch.signals import Array
from rtmatch.terms.expression import Variable

_EXCITED = 1e-2  # of the strongest power density: 20 dB
_ROWS = 4000
_MOST_COLUMNS = 240
_LAGS = 12
_REACTION = 3  # samples within which a regulator answers a reading


def excited_band(signal: Array) -> tuple[float, float]:
    """The lowest and highest frequency with power, in cycles a sample, by Welch's method."""
    size = min(max(len(signal) // 8, min(len(signal), 256)), 4096)
    if size < 4:
        return 0.0, 0.5
    pieces = sliding_window_view(signal - signal.mean(), size)[:: size // 2]
    density = (np.abs(np.fft.rfft(pieces * np.hanning(size))) ** 2).mean(axis=0)
    excited = np.fft.rfftfreq(size)[density >= _EXCITED * density.max()]
    return float(excited[0]), float(excited[-1])


class Regressions:
    """Long linear regressions, which assume nothing of the plant's order or of its noise."""

    def __init__(self, model: Narx, samples: Samples) -> None:
        self._samples, self._now = samples, int(not model.feedthrough)
        self._inputs = [Variable(samples.input_kind, i) for i in range(model.nu)]
        self._outputs = [Variable("y", j) for j in range(model.ny)]
        self._known = [Variable("p", k) for k in range(model.n_p)]
        channels = 2 * (model.nu + model.ny + model.n_p)
        self._lags = min(
            _LAGS,
            _MOST_COLUMNS // channels,
            samples.typical_length // 8,
            len(samples) // (6 * channels),
        )
        self._rows = samples.rows(2 * self._lags, _ROWS)

    @property
    def possible(self) -> bool:
        return self._lags > _REACTION and len(self._rows) > len(self._samples) // 4 - _ROWS

    def feedback(self, index: int) -> float:
        """The share of an input's innovation that answers the newest readings."""
        lags, first = range(2 * self._lags), 1 - self._now
        known = self._columns(self._inputs, lags[1:]), self._columns(self._known, lags)
        older = self._columns(self._outputs, lags[first + _REACTION :])
        newest = self._columns(self._outputs, lags[first : first + _REACTION])
        before, after = self._squares(
            [*known, older], newest, self._columns([self._inputs[index]], [0])
        )
        return float(1 - after[0] / before[0]) if before[0] > 1e-20 else 0.0

    def evidence(self, index: int, dead_time: int, fed_back: bool) -> float:
        """The largest F statistic, over the outputs, of an input's effect. Chance gives about 1.

        Under feedback, only the part counts that the regulator's own past does not give away.
        """
        lags, signal = range(1, 2 * self._lags), self._inputs[index]
        recent = range(dead_time + self._now, dead_time + self._now + self._lags)
        known = [self._columns(self._outputs + self._known, lags)]
        if fed_back:
            known.append(self._columns([signal], range(recent.stop, recent.stop + _REACTION)))
            behind = range(max(recent.start, lags.stop), recent.stop + 2 * _REACTION)
            known.append(self._columns(self._outputs, behind))
        known.append(
            self._columns([each for each in self._inputs if each != signal], lags[: self._lags])
        )
        extra = self._columns([signal], recent)
        before, after = self._squares(known, extra, self._columns(self._outputs, [0]))
        spare = len(self._rows) - sum(block.shape[1] for block in known) - self._lags
        return float(np.max((before - after) / self._lags / np.maximum(after / spare, 1e-28)))

    def _columns(self, signals: list[Variable], lags: Iterable[int]) -> Array:
        samples, rows = self._samples, self._rows[:, None]
        earlier = rows - np.minimum(np.fromiter(lags, int), samples.behind[rows])
        blocks = [samples.signals[v.kind][earlier, v.index] for v in signals]
        return np.hstack([np.empty((len(rows), 0)), *blocks])

    def _squares(self, known: list[Array], extra: Array, targets: Array) -> tuple[Array, Array]:
        """What is left of each target without the `extra` columns, and with them."""
        factor = triangle(np.ones((len(self._rows), 1)), *known, extra, targets)
        size, count = 1 + sum(block.shape[1] for block in known), targets.shape[1]
        before, after = (
            (leftover(factor[:, :end], factor[:, -count:]) ** 2).sum(axis=0)
            for end in (size, -count)
        )
        return before, after


def curved_inputs(model: Narx, samples: Samples) -> list[int]:
    """The inputs whose powers explain much of what a linear regression on the laws' channels
    leaves."""
    rows, curved = samples.rows(model.past, _ROWS), set()
    for output, index in np.ndindex(model.ny, model.nu):
        used = model.coefficients[output] != 0
        shifts = np.flatnonzero(used[:, index])
        if len(shifts) and len(rows) > 50 + 10 * used.sum() and used.sum() < _MOST_COLUMNS:
            values = samples.columns(Variable(samples.input_kind, index), rows, shifts)
            values = (values - values.mean()) / (values.std() or 1.0)
            channels = zip(model.basis.channels, used.T, strict=True)
            known = np.hstack([samples.columns(c, rows, np.flatnonzero(k)) for c, k in channels])
            factor = triangle(
                np.ones((len(rows), 1)), known, values**2, values**3, samples.y[rows, output, None]
            )
            before = leftover(factor[:, : known.shape[1] + 1], factor[:, -1])
            after = leftover(factor[:, :-1], factor[:, -1])
            if after @ after < 0.75 * (before @ before) and before @ before > 1e-20:
                curved.add(index)
    return sorted(curved)
