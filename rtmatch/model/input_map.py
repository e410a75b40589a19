"""An input map h: its inverse, its size and the limits behind it."""

import numpy as np

from rtmatch.model.narx import Narx
from rtmatch.signals import Array
from rtmatch.terms.basis import Basis, evaluate_rows
from rtmatch.terms.expression import Expression, Variable, depth, evaluate, variables

_PROBES = 1001
_FAR = 10  # input scales beyond the recording
_SAME = 1e-4  # of an input's scale; a root loses digits near zero


def invert_inputs(basis: Basis, u_past: Array, mapped: Array) -> Array:
    """Return h_inverse of the rows that follow `u_past`. Where it fails, the last input is held."""
    formulas, past = basis.h_inverse, len(u_past)
    if not formulas:
        return mapped
    if not any(map(depth, formulas)):
        u = evaluate_rows(formulas, {"h": mapped})
        if np.isfinite(u).all():
            return u
    u = np.vstack([u_past, np.empty_like(mapped)])
    signals = {"h": np.vstack([basis.map_inputs(u_past), mapped]), "u": u}

    def lookup(variable: Variable) -> float:
        return signals[variable.kind][max(row + variable.shift, 0), variable.index]

    for row in range(past, len(u)):  # in order, since h_inverse may read earlier inputs
        values = [evaluate(formula, lookup) for formula in formulas]
        u[row] = np.where(np.isfinite(values), values, u[row - 1])
    return u[past:]


def can_descend_in_u(model: Narx) -> bool:
    """Whether a descent in u finds the optimum, as one in h(u) would.

    It stops short where h is flat, as in a dead zone, or reads past inputs.
    """
    basis, covered = model.basis, model.u_range
    if not basis.h:
        return True
    if any(map(depth, basis.h)):
        return False
    u = np.random.default_rng(0).uniform(covered.low, covered.high, (_PROBES, model.nu))
    restored = evaluate_rows(basis.h_inverse, {"u": u, "h": basis.map_inputs(u)})
    return not (np.abs(restored - u) > _SAME * covered.scale).any()


def is_monotone(model: Narx) -> bool:
    """Whether each h_i rises or falls with u_i alone, over the recorded range."""
    covered = model.u_range
    rises = np.diff(model.basis.map_inputs(np.linspace(covered.low, covered.high, _PROBES)), axis=0)
    alone = all(variables(h) == {Variable("u", i)} for i, h in enumerate(model.basis.h))
    return alone and bool(((rises >= 0).all(axis=0) | (rises <= 0).all(axis=0)).all())


def mapped_scale(model: Narx) -> Array:
    """The size of h(u) that goes with the size of u."""
    covered = model.u_range
    u = np.random.default_rng(0).uniform(covered.low, covered.high, (_PROBES, model.nu))
    mapped = np.ma.masked_invalid(model.basis.map_inputs(u))
    slope = (mapped.std(axis=0) / np.ma.masked_equal(u.std(axis=0), 0)).filled(0.0)
    return np.where(slope > 0, slope, 1.0) * covered.scale


def mapped_limits(model: Narx, u_min: Array, u_max: Array) -> tuple[Array, Array, Array]:
    """Limits on h(u), and its steepest slope, where h_i is a monotone function of u_i alone.

    Other channels get infinity: their limits are held when the input is issued.
    """
    low, high, steepest = np.array([[-np.inf], [np.inf], [np.inf]]).repeat(model.nu, axis=1)
    for i, formula in enumerate(model.basis.h):
        if variables(formula) != {Variable("u", i)}:
            continue
        recorded = np.clip([model.u_range.low[i], model.u_range.high[i]], u_min[i], u_max[i])
        grid = np.linspace(recorded[0], recorded[1], _PROBES)
        rises = np.diff(_at(formula, grid))
        if not ((rises >= 0).all() or (rises <= 0).all()):
            continue
        ends = [_end(model, i, recorded[0], u_min[i]), _end(model, i, recorded[1], u_max[i])]
        low[i], high[i] = np.sort(ends)
        limited = np.where(np.isfinite([u_min[i], u_max[i]]), [u_min[i], u_max[i]], recorded)
        grid = np.linspace(limited[0], limited[1], _PROBES)
        if (rises := np.nan_to_num(np.abs(np.diff(_at(formula, grid))))).any():
            steepest[i] = rises.max() / (grid[1] - grid[0])
    return low, high, steepest


def _end(model: Narx, i: int, start: float, limit: float) -> float:
    """The last h_i from `start` out to `limit`, before h_i turns back, fails or levels off."""
    basis, covered = model.basis, model.u_range
    outward = np.sign(limit - start)
    far = limit if np.isfinite(limit) else start + outward * _FAR * covered.scale[i]
    grid = np.linspace(start, far, _PROBES)
    if start * far < 0:  # powers and roots end at zero
        grid[np.abs(grid).argmin().clip(1, _PROBES - 2)] = 0.0
    values = _at(basis.h[i], grid)
    first, last = _at(basis.h[i], np.array([covered.low[i], covered.high[i]]))
    direction = outward * (-1 if last < first else 1)
    if (turned := np.flatnonzero(~(direction * np.diff(values) >= 0))).size:
        return float(values[turned[0]])
    beyond = values[-1] + direction * abs(last - first)
    unbounded = np.isinf(limit) and np.isfinite(_at(basis.h_inverse[i], beyond))
    return float(direction * np.inf if unbounded else values[-1])


def _at(formula: Expression, values: Array) -> Array:
    return np.asarray(evaluate(formula, lambda _: values))
