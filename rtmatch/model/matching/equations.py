"""A model's laws over the L samples that follow an initial trajectory."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from rtmatch.model.input_map import invert_inputs
from rtmatch.model.narx import Narx
from rtmatch.model.simulation import simulate_mapped
from rtmatch.signals import Array
from rtmatch.terms.basis import evaluate_rows
from rtmatch.terms.derivative import derivative
from rtmatch.terms.expression import Expression, Variable, shifted, substitute, variables


@dataclass(frozen=True, eq=False)
class Equations:
    """Methods take inputs (L, nu) and outputs (L, ny); matrices are time-major.

    The inputs are h(u), in which the laws are affine, unless `in_plant_units` makes them u.
    """

    model: Narx
    u_past: Array
    y_past: Array
    p: Array
    in_plant_units: bool = False

    @property
    def input_kind(self) -> str:
        return "u" if self.in_plant_units else self.model.basis.input_kind

    @cached_property
    def input_past(self) -> Array:
        return self.u_past if self.in_plant_units else self.model.basis.map_inputs(self.u_past)

    @property
    def length(self) -> int:
        return len(self.p) - len(self.y_past)

    def held_input(self) -> Array:
        """The last initial input, repeated."""
        return np.tile(np.nan_to_num(self.input_past[-1]), (self.length, 1))

    def mapped(self, u: Array) -> Array:
        """h(u) over the L samples."""
        return self.model.basis.map_inputs(np.vstack([self.u_past, u]))[len(self.u_past) :]

    def unmapped(self, mapped: Array) -> Array:
        return invert_inputs(self.model.basis, self.u_past, mapped)

    def simulate(self, inputs: Array) -> Array:
        rows = np.vstack([self.input_past, inputs])
        mapped = self.model.basis.map_inputs(rows) if self.in_plant_units else rows
        return simulate_mapped(self.model, mapped, self.y_past, self.p)

    def errors(self, inputs: Array, outputs: Array) -> Array:
        """What the laws give for each output, less that output: (L, ny)."""
        values = evaluate_rows(self._channels, self._signals(inputs, outputs))
        errors = -outputs
        for output, shift, column in np.argwhere(self.model.coefficients):
            weight = self.model.coefficients[output, shift, column]
            errors[:, output] += weight * self._delayed(values[:, column], shift)
        return errors

    def output_sizes(self, outputs: Array) -> Array:
        """The size of each output, which sets that of its rounding errors."""
        seen = np.abs(np.vstack([self.y_past, outputs])).max(axis=0)
        return np.where(seen > 0, seen, self.model.y_range.scale)

    def obeys_laws(self, inputs: Array, outputs: Array) -> bool:
        """Whether every law holds to rounding error, which an unstable free run would hide."""
        errors = np.abs(self.errors(inputs, outputs))
        return bool(
            np.isfinite(errors).all() and (errors <= 1e-12 * self.output_sizes(outputs)).all()
        )

    def slopes(self, kind: str, inputs: Array, outputs: Array) -> sparse.csr_array:
        """The block-banded derivative of `errors` by the signal `kind`: "y" or `input_kind`."""
        signals = self._signals(inputs, outputs)
        ny, width, length = self.model.ny, signals[kind].shape[1], self.length
        bands = {(i, i, 0): np.full(length, -1.0) for i in range(ny)} if kind == "y" else {}
        for column, channel in enumerate(self._channels):
            weights = self.model.coefficients[:, :, column]
            for variable in sorted(v for v in variables(channel) if v.kind == kind):
                slope = evaluate_rows([derivative(channel, variable)], signals)[:, 0]
                slope[~np.isfinite(slope)] = 0.0  # the edge of a domain, such as sqrt(0)
                for output, shift in np.argwhere(weights).tolist():
                    key = (output, variable.index, shift - variable.shift)
                    band = weights[output, shift] * self._delayed(slope, shift)
                    bands[key] = bands.get(key, 0.0) + band
        return _block_banded(bands, length, ny, width)

    @cached_property
    def _channels(self) -> tuple[Expression, ...]:
        basis = self.model.basis
        if not self.in_plant_units:
            return basis.channels

        def through_h(variable: Variable) -> Expression:
            is_mapped = variable.kind == "h"
            return shifted(basis.h[variable.index], variable.shift) if is_mapped else variable

        return tuple(substitute(channel, through_h) for channel in basis.channels)

    def _signals(self, inputs: Array, outputs: Array) -> dict[str, Array]:
        return {
            self.input_kind: np.vstack([self.input_past, inputs]),
            "y": np.vstack([self.y_past, outputs]),
            "p": self.p,
        }

    def _delayed(self, values: Array, shift: int) -> Array:
        return values[len(self.y_past) - shift :][: self.length]


def _block_banded(
    bands: dict[tuple[int, int, int], Array], length: int, height: int, width: int
) -> sparse.csr_array:
    """Assemble a matrix from its diagonals, keyed by (row in a block, column in it, delay)."""
    rows, columns, values = [np.empty(0, int)], [np.empty(0, int)], [np.empty(0)]
    for (row, column, delay), band in bands.items():
        times = np.arange(delay, length)
        rows.append(times * height + row)
        columns.append((times - delay) * width + column)
        values.append(band[delay:])
    places = (np.concatenate(rows), np.concatenate(columns))
    return sparse.csr_array((np.concatenate(values), places), (length * height, length * width))
