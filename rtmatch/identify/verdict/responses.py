"""Each input's step response on each output: gain, dead time and settling time."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from rtmatch.identify.samples import Samples
from rtmatch.model.narx import Narx
from rtmatch.model.predictor import Regressor, slopes_of
from rtmatch.signals import Array
from rtmatch.terms.expression import Variable, evaluate

_ROWS = 500  # over which the Jacobian is averaged
_POINTS = 120  # of a response that are kept
_SETTLED = 0.05  # of the largest deviation
_LONGEST = 20_000
_GROWTH = 20.0  # by which an unstable response is shown to grow
MOST_PAIRS = 64


class Linearised:
    """y(t) = sum_k a[k] y(t - k) + b[k] u(t - k), with the Jacobian averaged over the recording.

    That needs no equilibrium, and gives friction and curves their typical slopes.
    """

    def __init__(self, model: Narx, samples: Samples) -> None:
        basis, kind = model.basis, model.basis.input_kind
        u = np.vstack([piece.u for piece in samples.pieces])
        mapped = np.ma.masked_invalid(basis.map_inputs(u))
        z = model.output_map.to_z(samples.y) if model.output_map else samples.y
        signals = {kind: samples.signals.get(kind, mapped.data), "y": z, "p": samples.signals["p"]}
        rows = samples.rows(0, _ROWS)

        def lookup(v: Variable) -> Array:
            return signals[v.kind][rows - np.minimum(-v.shift, samples.behind[rows]), v.index]

        self.a = np.zeros((model.past + 1, model.ny, model.ny))
        self.b = np.zeros((model.past + 1, model.ny, model.nu))
        for output, shift, column in np.argwhere(model.coefficients).tolist():
            for v, slope in slopes_of(Regressor(output, basis.channels[column], shift)).items():
                if v.kind != "p":
                    mean = np.mean(np.nan_to_num(evaluate(slope, lookup), posinf=0, neginf=0))
                    target = self.a if v.kind == "y" else self.b
                    target[-v.shift, output, v.index] += (
                        model.coefficients[output, shift, column] * mean
                    )
        known = ~np.ma.getmaskarray(mapped).any(axis=1)
        if basis.h:
            centred = u[known] - u[known].mean(axis=0)
            self.b = self.b @ np.linalg.lstsq(centred, mapped.data[known])[0].T
        if model.output_map:
            low, high = model.output_map.to_z(np.array([model.y_range.low, model.y_range.high]))
            slope = np.sign(high - low) * model.output_map.z_range.scale / model.y_range.scale
            self.a, self.b = self.a * slope / slope[:, None], self.b / slope[:, None]
        self.a = self.a[: np.flatnonzero(self.a.any(axis=(1, 2))).max(initial=1) + 1]

    @property
    def transition(self) -> Array:
        order, ny = len(self.a) - 1, self.a.shape[1]
        transition = np.eye(order * ny, k=-ny)
        transition[:ny] = np.hstack(list(self.a[1:]))
        return transition

    def radius(self, output: int) -> float:
        """Of the slowest or most unstable pole that the output shows."""
        reads = self.a.any(axis=0) | np.eye(self.a.shape[1], dtype=bool)
        reached = np.linalg.matrix_power(reads.astype(float), len(reads))[output] > 0
        states = np.tile(reached, len(self.a) - 1)
        return float(np.abs(np.linalg.eigvals(self.transition[np.ix_(states, states)])).max())

    def step(self, samples: int) -> Array:
        """(samples, ny, nu), for unit steps at sample 0."""
        from scipy.signal import lfilter

        ny = self.a.shape[1]
        drive = np.cumsum(self.b, axis=0)[np.minimum(np.arange(samples), len(self.b) - 1)]
        with np.errstate(all="ignore"):
            if ny == 1:
                return np.asarray(lfilter([1.0], np.r_[1, -self.a[1:, 0, 0]], drive, axis=0))
            state, transition = np.zeros((len(self.transition), self.b.shape[2])), self.transition
            for t in range(samples):
                state = transition @ state
                state[:ny] += drive[t]
                drive[t] = state[:ny]
        return drive


def step_responses(model: Narx, rivals: Sequence[Narx], samples: Samples) -> list[dict[str, Any]]:
    """One entry a pair of input and output. The rivals' spread gives each figure its range."""
    if model.nu * model.ny > MOST_PAIRS:
        return []
    plant, others = Linearised(model, samples), [Linearised(each, samples) for each in rivals]
    # A pole so slow that the whole recording could not tell it from an integrator counts as one.
    margin, radii = 2 / max(len(samples), 100), [plant.radius(j) for j in range(model.ny)]
    kinds = [
        "unstable" if r > 1 + margin else "integrating" if r > 1 - margin else "stable"
        for r in radii
    ]
    lengths = [
        len(plant.b) + _length(kind, radius, samples)
        for kind, radius in zip(kinds, radii, strict=True)
    ]
    own, *spread = (
        np.nan_to_num(each.step(max(lengths)), posinf=0, neginf=0) for each in (plant, *others)
    )
    return [
        {"input": model.names.inputs[i], "output": model.names.outputs[j], "kind": kinds[j]}
        | _figures(
            kinds[j], own[: lengths[j], j, i], [each[: lengths[j], j, i] for each in spread], model
        )
        for j in range(model.ny)
        for i in range(model.nu)
    ]


def _length(kind: str, radius: float, samples: Samples) -> int:
    if kind == "integrating":
        return samples.free_run_length // 2 + 5
    growth = np.log(_GROWTH) if kind == "unstable" else np.log(1e4)
    return int(min(growth / abs(np.log(max(radius, 0.1))), _LONGEST)) + 5


def _figures(kind: str, response: Array, others: list[Array], model: Narx) -> dict[str, Any]:
    def gain(each: Array) -> float:
        return float(each[-1] - each[-2] if kind == "integrating" else each[-1])

    # The ramp of a double integrator goes on steepening, so it has no rate to name.
    halfway = gain(response[: len(response) // 2 + 1])
    has_gain = kind == "stable" or (
        kind == "integrating" and abs(gain(response)) < 1.7 * abs(halfway)
    )
    moved = np.flatnonzero(response)
    unsettled = np.flatnonzero(np.abs(response - response[-1]) > _SETTLED * np.abs(response).max())
    settling = int(unsettled.max(initial=-1)) + 1 if kind == "stable" and len(moved) else None
    shown = min(len(response), 2 * settling + 5) if settling else len(response)
    kept = np.unique(np.linspace(0, shown - 1, _POINTS).round().astype(int))
    band, gains = (
        np.array([response, *others])[:, kept],
        [gain(each) for each in (response, *others)],
    )
    return {
        "gain": gain(response) if has_gain or not len(moved) else None,
        "gain_range": [min(gains), max(gains)] if others and has_gain else None,
        "dead_time": max(int(moved[0]) - (not model.feedthrough), 0) if len(moved) else None,
        "settling_time": settling,
        "step": {
            "samples": kept.tolist(),
            "response": _rounded(band[0]),
            "low": _rounded(band.min(axis=0)),
            "high": _rounded(band.max(axis=0)),
        },
    }


def _rounded(values: Array) -> list[float]:
    return [float(f"{value:.5g}") for value in values]
