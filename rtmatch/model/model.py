"""A fitted plant."""

from __future__ import annotations

import os
import warnings
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from rtmatch.errors import RtmatchWarning
from rtmatch.model.simulation import initial_rows, simulate_mapped
from rtmatch.model.structure import Structure, structure_of
from rtmatch.signals import Array, as_signal
from rtmatch.terms.basis import Basis, Names
from rtmatch.terms.expression import ONE, shifted

if TYPE_CHECKING:
    from rtmatch.model.matching import Match

_EXACT = 1e-9  # residual, as a share of an output's size, that counts as rounding


@dataclass(frozen=True, eq=False)
class Range:
    """What a recording covered, channel by channel."""

    low: Array
    high: Array
    mean: Array
    std: Array

    @property
    def scale(self) -> Array:
        """A positive size for each channel, also for one that never moved."""
        fallback = np.where(self.mean != 0, np.abs(self.mean), 1.0)
        return np.where(self.std > 1e-12 * np.abs(self.mean), self.std, fallback)


@dataclass(frozen=True, eq=False, repr=False)
class Model:
    """The laws y(t) = sum_k coefficients[:, k] @ w(t - k), with w = (h(u), y, u_nl).

    Made by `rtmatch.fit` or `rtmatch.load`. `print(model)` shows the equations.
    """

    basis: Basis
    coefficients: Array  # (ny, lag + 1, basis.width)
    noise: Array  # RMS one-step residual of each output
    u_range: Range
    y_range: Range
    p_range: Range
    sample_time: float | None = None
    singular_values: Array = field(default_factory=lambda: np.empty(0))
    findings: dict[str, Any] = field(default_factory=dict)

    @property
    def nu(self) -> int:
        return self.basis.nu

    @property
    def ny(self) -> int:
        return self.basis.ny

    @property
    def n_p(self) -> int:
        return self.basis.n_p

    @property
    def names(self) -> Names:
        return self.basis.names

    @property
    def feedthrough(self) -> bool:
        return self.basis.feedthrough

    @property
    def lag(self) -> int:
        return int(self.coefficients.shape[1]) - 1

    @property
    def terms(self) -> list[str]:
        return [self.basis.text(term) for term in self.basis.terms]

    @property
    def past(self) -> int:
        """How many initial rows `simulate` and `match` need."""
        _, shifts, columns = np.nonzero(self.coefficients)
        return int((shifts + np.array(self.basis.depths)[columns]).max(initial=1))

    @property
    def exact(self) -> bool:
        """Whether the laws hold on the recording to rounding error."""
        return bool((self.noise <= _EXACT * np.hypot(self.y_range.mean, self.y_range.std)).all())

    @property
    def structure(self) -> Structure:
        """The lag, the order and the terms that act, read off the laws."""
        return structure_of(self)

    def simulate(
        self, u: ArrayLike, u_ini: ArrayLike, y_ini: ArrayLike, p: ArrayLike | None = None
    ) -> Array:
        """Free run, (L, ny). `p` covers the initial rows and then the L rows of `u`."""
        inputs = as_signal(u, "u", self.nu)
        u_past, y_past, schedule = initial_rows(self, u_ini, y_ini, p, len(inputs))
        mapped = self.basis.map_inputs(np.vstack([u_past, inputs]))
        outputs = simulate_mapped(self, mapped, y_past, schedule)
        finite = np.isfinite(outputs).all(axis=1)
        if not finite.all():
            warnings.warn(
                f"the free run is not finite from row {np.argmin(finite)}: it diverged or left a "
                "term's domain; keep the input near the recorded range, or simulate fewer rows",
                RtmatchWarning,
                stacklevel=2,
            )
        return outputs

    def match(
        self,
        y_ref: ArrayLike,
        u_ini: ArrayLike,
        y_ini: ArrayLike,
        p: ArrayLike | None = None,
        *,
        prefer: str = "least",
    ) -> Match:
        """Find the input under which the (L, ny) rows of `y_ref` follow the initial rows.

        `p` covers the initial rows and then the L rows. Where several inputs serve, `prefer`
        picks the "least" h(u), or the "smoothest", counted from the last initial input.
        """
        from rtmatch.model.matching import match

        return match(self, y_ref, u_ini, y_ini, p, prefer)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the model file, atomically. `rtmatch.load` reads it."""
        from rtmatch.model.file import save

        save(self, path)

    def __str__(self) -> str:
        basis = self.basis
        lines = [f"h{i + 1} = {basis.text(formula, 6)}" for i, formula in enumerate(basis.h)]
        return "\n".join(lines + [self._equation(output) for output in range(self.ny)])

    def __repr__(self) -> str:
        return f"<Model nu={self.nu} ny={self.ny} lag={self.lag} terms={self.terms}>"

    def _equation(self, output: int) -> str:
        channels = self.basis.channels
        parts = []
        for column, shift in np.argwhere(self.coefficients[output].T).tolist():
            value = self.coefficients[output, shift, column]
            factor = self.basis.text(shifted(channels[column], -shift), 6, as_factor=True)
            factor = "" if channels[column] == ONE else f"*{factor}"
            parts.append(f"{'-' if value < 0 else '+'} {abs(value):.6g}{factor}")
        return f"{self.names.outputs[output]} = {' '.join(parts).removeprefix('+ ') or 0}"
