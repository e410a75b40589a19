"""What a plant of this benchmark has to say about itself."""

import numpy as np

NOISE = 0.005  # the sensor's deviation, as a share of `span`


def random_levels(rng, samples, low, high, hold):
    """(samples, channels): levels from `low` to `high`, each held for hold[0] to hold[1] rows."""
    columns = []
    for bottom, top in np.broadcast(low, high):
        lengths = rng.integers(hold[0], hold[1] + 1, samples)
        columns.append(rng.uniform(bottom, top, samples).repeat(lengths)[:samples])
    return np.column_stack(columns)


class Rig:
    """A plant, its recording and its test. States may have a trailing axis of parallel runs.

    A subclass gives `rates`, `dt`, `u_min`, `u_max`, the resting `u0` and `x0`, the outputs'
    `span`, the test's `setpoints`, and its PID's `gains` (see `pid.py`).
    """

    substeps = 4
    delay = 0  # samples. The inputs on their way are the last states
    warm_up = 0  # samples under u0 that take x0 to rest
    n_p = 0

    samples = 2000
    hold = (3, 30)  # of a recorded level: the input's or, with `dither`, the setpoint's
    dither = None  # a share of the input's range. If set, a PID holds the plant while recording
    recording_gains = None  # by default `gains`

    dwell = 80  # samples a setpoint. The load comes one dwell after the last
    scored = None  # by default all outputs
    pairs = ((0, 0),)  # the input and the output of each PID

    def __init__(self):
        for name in ("u_min", "u_max", "u0", "x0", "span"):
            setattr(self, name, np.array(getattr(self, name), float, ndmin=1))
        self.nu, self.ny = len(self.u0), len(self.span)
        self.setpoints = np.array(self.setpoints, float).reshape(-1, self.ny)
        self.scored = list(self.scored or range(self.ny))
        self.p0 = self.measured_load(1)[0]
        self.x0 = np.r_[self.x0, np.tile(self.u0, self.delay)]
        for _ in range(self.warm_up):
            self.x0 = self.step(self.x0, self.u0, 0.0, self.p0)

    def rates(self, x, u, load, p):
        """dx / dt. `load` is 0, or 1 for the test's unmeasured load."""
        raise NotImplementedError

    def output(self, x):
        return x[: self.ny]

    def read(self, y, rng):
        """What the sensor makes of the true outputs."""
        return (y.T + NOISE * self.span * rng.standard_normal(self.ny)).T

    def measured_load(self, samples, rng=None):
        """p, as (samples, n_p): the test's or, with `rng`, a recording's."""
        return np.zeros((samples, 0))

    def lost(self, y):
        """Whether the plant has dropped, fallen or run away."""
        return ~(np.abs(y.T - self.setpoints.mean(axis=0)) < 3 * self.span).all(axis=-1)

    def step(self, x, u, load, p):
        if not self.delay:
            return self.integrate(x, u, load, p)
        x, line = np.split(x, [-self.delay * self.nu])
        return np.concatenate([self.integrate(x, line[-self.nu :], load, p), u, line[: -self.nu]])

    def integrate(self, x, u, load, p):
        """One sample of classical Runge-Kutta."""
        h = self.dt / self.substeps
        for _ in range(self.substeps):
            slopes = [np.array(self.rates(x, u, load, p))]
            for ahead in (h / 2, h / 2, h):
                slopes.append(np.array(self.rates(x + ahead * slopes[-1], u, load, p)))
            x = x + h / 6 * (slopes[0] + 2 * (slopes[1] + slopes[2]) + slopes[3])
        return x
