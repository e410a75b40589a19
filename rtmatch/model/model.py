"""A fitted plant."""

import os
import warnings
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from rtmatch.errors import RtmatchWarning
from rtmatch.model import file
from rtmatch.model.initial_state import cleaned
from rtmatch.model.matching.closest import distance
from rtmatch.model.matching.match import Match, checked_reference, match
from rtmatch.model.narx import Narx, Range
from rtmatch.model.simulation import initial_rows, simulate_mapped
from rtmatch.model.structure import Structure, structure_of
from rtmatch.signals import Array, as_signal
from rtmatch.terms.basis import Basis
from rtmatch.terms.expression import ONE, shifted

__all__ = ["Model", "Range", "load"]  # pickles of release 0.1.0 look for Range here


@dataclass(frozen=True, eq=False, repr=False)
class Model(Narx):
    """The laws y(t) = sum_k coefficients[:, k] @ w(t - k), with w = (h(u), y, u_nl).

    Made by `rtmatch.fit` or `rtmatch.load`. `print(model)` shows the equations.
    """

    @property
    def structure(self) -> Structure:
        """The lag, the order and the terms that act, read off the laws."""
        return structure_of(self)

    def simulate(
        self, u: ArrayLike, u_ini: ArrayLike, y_ini: ArrayLike, p: ArrayLike | None = None
    ) -> Array:
        """Free run, (L, ny). `p` covers the initial rows and then the L rows of `u`.

        A noisy model's filter cleans the initial rows, so more of them give a better start.
        """
        inputs = as_signal(u, "u", self.nu)
        u_past, z_past, schedule = self._start(u_ini, y_ini, p, len(inputs))
        mapped = self.basis.map_inputs(np.vstack([u_past, inputs]))
        outputs = simulate_mapped(self, mapped, z_past, schedule)
        outputs = self.output_map.to_y(outputs) if self.output_map else outputs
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
        reference, curves = checked_reference(self, y_ref), self.output_map
        start = self._start(u_ini, y_ini, p, len(reference))
        if curves is None:
            return match(self, reference, start, prefer)
        found = match(self.behind_output_map(), curves.to_z(reference), start, prefer)
        y = curves.to_y(found.y)
        return replace(found, y=y, residual=distance(y, reference))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the model file, atomically. `rtmatch.load` reads it."""
        file.save(self, path)

    def __str__(self) -> str:
        basis = self.basis
        lines = [f"h{i + 1} = {basis.text(formula, 6)}" for i, formula in enumerate(basis.h)]
        if self.output_map:
            names = tuple(f"z{j + 1}" for j in range(self.ny))
            curves = zip(names, self.output_map.forward, strict=True)
            lines += [f"{name} = {basis.text(formula, 6)}" for name, formula in curves]
            basis = replace(basis, names=replace(basis.names, outputs=names))
        return "\n".join(lines + [self._equation(basis, output) for output in range(self.ny)])

    def __repr__(self) -> str:
        return f"<Model nu={self.nu} ny={self.ny} lag={self.lag} terms={self.terms}>"

    def _start(
        self, u_ini: ArrayLike, y_ini: ArrayLike, p: ArrayLike | None, length: int
    ) -> tuple[Array, Array, Array]:
        """`initial_rows`, behind the output map and cleaned of noise."""
        u_past, _, schedule = initial_rows(self, u_ini, y_ini, p, length)
        u, z = as_signal(u_ini, "u_ini", self.nu), as_signal(y_ini, "y_ini", self.ny)
        z = self.output_map.to_z(z) if self.output_map else z
        known = (
            as_signal(p, "p", self.n_p)[: -length or None]
            if p is not None and self.n_p
            else z[:, :0]
        )
        return u_past, cleaned(self.behind_output_map(), u, z, known), schedule

    def _equation(self, basis: Basis, output: int) -> str:
        channels = basis.channels
        parts = []
        for column, shift in np.argwhere(self.coefficients[output].T).tolist():
            value = self.coefficients[output, shift, column]
            factor = basis.text(shifted(channels[column], -shift), 6, as_factor=True)
            factor = "" if channels[column] == ONE else f"*{factor}"
            parts.append(f"{'-' if value < 0 else '+'} {abs(value):.6g}{factor}")
        return f"{basis.names.outputs[output]} = {' '.join(parts).removeprefix('+ ') or 0}"


def load(path: str | os.PathLike[str]) -> Model:
    """Read a model that `model.save` wrote. Its formulas are parsed and checked again."""
    return Model(**vars(file.read(path)))
