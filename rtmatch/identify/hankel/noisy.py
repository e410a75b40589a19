"""An output's law from noisy data: least squares, with penalties that vanish with the residual."""

import numpy as np
from scipy.linalg import helmert, solve_triangular

from rtmatch.identify.hankel.factor import Factor
from rtmatch.identify.hankel.regression import (
    Indices,
    Solution,
    column_norms,
    regress,
    removal_costs,
)
from rtmatch.signals import Array

# The ridge, as a share of each input's movement, where the inputs explain next to nothing.
RIDGE = 0.03
# Standard errors that a coefficient must pass to be more than chance, and to be beyond doubt.
CHANCE = 4.0
CERTAIN = 10.0
_EVIDENCE_ROUNDS = 15
_STRONGEST = 100.0  # beside columns of norm one, this penalty already makes weights equal


def noisy_law(factor: Factor, output: int, least_ridge: float = 0.0) -> Solution:
    """Fit one output. `least_ridge`, a share of each column's movement, acts on every weight."""
    matrix, target = factor.matrix, factor.target(output)
    plain = regress(matrix, factor.regressors, target)
    noise = factor.standard_error(plain)
    columns = np.setdiff1d(plain.columns, _before_response(factor, plain, noise))
    shares = input_ridge(factor, output, plain.residual) * factor.holds_input[columns]
    ridge = np.maximum(shares, least_ridge) * factor.movement[columns]
    on_terms = _term_evenness(factor, output, columns, noise)
    return regress(matrix, columns, target, np.vstack([np.diag(ridge)[ridge > 0], on_terms]))


def input_ridge(factor: Factor, output: int, residual: float) -> float:
    """Return the ridge on the input coefficients, as a share of each input's movement.

    A band-limited input leaves some combinations of its shifts almost unexcited. Plain least
    squares gives them huge weights, which a controller then believes. A ridge touches only those.
    """
    return RIDGE * min(residual / max(factor.residual_without_inputs(output), 1e-300), 1.0)


def _term_evenness(factor: Factor, output: int, columns: Indices, noise: float) -> Array:
    """Return penalty rows that pull the weights of each term's shifts towards their mean.

    The shifts of a smooth term are almost alike, so noise decides how they share its effect, and
    outside the recorded range that noise is amplified. Their sum, the static effect, stays free.
    Each term's strength maximises the marginal likelihood, by MacKay's fixed point.
    """
    norms, target = column_norms(factor.matrix[:, columns]), factor.target(output)
    contrasts, terms = _contrasts(factor, columns, norms)
    if not len(terms) or not noise:
        return contrasts[:0]
    data = np.column_stack([factor.matrix[:, columns] / norms, target])
    faint = 1e-13 * np.eye(len(columns), len(columns) + 1)  # for terms that are redundant
    data = np.asarray(np.linalg.qr(np.vstack([data, faint]), mode="r"))
    strength = np.full(len(terms), noise / np.linalg.norm(target))
    for _ in range(_EVIDENCE_ROUNDS):
        penalty = strength[:, None] * contrasts / norms
        stacked = np.vstack([data, np.pad(penalty, ((0, 0), (0, 1)))])
        triangle = np.asarray(np.linalg.qr(stacked, mode="r"))[:-1]
        weights = solve_triangular(triangle[:, :-1], triangle[:, -1]) / norms
        from_prior = (solve_triangular(triangle[:, :-1], penalty.T, trans="T") ** 2).sum(axis=0)
        from_data = np.bincount(terms, 1 - from_prior).clip(1e-9)
        spread = np.bincount(terms, (contrasts @ weights) ** 2).clip(1e-200)
        before = strength
        strength = np.minimum(noise * np.sqrt(from_data / spread), _STRONGEST)[terms]
        if np.allclose(strength, before, rtol=0.05, atol=0):
            break
    return strength[:, None] * contrasts


def _contrasts(factor: Factor, columns: Indices, norms: Array) -> tuple[Array, Indices]:
    """Return rows that measure how unevenly a term's shifts are weighted, and each row's term."""
    basis, rows, terms = factor.basis, [np.empty((0, len(columns)))], []
    for term in range(len(basis.terms)):
        own = factor.channels[columns] == basis.nu + basis.ny + term
        if (shifts := int(own.sum())) > 1:
            rows.append(np.zeros((shifts - 1, len(columns))))
            rows[-1][:, own] = norms[own].mean() * helmert(shifts)
            terms += [term] * (shifts - 1)
    return np.vstack(rows), np.array(terms, dtype=np.intp)


def _before_response(factor: Factor, plain: Solution, noise: float) -> Indices:
    """Return the newest input samples, where they clearly come too late to reach the output.

    Their coefficients are pure noise, which would hide the plant's delay from exact matching.
    """
    costs = removal_costs(factor.matrix, plain)
    channels = factor.channels[plain.columns]
    idle: list[int] = []
    for channel in np.unique(channels[factor.holds_input[plain.columns]]):
        evidence = costs[channels == channel]
        first = int(np.argmax(evidence > CHANCE * noise))
        if evidence[first] > CERTAIN * noise:
            idle.extend(plain.columns[channels == channel][:first])
    return np.array(idle, dtype=np.intp)
