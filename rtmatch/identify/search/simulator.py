"""One layout on one set of windows: its errors, and their slopes."""

from collections import defaultdict
from collections.abc import Iterator
from functools import cached_property

import numpy as np

from rtmatch.identify.search.samples import FOLDS, Indices, Samples, Windows
from rtmatch.identify.search.structure import Layout
from rtmatch.model.recurrence import pack_taps, taps_of
from rtmatch.signals import Array
from rtmatch.terms.derivative import derivative
from rtmatch.terms.expression import variables
from rtmatch.terms.program import Cell, Program, Table

# Errors stop at this many standard deviations of the output, so that one window that diverges
# leaves a finite cost, and the others still show the way.
DIVERGED = 10.0
_RUNAWAY = 10.0  # times that
_JACOBIAN_VALUES = 2**17  # built and squared a piece at a time, within the processor's cache


class Simulator:
    """Holds one table a window. `errors` and `jacobians` refer to the latest `run`."""

    def __init__(self, layout: Layout, samples: Samples, windows: Windows) -> None:
        basis = layout.basis
        self._ny, self._limit = basis.ny, DIVERGED * samples.y_scale
        self._table = Table({"y": basis.ny, basis.input_kind: basis.nu, "p": basis.n_p})
        # Each tap carries the number of its value, in place of the value.
        self._taps = taps_of(basis, layout.coefficients(np.arange(1.0, layout.size + 1)))
        self._tap_values = np.array([int(tap.coefficient) - 1 for tap in self._taps], np.intp)
        program = Program(self._table)
        cells = {tap.channel: program.add(tap.channel) for tap in self._taps}
        slope_program = Program(self._table, after=program)
        self._slopes = {
            channel: [
                (v, slope_program.add(derivative(channel, v)))
                for v in sorted(variables(channel))
                if v.kind == "y"
            ]
            for channel in cells
        }
        self._code, self._slope_code = program.code(), slope_program.code()
        self._starts, self._offsets, _ = pack_taps(self._taps, cells, self._table, basis.ny)
        self._fill(layout, samples, windows)

    def _fill(self, layout: Layout, samples: Samples, windows: Windows) -> None:
        basis, starts = layout.basis, windows.starts[:, None]
        first_term = basis.depth + 1
        first_unknown = first_term + max((tap.delay for tap in self._taps), default=0)
        self._rows = (first_term, first_unknown, first_unknown + windows.horizon)
        # A window that outlasts its recording repeats the last row, and is not scored there.
        wanted = starts + np.arange(-first_unknown, windows.horizon + 1)
        last = starts + samples.ahead[starts]
        index = np.clip(wanted, 0, last)
        # With feedthrough, a row holds the outputs of the sample before its inputs.
        signal_index = np.clip(wanted + basis.feedthrough, 0, last)
        self._cube = np.tile(self._table.allocate(1), (*index.shape, 1))
        for kind, signal in samples.signals.items():
            column = self._table.start[kind]
            values = signal.take(index if kind == "y" else signal_index, axis=0)
            self._cube[..., column : column + signal.shape[1]] = values
        self._tables = self._cube.reshape(len(index), -1)
        self._unknown = slice(first_unknown, self._rows[2])
        self.measured = samples.y[index[:, self._unknown]]
        self.fold = np.where(wanted <= last, samples.fold[index], -1)[:, self._unknown]
        self._members = (self.fold.ravel() == np.arange(FOLDS)[:, None]).astype(np.float64)
        self.count = int(self._members.sum())

    def run(self, values: Array) -> Array:
        """Return the sums of squared errors, as (FOLDS, ny)."""
        from rtmatch.kernels.multistep import run_windows

        self._values = values
        coefficients = values[self._tap_values]
        used = np.flatnonzero(coefficients)  # an idle term may leave its domain without harm
        taps = (np.searchsorted(used, self._starts), self._offsets[used], coefficients[used])
        run_windows(self._tables, self._table.width, self._rows, self._code, taps)
        errors = self._cube[:, self._unknown, : self._ny] - self.measured
        self._errors = np.fmax(np.fmin(errors, self._limit), -self._limit)
        return self._members @ (self._errors**2).reshape(-1, self._ny)

    @property
    def errors(self) -> Array:
        """Predicted less measured outputs, as (windows, horizon, ny); zero where not scored."""
        return np.where(self.fold[..., None] >= 0, self._errors, 0.0)

    @property
    def ran_away(self) -> bool:
        errors = self._cube[:, self._unknown, : self._ny] - self.measured
        return not (np.abs(errors[self.fold >= 0]) < _RUNAWAY * self._limit).all()

    def growth(self, values: Array) -> Array:
        """By what factor a tiny offset of the measured past has grown, as (windows, horizon)."""
        past, nudge = self._cube[:, : self._unknown.start, : self._ny], 1e-7 * self._limit
        measured = past.copy()
        past += nudge
        self.run(values)
        nudged = self.errors
        past[:] = measured
        self.run(values)
        lost = np.abs(self.errors) >= self._limit
        return np.where(lost, np.inf, np.abs(nudged - self.errors) / nudge).max(axis=2)

    def jacobians(self, weights: Array, held: int | None = None) -> Iterator[tuple[Array, Array]]:
        """Yield weighted errors outside the `held` fold, and their slopes along the values."""
        from rtmatch.kernels.multistep import run_windows, sensitivities

        width, (first_term, first_unknown, end) = self._table.width, self._rows
        taps = (self._starts, self._offsets, self._values)
        run_windows(self._tables, width, (first_term, end, end), self._slope_code, taps)
        lost = np.logical_or.accumulate((np.abs(self._errors) >= self._limit).any(axis=2), axis=1)
        scored = ~lost & (self.fold >= 0) & (self.fold != held)
        drives = (self._starts, self._offsets[np.argsort(self._tap_values)])
        *pattern, owners = self._links
        links = (*pattern, self._values[owners])
        size, entries = len(self._values), self._errors[0].size
        batch = max(1, max(_JACOBIAN_VALUES // size, 4 * size) // entries)
        buffer = np.empty((batch, entries, size))
        for start in range(0, len(scored), batch):
            share = slice(start, start + batch)
            own = scored[share]
            sensitivities(self._tables[share], width, first_unknown, drives, links, buffer)
            slopes = buffer[: len(own)].reshape(*own.shape, self._ny, size)[own]
            slopes *= weights[:, None]
            yield (self._errors[share][own] * weights).ravel(), slopes.reshape(-1, size)

    @cached_property
    def _links(self) -> tuple[Indices, ...]:
        """How each output depends on earlier outputs, packed as `sensitivities` reads it."""
        parts: dict[tuple[int, int], list[tuple[Cell, int, int]]] = defaultdict(list)
        for tap, owner in zip(self._taps, self._tap_values, strict=True):
            for variable, cell in self._slopes[tap.channel]:
                distance = (tap.delay - variable.shift) * self._ny + tap.output - variable.index
                parts[tap.output, distance].append((cell, tap.delay, owner))
        keys = sorted(parts)
        flat = [part for key in keys for part in parts[key]]
        packed = (
            np.searchsorted([output for output, _ in keys], np.arange(self._ny + 1)),
            [distance for _, distance in keys],
            np.cumsum([0, *(len(parts[key]) for key in keys)]),
            [self._table.offset(cell, -delay) for cell, delay, _ in flat],
            [owner for _, _, owner in flat],
        )
        return tuple(np.array(items, dtype=np.intp) for items in packed)
