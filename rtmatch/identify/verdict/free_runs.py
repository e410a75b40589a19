"""A model's errors in free runs over a recording, each from its filter's estimate."""

from collections.abc import Iterator, Sequence

import numpy as np

from rtmatch.identify.samples import Samples
from rtmatch.model.initial_state import StateEstimates
from rtmatch.model.narx import Narx
from rtmatch.model.simulation import simulate_mapped
from rtmatch.signals import Array

_RUNS = 48
_SETTLING = 20  # samples that the filter gets before the first run
_SHORTEST = 4
_UNSTABLE = 30.0  # growth of an error in the initial state
_GROWTH = 4.0  # that such a plant's runs may let it undergo
_TOUCHY = 0.9  # the quantile of the runs for which that holds
_DIVERGED = 10.0  # errors stop at this many deviations, so that one run cannot hide the others


def choose_horizon(model: Narx, samples: Samples) -> int:
    """Long enough to show the slow dynamics. It ends before an unstable or chaotic plant would
    part from even its true model."""
    horizon = samples.free_run_length
    plain, nudged = (
        np.array([errors for _, errors in _runs(model, samples, horizon, None, nudge)])
        for nudge in (0.0, 1e-7)
    )
    if not len(plain):
        return horizon
    with np.errstate(all="ignore"):
        growth = np.nan_to_num(np.abs(nudged - plain) / (1e-7 * samples.y_scale), nan=np.inf)
    growth = np.quantile(growth.max(axis=2), _TOUCHY, axis=0, method="higher")
    # A stable plant's errors may pass the bound for a while, and then die away.
    if (growth[-horizon // 4 :] > _UNSTABLE).mean() < 0.5:
        return horizon
    return min(max(int(np.argmax(growth > _GROWTH)), _SHORTEST), horizon)


def run_errors(model: Narx, samples: Samples) -> Array | None:
    """Each output's RMS error over all samples. None if they are too few for any run."""
    return held_out_errors([model], samples, choose_horizon(model, samples))


def held_out_errors(folds: Sequence[Narx], samples: Samples, horizon: int) -> Array | None:
    """Each output's RMS error, with every run made by the model that did not see its start."""
    squares, counts = np.zeros((2, samples.y.shape[1]))
    limit = _DIVERGED * samples.y_scale
    for fold, model in enumerate(folds):
        for seen, errors in _runs(model, samples, horizon, fold if len(folds) > 1 else None):
            squares += (seen * np.fmin(np.abs(errors), limit) ** 2).sum(axis=0)
            counts += seen.sum(axis=0)
    return np.sqrt(squares / counts) if counts.all() else None


def _runs(
    model: Narx, samples: Samples, horizon: int, fold: int | None, nudge: float = 0.0
) -> Iterator[tuple[np.ndarray, Array]]:
    """For each run, which readings were taken, and the errors; each (horizon, ny)."""
    past, inner = model.past, model.behind_output_map()
    first = past + min(_SETTLING, samples.typical_length // 4)
    usable = np.flatnonzero((samples.behind >= first) & (samples.ahead >= horizon - 1))
    starts = (
        usable[np.unique(np.linspace(0, len(usable) - 1, _RUNS).astype(int))]
        if len(usable)
        else usable
    )
    if fold is not None:
        starts = starts[samples.fold[np.minimum(starts + horizon // 2, len(samples) - 1)] == fold]
    signals = samples.signals | {
        "y": model.output_map.to_z(samples.y) if model.output_map else samples.y
    }
    if "u" in signals:
        signals[model.basis.input_kind] = model.basis.map_inputs(signals["u"])
    estimates = StateEstimates(inner, signals, samples.behind, ~samples.missing)
    for start in map(int, starts):
        rows = slice(start - past, start + horizon)
        y_past = estimates.rows_before(start, past) + nudge * samples.y_scale
        with np.errstate(all="ignore"):
            z = simulate_mapped(
                inner, signals[model.basis.input_kind][rows], y_past, signals["p"][rows]
            )
            y = model.output_map.to_y(z) if model.output_map else z
            yield ~samples.missing[start : rows.stop], y - samples.y[start : rows.stop]
