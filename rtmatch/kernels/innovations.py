"""An extended Kalman filter over a recording: the one-step predictor of a noisy plant.

The state x (n,) holds the past noise-free outputs that the laws read, then one drift an output.
At each sample, with F (m, n) the laws' Jacobian, the prediction of output j replaces its oldest
value, and so do its row and column of the covariance P (n, n):

    x[head j] = f_j(x) + drift_j        P[head j, :] = F_j P
    P[head j, head k] = F_j P F_k' + equation variance, where j = k

Each reading z_j then updates both, with innovation e, its variance s and the gain K (n,):

    e = z_j - x[head j]      s = P[head j, head j] + sensor variance      K = P[:, head j] / s
    x += K e                 P -= s K K'

Nothing is shifted in memory: `slots[t]` (n,) says where each element is at sample t.
"""

import math
from typing import Any

import numpy as np

from rtmatch.kernels.interpreter import run_program
from rtmatch.kernels.opcodes import INSTRUCTION_SIZE
from rtmatch.kernels.runtime.jit import inlined, kernel

EQUATION, DRIFT, FIRST_DRIFT = range(3)  # columns of `variances`


@kernel(nogil=True)
def run_filter(table: Any, laws: Any, layout: Any, readings: Any, variances: Any, out: Any) -> bool:
    """Filter all samples, and return whether every prediction was finite.

    `table` (T, width) gets the state before each sample, and the registers of the laws' program.
    `laws`: that program; taps (k, 2) as output and column; their coefficients; and links (l, 4) as
    output, state element, column of the tap's derivative, and tap.
    `layout`: `slots`; each output's oldest element; the samples that only fill the state; whether
    each reading was taken, (T, m); and the samples of a free run, which need no covariance.
    `readings`: z and its variance, each (T, m).
    `out`: e and s (T, m); K, F and F P (T, m, n); and P before each sample (T, n, n).
    """
    code, taps, coefficients, links = laws
    slots, oldest, filling, seen, free = layout
    z, sensor = readings
    innovations, spreads, gains, jacobians, products, covariances = out
    n, m, flat = slots.shape[1], len(oldest), table.reshape(-1)
    x, cov, predicted = np.zeros(n), np.zeros((n, n)), np.zeros(m)
    for t in range(len(table)):
        for i in range(n):
            table[t, i] = x[slots[t, i]]
        if filling[t]:
            for j in range(m):
                _restart(x, cov, slots[t, oldest[j]], z[t, j], sensor[t, j])
                _restart(x, cov, n - m + j, 0.0, variances[j, FIRST_DRIFT])
            continue

        run_program(code, len(code) // INSTRUCTION_SIZE, flat, t * table.shape[1])
        for j in range(m):
            predicted[j] = x[n - m + j]
            for i in range(n):
                jacobians[t, j, i] = products[t, j, i] = 0.0
            jacobians[t, j, n - m + j] = 1.0
        for k in range(len(taps)):
            predicted[taps[k, 0]] += coefficients[k] * table[t, taps[k, 1]]
        for k in range(len(links)):
            slope = coefficients[links[k, 3]] * table[t, links[k, 2]]
            jacobians[t, links[k, 0], slots[t, links[k, 1]]] += slope
        if free[t]:
            for j in range(m):
                if not math.isfinite(predicted[j]):
                    return False
                x[slots[t, oldest[j]]] = predicted[j]
                innovations[t, j] = z[t, j] - predicted[j]
            continue

        for i in range(n):
            for k in range(n):
                covariances[t, i, k] = cov[i, k]
            for j in range(m):
                slope = jacobians[t, j, i]
                if slope != 0.0:
                    for k in range(n):
                        products[t, j, k] += slope * cov[i, k]

        for j in range(m):
            head = slots[t, oldest[j]]
            x[head] = predicted[j]
            for k in range(n):
                cov[head, k] = cov[k, head] = products[t, j, k]
        for j in range(m):
            head = slots[t, oldest[j]]
            for other in range(j + 1):
                entry = variances[j, EQUATION] if other == j else 0.0
                for k in range(n):
                    entry += products[t, j, k] * jacobians[t, other, k]
                cov[head, slots[t, oldest[other]]] = cov[slots[t, oldest[other]], head] = entry
            cov[n - m + j, n - m + j] += variances[j, DRIFT]

        for j in range(m):
            head = slots[t, oldest[j]]
            e = innovations[t, j] = z[t, j] - x[head]
            s = spreads[t, j] = cov[head, head] + sensor[t, j]
            if not (math.isfinite(e) and 0.0 < s < math.inf):
                return False
            weight = 1.0 / s if seen[t, j] else 0.0
            for i in range(n):
                gains[t, j, i] = weight * cov[head, i]
                x[i] += gains[t, j, i] * e
            for i in range(n):
                for k in range(n):
                    cov[i, k] -= s * (gains[t, j, i] * gains[t, j, k])
    return True


@inlined
def _restart(x: Any, cov: Any, element: int, value: float, variance: float) -> None:
    for k in range(len(x)):
        cov[element, k] = cov[k, element] = 0.0
    x[element], cov[element, element] = value, variance
