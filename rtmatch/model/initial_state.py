"""Noise-free initial rows, as the model's own filter estimates them from noisy ones."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from rtmatch.model.narx import Narx
from rtmatch.model.predictor import Mask, Predictor, Regressor
from rtmatch.signals import Array

_MOST_ROWS = 300  # beyond those that the laws read; a filter has forgotten any earlier ones
_MOST_STATES = 60


class StateEstimates:
    """Without a noise model, or if the filter fails, the estimates are the readings themselves."""

    def __init__(
        self, model: Narx, signals: Mapping[str, Array], behind: NDArray[np.intp], seen: Mask
    ) -> None:
        self._y, self._predictor = signals["y"], None
        if (noise := model.noise_model) is None or model.ny * model.order > _MOST_STATES:
            return
        places, channels = np.nonzero(model.coefficients), model.basis.channels
        regressors = [Regressor(j, channels[c], k) for j, k, c in np.transpose(places).tolist()]
        filling = behind < model.past
        predictor = Predictor(
            regressors, range(model.ny), behind, filling, np.ascontiguousarray(seen)
        )
        predictor.load(signals)
        sensor = np.tile(noise.sensor**2 + 1e-300, (len(behind), 1))
        variances = np.c_[noise.equation, noise.drift, noise.drift * np.sqrt(_MOST_ROWS)] ** 2
        if predictor.filter(model.coefficients[places], sensor, variances):
            self._predictor = predictor

    def rows_before(self, row: int, count: int) -> Array:
        """The `count` rows of outputs before `row`, as known just then."""
        rows = self._y[row - count : row].copy()
        if self._predictor:
            for element, variable in enumerate(self._predictor.state):
                if -variable.shift <= count:
                    rows[variable.shift, variable.index] = self._predictor.table[row, element]
        return rows


def cleaned(model: Narx, u: Array, y: Array, p: Array) -> Array:
    """The newest `model.past` rows of `y`. All three signals end at the same sample.

    A law of low order would amplify the noise of its few initial rows, so earlier rows count too.
    """
    count = min(len(u), len(y), len(p), model.past + _MOST_ROWS)
    if model.noise_model is None or count <= model.past:
        return y[-model.past :]
    # One more row, unread, makes the filter store its last estimate.
    u, y, p = (np.vstack([rows[-count:], rows[-1:]]) for rows in (u, y, p))
    signals = {model.basis.input_kind: np.nan_to_num(model.basis.map_inputs(u)), "y": y, "p": p}
    estimates = StateEstimates(model, signals, np.arange(count + 1), np.ones(y.shape, bool))
    return estimates.rows_before(count, model.past)
