"""The Riccati equation of a regulator or, transposed, of a filter, for a stack of weights."""

from typing import Any

import numpy as np
import scipy.linalg
from numpy.typing import NDArray

from rtmatch.signals import Array

_DOUBLINGS = 15  # 32,768 stages stand for infinitely many
_FORGOTTEN = 1e-5  # of the first state; the solution's error is its square
_RUNAWAY = 2 ** (1 / 200)  # a slower mode may be an integrator that the fit has just missed
_SLIGHT = 1e-6

_Segment = tuple[Array, Array, Array]


def solve_riccati(a: Array, g: Array, h: Array, stages: int | None, moving: int) -> Array:
    """Iterate X = h + a' X (I + g X)^-1 a from X = 0, `stages` times or to its limit.

    It doubles the number of stages at each pass (Anderson, 1978). Leading axes are stacked
    problems. Only the first `moving` states need to die out; the others are constant inputs.
    A problem without a solution gives values that are not finite.
    """
    a, g, h = np.broadcast_arrays(a, g, h)
    power: _Segment = a, g, h
    if stages is None:
        for _ in range(_DOUBLINGS):
            power = _joined(power, power)
            if not (np.abs(power[0][..., :moving, :moving]) > _FORGOTTEN).any():
                break
        return power[2]
    total = power
    for bit in f"{stages:b}"[1:]:
        total = _joined(total, total)
        total = _joined(power, total) if bit == "1" else total
    return total[2]


def runaway_cost(transition: Array, output_weight: Array) -> Array:
    """A slight cost on the unstable modes, which an output of weight 0 could otherwise hide.

    It selects the Riccati equation's stabilising solution, and is zero at every state of rest.
    """
    if output_weight.all() or not np.isfinite(transition).all():
        return np.zeros_like(transition)
    try:
        _, modes, count = scipy.linalg.schur(transition.T / _RUNAWAY, sort="ouc")
    except np.linalg.LinAlgError:  # a mode lies on the threshold itself
        return runaway_cost((1 + _SLIGHT) * transition, output_weight)
    return _SLIGHT * output_weight.max() * modes[:, :count] @ modes[:, :count].T


def solve(matrix: NDArray[Any], right: NDArray[Any]) -> NDArray[Any]:
    """Like `np.linalg.solve`, but a singular matrix gives NaN and spares the rest of its stack."""
    try:
        return np.linalg.solve(matrix, right)
    except np.linalg.LinAlgError:
        singular = np.linalg.slogdet(matrix).sign[..., None, None] == 0
        return np.linalg.solve(np.where(singular, np.nan, matrix), right)


def spectral_radius(matrix: Array) -> Array:
    """Of each matrix in a stack; infinite where one is not finite."""
    finite = np.asarray(np.isfinite(matrix).all(axis=(-2, -1)))
    poles = np.linalg.eigvals(np.where(finite[..., None, None], matrix, 0.0))
    return np.where(finite, np.abs(poles).max(axis=-1), np.inf)


def _joined(first: _Segment, second: _Segment) -> _Segment:
    (a1, g1, h1), (a2, g2, h2) = first, second
    size = a1.shape[-1]
    both = solve(np.eye(size) + g1 @ h2, np.concatenate([a1, g1], axis=-1))
    a, g = both[..., :size], both[..., size:]
    return a2 @ a, _symmetric(g2 + a2 @ g @ a2.mT), _symmetric(h1 + a1.mT @ h2 @ a)


def _symmetric(matrix: Array) -> Array:
    return 0.5 * (matrix + matrix.mT)
