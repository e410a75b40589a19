"""The PID that a plant is compared with."""

import numpy as np

_SLOPE_KEPT = 0.4
_UNWIND = 0.2


class Pid:
    """With a filtered derivative of the reading, a setpoint weight, and back-calculation.

    `gains` are kp, ki, kd (per sample) and the weight for each of the rig's pairs, then the
    feedforward from each p to the first input. A trailing axis runs several sets at once.
    """

    def __init__(self, rig, gains=None):
        gains = np.array(rig.gains if gains is None else gains, float)
        self._rig, self._last, self._slope = rig, None, 0.0
        self._loops, self._feedforward = np.split(gains, [4 * len(rig.pairs)])
        self._integral = np.add.outer(rig.u0, np.zeros(gains.shape[1:]))

    def step(self, y, reference, p=None):
        rig = self._rig
        change = y - (y if self._last is None else self._last)
        self._slope, self._last = _SLOPE_KEPT * self._slope + (1 - _SLOPE_KEPT) * change, y
        direct = np.zeros_like(self._integral)
        for k, (i, j) in enumerate(rig.pairs):
            kp, ki, kd, weight = self._loops[4 * k : 4 * k + 4]
            rest = rig.setpoints[0, j]
            self._integral[i] += ki * (reference[j] - y[j])
            direct[i] += kp * (weight * (reference[j] - rest) - (y[j] - rest)) - kd * self._slope[j]
        if rig.n_p:
            direct[0] += (p[0] - rig.p0) @ self._feedforward
        unlimited = direct + self._integral
        u = np.clip(unlimited.T, rig.u_min, rig.u_max).T
        self._integral += _UNWIND * (u - unlimited)
        return u
