"""Which coefficients an exact law may use."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product

import numpy as np
from numpy.typing import NDArray

from rtmatch.identify.samples import Indices, Samples
from rtmatch.identify.search.space import DeadTimes
from rtmatch.signals import Array
from rtmatch.terms.basis import Basis
from rtmatch.terms.expression import Expression, variables

Entry = tuple[Expression, int]  # a term, and an output whose equation holds it


@dataclass(frozen=True, eq=False)
class Layout:
    """A basis and a mask over its coefficients. `values` are the masked ones, in C order."""

    basis: Basis
    mask: NDArray[np.bool_]  # (ny, lag + 1, basis.width)

    @cached_property
    def places(self) -> tuple[Indices, ...]:
        """The output, shift and channel of each value."""
        return np.nonzero(self.mask)

    @property
    def past(self) -> int:
        _, shifts, channels = self.places
        return int((shifts + np.array(self.basis.depths)[channels]).max(initial=1))

    def regressors(self, samples: Samples, rows: Indices, output: int) -> Array:
        """What the values of one output multiply, at `rows`."""
        shifts, channels = (each[self.places[0] == output] for each in self.places[1:])
        matrix = np.empty((len(rows), len(shifts)))
        every = self.basis.channels
        for index in np.unique(channels):
            own = channels == index
            matrix[:, own] = samples.columns(every[index], rows, shifts[own])
        return matrix


@dataclass(frozen=True)
class Structure:
    """`order` past samples of every signal, with each input held back by its dead time."""

    basis: Basis  # its terms are the given ones, which every equation holds
    order: int
    dead_times: DeadTimes
    entries: tuple[Entry, ...] = ()
    longest: int | None = None  # a given lag, which no dead time may stretch

    @classmethod
    def plain(cls, basis: Basis, order: int, longest: int | None = None) -> "Structure":
        """No added term and no dead time."""
        return cls(basis, order, ((0,) * basis.nu,) * basis.ny, longest=longest)

    @property
    def terms(self) -> tuple[Expression, ...]:
        """The terms that the search has added."""
        return tuple(dict.fromkeys(term for term, _ in self.entries))

    def adding(self, entries: Iterable[Entry]) -> "Structure":
        return replace(self, entries=tuple(dict.fromkeys([*self.entries, *entries])))

    def shifts(self, channel: Expression, output: int) -> range:
        """The shifts at which a channel may enter an output's equation."""
        read, kind = variables(channel), self.basis.input_kind
        if not read:
            return range(1)
        waits = [self.dead_times[output][v.index] + v.shift for v in read if v.kind == kind]
        wait = max([0, *waits])
        if self.basis.feedthrough:
            first = max(wait, any(v.kind == "y" and v.shift == 0 for v in read))
        else:
            first = wait + any(v.kind != "p" and v.shift == 0 for v in read)
        last = wait + self.order
        return range(int(first), (last if self.longest is None else min(last, self.longest)) + 1)

    @cached_property
    def layout(self) -> Layout:
        added = [term for term in self.terms if term not in self.basis.terms]
        basis = replace(self.basis, terms=(*self.basis.terms, *added))
        index = {channel: column for column, channel in enumerate(basis.channels)}
        spans = {entry: self.shifts(*entry) for entry in self.entries}
        given = product(self.basis.channels, range(basis.ny))
        spans |= {entry: self.shifts(*entry) for entry in given}
        lag = max(span[-1] for span in spans.values() if span)
        mask = np.zeros((basis.ny, lag + 1, basis.width), dtype=bool)
        for (channel, output), span in spans.items():
            mask[output, span, index[channel]] = True
        return Layout(basis, mask)
