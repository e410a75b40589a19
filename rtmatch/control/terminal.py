"""The infinite-horizon LQ problem behind the terminal cost of `kernels/solver/terminal.py`.

All signals here are divided by their scales. The state is z = (v, e, d, q): the last input, the
error, the drifts and the reference's slope, which is taken to fade. A move m of the input changes
the outputs by s = d(0) + b(0) m, and then

    v+ = v + m,    e+ = e + s - q,    q+ = _SLOPE_KEPT q,
    d+(k) = d(k + 1) + sum_{j <= k + 1} b(j) m + (sum_{j <= k} a(j) - I) s,

where the last drift repeats. Each sample costs e+' Q e+ + m' R m + v+' S v+.
"""

import numpy as np
import scipy.linalg
from numpy.typing import NDArray

from rtmatch.control.tuning.riccati import runaway_cost
from rtmatch.model.linear import Linear
from rtmatch.signals import Array

_LIGHTEST_MOVE = 1e-9  # beside the error that it causes; doubling needs a weight to invert
_SLOPE_KEPT = 0.98
_DOUBLINGS = 20
_FALLBACK = 6  # doublings that stand in where no law settles, as with a mode out of reach
_SETTLED, _EXACT = 1e-6, 1e-11  # changes in the gain from one doubling to the next
_ROUNDING = 1e-14


def terminal_factor(
    plants: list[Linear], output: Array, move: Array, level: Array, free: NDArray[np.bool_]
) -> Array:
    """L, of shape (len(z), nu + ny reach), such that |L' z|^2 remains to be paid.

    `output`, `move` and `level` are Q, R and S, and only `free` inputs move. The operating point
    with the median cost is taken, so that one where an input has no gain is passed over.
    """
    size = max(output.max(), move.max(), level.max()) or 1.0
    weights = output / size, move / size, level / size
    with np.errstate(all="ignore"):
        factors = [_factor(plant, *weights, free) for plant in plants]
    return np.sqrt(size) * sorted(factors, key=lambda f: np.sum(f**2))[len(factors) // 2]


def _factor(
    plant: Linear, output: Array, move: Array, level: Array, free: NDArray[np.bool_]
) -> Array:
    transition, gain, from_plant = _velocity_form(plant)
    reach, ny, nu = plant.b.shape
    state_cost = np.diag(np.r_[level, output, np.zeros((reach + 1) * ny)])
    state_cost += runaway_cost(transition, output)
    move = np.maximum(move, _LIGHTEST_MOVE * output.max() * (plant.b**2).max(axis=(0, 1)))
    free = free & (move > 0)
    if not free.any():
        return np.zeros_like(from_plant)
    to_go = _cost_to_go(transition, gain[:, free], state_cost, move[free]) - state_cost
    # With more weighted outputs than inputs, or with S, the best steady state has a cost, which
    # adds up without end. No plan can change that part, so it is projected out.
    from_plant[:, :nu] *= free
    slope = to_go @ from_plant
    curvatures, directions = np.linalg.eigh(from_plant.T @ slope)
    kept = curvatures > _ROUNDING * max(curvatures.max(), 1.0)
    return slope @ directions * np.where(kept, curvatures**-0.5, 0.0)


def _velocity_form(plant: Linear) -> tuple[Array, Array, Array]:
    """(A, B) of z+ = A z + B m, and dz / d(v, x) for the plant's state x in observer form."""
    reach, ny, nu = plant.b.shape
    sample, drifts = nu + ny, reach * ny
    from_plant = np.eye(sample + drifts, nu + drifts)
    held = np.concatenate([plant.b.cumsum(axis=0), plant.a.cumsum(axis=0) - np.eye(ny)], axis=2)
    from_plant[sample:, :sample] = held.reshape(drifts, sample)

    next_drift = np.eye(drifts, k=ny)
    next_drift[-ny:, -ny:] = np.eye(ny)
    by_output = from_plant[:, nu:sample]
    transition = np.eye(sample + drifts)
    transition[sample:, sample:] = next_drift
    transition[:, sample : sample + ny] += by_output
    gain = by_output @ plant.b[0]
    gain[:nu] += np.eye(nu)
    gain[sample:] += next_drift @ from_plant[sample:, :nu]

    transition = scipy.linalg.block_diag(transition, _SLOPE_KEPT * np.eye(ny))
    transition[nu:sample, -ny:] = -np.eye(ny)
    return transition, np.pad(gain, ((0, ny), (0, 0))), np.pad(from_plant, ((0, ny), (0, 0)))


def _cost_to_go(transition: Array, gain: Array, state_cost: Array, move: Array) -> Array:
    """The Riccati recursion over 2^k samples, by doubling, until its feedback gain has settled."""
    a, g, h = transition, gain / move @ gain.T, state_cost
    best, feedback = h, np.zeros_like(gain.T)
    for k in range(1, _DOUBLINGS + 1):
        try:
            by_a, by_g = np.hsplit(np.linalg.solve(np.eye(len(a)) + g @ h, np.hstack([a, g])), 2)
            a, g, h = a @ by_a, g + a @ by_g @ a.T, h + a.T @ h @ by_a
            g, h, before = (g + g.T) / 2, (h + h.T) / 2, feedback
            feedback = np.linalg.solve(gain.T @ h @ gain + np.diag(move), gain.T @ h @ transition)
        except np.linalg.LinAlgError:
            break
        if not np.isfinite(h).all():
            break
        change = np.abs(feedback - before).max() / np.abs(feedback).max()
        if k <= _FALLBACK or change <= _SETTLED:
            best = h
        if change <= _EXACT and 2**k > len(a):
            break
    return best
