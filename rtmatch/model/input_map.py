"""From h(u) back to u."""

import numpy as np

from rtmatch.signals import Array
from rtmatch.terms.basis import Basis, evaluate_rows
from rtmatch.terms.expression import Variable, depth, evaluate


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
