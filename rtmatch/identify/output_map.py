"""An output map that the user gives: parsed, checked, and applied around the fit."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from rtmatch.errors import RtmatchError
from rtmatch.identify.samples import Samples
from rtmatch.identify.search.request import Found
from rtmatch.model.model import Model
from rtmatch.model.narx import OutputMap, Range
from rtmatch.model.recording import Recording
from rtmatch.terms.basis import Names, evaluate_rows, parse_output_curves

_TOLERANCE = 1e-5  # of an output's size: enough for constants typed with six digits


def given_map(formulas: Any, names: Names, recordings: Sequence[Recording]) -> OutputMap:
    if isinstance(formulas, str) or not isinstance(formulas, Sequence) or len(formulas) != 2:
        raise RtmatchError(
            f'output_map is {formulas!r}; pass "auto", None, or a formula with its inverse, such '
            'as ("log(y1)", "exp(z1)")'
        )
    forward, inverse = parse_output_curves(names, *formulas)
    y = np.vstack([recording.y for recording in recordings])
    z = evaluate_rows(forward, {"y": y})
    misses = np.abs(evaluate_rows(inverse, {"y": z}) - y).max(axis=0)
    for j, name in enumerate(names.outputs):
        rises = np.diff(z[np.argsort(y[:, j]), j])
        if not np.isfinite(z[:, j]).all() or not ((rises >= 0).all() or (rises <= 0).all()):
            raise RtmatchError(
                f"the output map of {name} is not finite and monotone from {y[:, j].min():g} to "
                f"{y[:, j].max():g}, which the recording covers; give one that is"
            )
        if not misses[j] <= _TOLERANCE * np.abs(y[:, j]).max():
            raise RtmatchError(
                f"the second formula of output_map does not invert the first for {name}: it "
                f"misses by up to {misses[j]:.3g}; correct it"
            )
    return OutputMap(forward, inverse, Range.of([z]))


def behind(output_map: OutputMap, recordings: Sequence[Recording]) -> list[Recording]:
    return [replace(recording, y=output_map.to_z(recording.y)) for recording in recordings]


def in_front(output_map: OutputMap, found: Found, recordings: Sequence[Recording]) -> Found:
    """Models of z as models of y."""
    y_range = Range.of([recording.y for recording in recordings])
    slope = output_map.z_range.scale / y_range.scale

    def mapped(model: Model) -> Model:
        noise = model.noise_model and replace(
            model.noise_model, sensor=model.noise_model.sensor / slope
        )
        return replace(
            model,
            y_range=y_range,
            noise=model.noise / slope,
            noise_model=noise,
            output_map=output_map,
        )

    pieces = [replace(each, y=output_map.to_y(each.y)) for each in found.samples.pieces]
    signals = found.samples.signals | {"y": output_map.to_y(found.samples.y)}
    samples: Samples = replace(found.samples, signals=signals, pieces=tuple(pieces))
    rivals = (tuple(map(mapped, each)) for each in (found.folds, found.linear_folds, found.draws))
    folds, linear_folds, draws = rivals
    return Found(
        mapped(found.model), samples, folds, linear_folds, draws, found.long and mapped(found.long)
    )
