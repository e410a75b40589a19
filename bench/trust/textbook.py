"""Ten plants from the textbooks of process control and mechatronics."""

import numpy as np

from bench.trust.rig import Rig, random_levels


class Reactor(Rig):
    """Seborg's exothermic tank on its cool branch: coolant K to reactor K. Load: feed +3 K."""

    dt, warm_up, dwell = 0.1, 400, 60
    u_min, u_max, u0, x0, span = 275, 302, 290, (315, 0.9), 30
    setpoints = 312.66, 322, 303, 316, 325, 310
    gains = 1.42, 0.407, 0.000354, 1.0

    def rates(self, x, u, load, p):
        temperature, reactant = x
        reaction = 7.2e10 * np.exp(-8750 / temperature) * reactant
        cooling = 2.09205 * (u[0] - temperature)
        return 350 + 3 * load - temperature + 209.205 * reaction + cooling, 1 - reactant - reaction


class UnstableReactor(Reactor):
    """The same about its unstable middle point."""

    dt, warm_up, dwell = 0.03, 0, 80
    u_min, u_max, u0, x0 = 250, 350, 300, (350, 0.5)
    setpoints = 350, 360, 345, 335, 350, 363
    dither, hold, recording_gains = 0.05, (20, 80), (10, 0.5, 5, 0.5)
    gains = 8.63, 1.9, 0.00297, 0.288


class VanDeVusse(Rig):
    """Bequette's isothermal reactor, with inverse response: dilution to product. Load: feed -7%."""

    dt, warm_up, hold = 0.1, 400, (5, 40)
    u_min, u_max, u0, x0, span = 0.1, 1.1, 0.4, (1, 3), 0.8
    setpoints = 0.984, 1.2, 0.65, 0.9, 1.15, 1.0
    gains = 1.29, 0.151, 1.94, 1.0

    def rates(self, x, u, load, p):
        b, a = x
        fed = u[0] * (10 - 0.7 * load - a)
        return 5 / 6 * a - 5 / 3 * b - u[0] * b, fed - 5 / 6 * a - a * a / 6


class Neutralisation(Rig):
    """Henson and Seborg's tank: base ml/s to pH. Load: acid flow +6%."""

    dt, substeps, warm_up, dwell, hold = 10.0, 2, 400, 60, (3, 25)
    u_min, u_max, u0, x0, span = 10, 22, 15.6, (-4.32e-4, 5.28e-4, 14), 7
    setpoints = 7.03, 9, 6, 4.5, 8, 7
    gains = 3.02, 0.653, 0.00158, 1.0

    def rates(self, x, u, load, p):
        charge, carbonate, level = x
        acid, buffer, base, volume = 16.6 + load, 0.55, u[0], 207 * level
        total = acid + buffer + base
        return (
            (3e-3 * acid - 3e-2 * buffer - 3.05e-3 * base - total * charge) / volume,
            (3e-2 * buffer + 5e-5 * base - total * carbonate) / volume,
            (total - 4.59 * (level + 11.5) ** 0.607) / 207,
        )

    def output(self, x):
        ph = np.full_like(x[:1], 7.0)
        for width in 3.0 / 2 ** np.arange(30):  # bisection on the balance of charge
            first, second = 10 ** (6.35 - ph), 10 ** (ph - 10.25)
            carbonate = x[1] * (1 + 2 * second) / (1 + first + second)
            ph = ph - width * np.sign(x[0] + 10 ** (ph - 14) - 10**-ph + carbonate)
        return ph


class Column(Rig):
    """Wood and Berry's column in deviations: lags with dead times. Load: feed +0.34."""

    dt, dwell, hold = 1.0, 100, (5, 50)
    u_min, u_max, u0, span = (-0.5, -0.5), (0.5, 0.5), (0, 0), (16, 16)
    setpoints = (0, 0), (2, 0), (2, 3), (-3, -2), (0, -1)
    pairs = (0, 0), (1, 1)
    gains = 0.0729, 0.0191, 0.00407, 1.0, -0.121, -0.00964, -0.0146, 1.0

    # One lag for each output and each of reflux, steam and feed. Nine samples of those follow.
    _GAIN = np.array([12.8, -18.9, 3.8 * 0.34, 6.6, -19.4, 4.9 * 0.34])
    _POLE = np.exp(-1 / np.array([16.7, 21, 14.9, 10.9, 14.4, 13.2]))
    _SOURCE = 3 * np.array([1, 3, 8, 7, 3, 3]) + [0, 1, 2, 0, 1, 2]
    x0 = (0,) * (6 + 27)

    def step(self, x, u, load, p):
        line = np.concatenate([u, np.full_like(u[:1], load), x[6:-3]])
        lags = self._POLE * x[:6].T + (1 - self._POLE) * self._GAIN * line[self._SOURCE].T
        return np.concatenate([lags.T, line])

    def output(self, x):
        return np.array([x[:3].sum(axis=0), x[3:6].sum(axis=0)])


class DeadTime(Rig):
    """2 exp(-20 s) / ((10 s + 1)(4 s + 1)). Load: 0.15 at the input."""

    dt, substeps, delay, dwell, hold = 1.0, 2, 20, 120, (5, 50)
    u_min, u_max, u0, x0, span = -1, 1, 0, (0, 0), 3.6
    setpoints = 0, 1, -1.2, 0.3, -0.5
    gains = 0.309, 0.0145, 1.96, 1.0

    def rates(self, x, u, load, p):
        return (x[1] - x[0]) / 4, (2 * u[0] - x[1]) / 10

    def step(self, x, u, load, p):
        return super().step(x, u + 0.15 * load, load, p)


class Level(Rig):
    """A tank with a pumped outflow, so an integrator, and a measured inflow. Load: a 6% leak."""

    dt, substeps, n_p, dither, hold = 1.0, 2, 1, 0.1, (30, 100)
    u_min, u_max, u0, x0, span = 0, 100, 50, (50, 50), 50
    setpoints = 50, 65, 35, 55, 70, 45
    gains = -5.53, -0.475, -0.131, 0.49, 0.973

    def measured_load(self, samples, rng=None):
        if rng is None:
            return np.resize(np.repeat([50.0, 62, 40, 55, 35, 48], 55), (samples, 1))
        return random_levels(rng, samples, 30, 70, (20, 80))

    def rates(self, x, u, load, p):
        return 0.04 * (p[0] - x[1] - 6 * load), (u[0] - x[1]) / 2


class StickyValve(Rig):
    """Two lags behind He's valve, with 3% static and 2% dynamic friction. Load: 8%."""

    dt, substeps, hold = 1.0, 2, (5, 40)
    u_min, u_max, u0, x0, span = 0, 100, 50, (50, 50, 50), 80
    setpoints = 50, 70, 30, 35, 60, 55
    gains = 1.95, 0.153, 0.279, 1.0

    def rates(self, x, u, load, p):
        return (x[1] - x[0]) / 3, (u[0] + 8 * load - x[1]) / 12

    def step(self, x, u, load, p):
        force = u - x[2:]
        stem = np.where(np.abs(force) > 3, u - 2 * np.sign(force), x[2:])
        return np.concatenate([self.integrate(x[:2], stem, load, p), stem])


class Levitation(Rig):
    """x'' = g - k (i / x)^2 behind a current loop of 2 ms: A to gap in mm. Load: +8% weight."""

    dt, dither, hold = 0.003, 0.04, (30, 100)
    u_min, u_max, u0, x0, span = 0, 2.2, 1, (10, 0, 1), 6
    setpoints = 10, 12, 9, 7.5, 10, 12.5
    gains = -0.349, -0.0093, -1.68, 0.533

    def rates(self, x, u, load, p):
        gap, speed, current = x
        return speed, 9810 * (1 + 0.08 * load - (10 * current / gap) ** 2), (u[0] - current) / 0.002

    def lost(self, y):
        return ~((y[0] > 2) & (y[0] < 20))


class CartPole(Rig):
    """Barto's cart and pole: N to the cart's m and the pole's rad. Load: 0.5 N."""

    dt, substeps, samples, dwell, dither, hold = 0.04, 2, 3000, 125, 0.05, (50, 150)
    u_min, u_max, u0, x0, span = -10, 10, 0, (0, 0, 0, 0), (2, 0.4)
    setpoints = (0, 0), (0.5, 0), (-0.5, 0), (0.3, 0), (0.8, 0)
    scored, pairs = (0,), ((0, 0), (0, 1))
    recording_gains = -4, -0.05, -110, 0.5, -45, 0, -220, 1
    gains = -6.39, -0.00071, -129.0, 1.0, -38.5, 0.0, -174.0, 1.0

    def rates(self, x, u, load, p):
        sin, cos = np.sin(x[1]), np.cos(x[1])
        push = (u[0] + 0.5 * load + 0.05 * x[3] ** 2 * sin) / 1.1
        turn = (9.8 * sin - cos * push) / (0.5 * (4 / 3 - 0.1 * cos**2 / 1.1))
        return x[2], x[3], push - 0.05 * turn * cos / 1.1, turn


TEXTBOOK = {
    "cstr": Reactor,
    "cstr_unstable": UnstableReactor,
    "van_de_vusse": VanDeVusse,
    "ph": Neutralisation,
    "wood_berry": Column,
    "dead_time": DeadTime,
    "level": Level,
    "stiction": StickyValve,
    "maglev": Levitation,
    "cart_pole": CartPole,
}
