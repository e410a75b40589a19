"""Output matching (the paper's Problem 1) from a model's laws.

With the outputs fixed at the reference, every term is affine in h(u). The laws, slid along the
reference, are then a block-banded linear system in h(u) alone.
"""

from __future__ import annotations

import warnings
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property, partial

import numpy as np
from numpy.typing import ArrayLike

from rtmatch.errors import RtmatchError, RtmatchWarning
from rtmatch.limits import MAX_MATCH_ENTRIES
from rtmatch.model.linear import linearise
from rtmatch.model.matching.banded import InputEquations
from rtmatch.model.matching.closest import Trajectory, closest_input, distance
from rtmatch.model.matching.equations import Equations
from rtmatch.model.narx import Narx
from rtmatch.signals import Array, as_signal

PREFERENCES = ("least", "smoothest")


@dataclass(frozen=True, eq=False)
class Match:
    """What `model.match` found.

    Attributes:
        u: The input, (L, nu), in the plant's units.
        y: The model's outputs under it, (L, ny).
        feasible: Whether an input gives the reference. If none does, `u` comes closest.
        residual: The Euclidean distance from `y` to the reference, over all samples and outputs.
    """

    u: Array
    y: Array
    feasible: bool
    residual: float
    _null_space: Callable[[], Array] = field(repr=False)

    @cached_property
    def free(self) -> Array:
        """(L * nu, k), time-major and orthonormal: the changes of h(u) that leave y as it is."""
        return self._null_space()


def match(model: Narx, reference: Array, start: tuple[Array, Array, Array], prefer: str) -> Match:
    """See `Model.match`. `start` is what `initial_rows` returns."""
    if prefer not in PREFERENCES:
        raise RtmatchError(f'prefer is {prefer!r}; pass "least" or "smoothest"')
    equations = Equations(model, *start)
    with np.errstate(all="ignore"):  # trial runs may overflow or leave a term's domain
        _check_start(equations)
        u, outputs = _find_input(equations, reference, prefer)
        free_run = equations.simulate(equations.mapped(u))
        feasible = _agree(equations, outputs, reference)
        if _agree(equations, free_run, outputs, slack=1e3) or not np.isfinite(outputs).all():
            found = free_run
        else:
            found = outputs
            warnings.warn(
                "this input satisfies the laws, but the plant is unstable along the reference and "
                "rounding errors grow in a free run; follow it with a Controller instead",
                RtmatchWarning,
                stacklevel=3,
            )
        residual = distance(found, reference)
        _warn_of_zeros(model)
    return Match(u, found, feasible, residual, partial(_free_directions, equations, outputs))


def checked_reference(model: Narx, y_ref: ArrayLike) -> Array:
    reference = as_signal(y_ref, "y_ref", model.ny)
    if not len(reference):
        raise RtmatchError("y_ref is empty; pass at least one row")
    longest = MAX_MATCH_ENTRIES // ((model.nu + model.ny) ** 2 * (model.past + 1))
    if len(reference) > longest:
        raise RtmatchError(
            f"y_ref has {len(reference)} rows, and the limit for a model of this size is "
            f"{longest}; match it in pieces, each starting from the end of the one before"
        )
    return reference


def _check_start(equations: Equations) -> None:
    if not np.isfinite(equations.simulate(equations.held_input())[0]).all():
        raise RtmatchError(
            "a term or h is not finite on the initial rows; "
            "pass u_ini, y_ini and p inside the domain of the model's terms"
        )


def _warn_of_zeros(model: Narx) -> None:
    if zero := linearise(model).risky_zero():
        warnings.warn(
            f"the plant has a zero of magnitude {zero:.3g}, near or outside the unit "
            "circle; matching cancels it, so the input may ring or grow. Check it before you "
            "apply it, or follow the reference with a Controller",
            RtmatchWarning,
            stacklevel=4,
        )


def _find_input(equations: Equations, reference: Array, prefer: str) -> Trajectory:
    """Return u, and outputs that it gives: the reference itself where that is possible."""
    mapped, outputs = _solve(equations, reference, prefer), reference
    if not _gives(equations, mapped, reference):
        mapped, outputs = closest_input(equations, reference, [mapped])
        preferred = _solve(equations, outputs, prefer)
        if _gives(equations, preferred, outputs):
            mapped = preferred

    u = equations.unmapped(mapped)
    # Values that h does not reach are harmless where they are free, and else a new limit.
    if not equations.model.basis.h or _gives(equations, equations.mapped(u), outputs):
        return u, outputs
    starts = [u, equations.unmapped(_solve(equations, outputs, "smoothest"))]
    return closest_input(replace(equations, in_plant_units=True), reference, starts)


def _solve(equations: Equations, outputs: Array, prefer: str) -> Array:
    """Return the preferred h(u) among those that best satisfy the laws along `outputs`."""
    held = equations.held_input()
    start = held if prefer == "smoothest" else np.zeros_like(held)
    errors = equations.errors(start, outputs)
    if not np.isfinite(errors).all():
        return held
    return start + _input_equations(equations, outputs).solve(
        -errors, differences=prefer == "smoothest"
    )


def _input_equations(equations: Equations, outputs: Array) -> InputEquations:
    matrix = equations.slopes(equations.input_kind, equations.held_input(), outputs)
    return InputEquations(matrix, equations.model.nu, equations.model.y_range.scale)


def _free_directions(equations: Equations, outputs: Array) -> Array:
    return _input_equations(equations, outputs).null_space()


def _gives(equations: Equations, mapped: Array, outputs: Array) -> bool:
    return equations.obeys_laws(mapped, outputs) or _agree(
        equations, equations.simulate(mapped), outputs
    )


def _agree(equations: Equations, outputs: Array, reference: Array, slack: float = 1.0) -> bool:
    """Whether a free run is the reference, to the precision of the model and the arithmetic."""
    model, size = equations.model, equations.output_sizes(reference)
    movement = np.minimum(model.y_range.scale, 1e3 * size)
    precision = np.clip(30 * model.noise, 1e-9 * movement, 1e-5 * movement)
    return bool((np.abs(outputs - reference) <= slack * (precision + 1e-11 * size)).all())
