"""Plants of other kinds than the textbook's."""

import numpy as np

from bench.trust.rig import Rig


class TwoMasses(Rig):
    """A motor and its load on a shaft that rings at 9 Hz: Nm to load rad/s. Load: 0.2 Nm."""

    dt, dwell, hold = 0.01, 100, (2, 30)
    u_min, u_max, u0, x0, span = -2, 2, 0, (0, 0, 0), 60
    setpoints = 0, 15, -10, -20, 5, 10
    gains = 0.0534, 0.00628, 0.000343, 0.985

    def rates(self, x, u, load, p):
        driven, motor, twist = x
        shaft = 8 * twist + 0.012 * (motor - driven)
        return (shaft - 0.04 * driven - 0.2 * load) / 0.006, (u[0] - shaft) / 0.004, motor - driven


class BallAndBeam(Rig):
    """A ball on a beam that a servo tilts: rad to m. Load: the beam is 0.02 rad off level."""

    dt, substeps, dwell, dither, hold = 0.04, 2, 100, 0.1, (40, 120)
    u_min, u_max, u0, x0, span = -0.3, 0.3, 0, (0, 0, 0), 0.6
    setpoints = 0, 0.2, -0.1, -0.25, 0.05, 0.15
    gains = 1.35, 0.0299, 14.2, 0.722

    def rates(self, x, u, load, p):
        place, speed, tilt = x
        turning = (u[0] - tilt) / 0.08
        return speed, 5 / 7 * (9.81 * np.sin(tilt + 0.02 * load) + place * turning**2), turning


class FourTanks(Rig):
    """Johansson's tanks with a zero in the right half plane: V to the lower cm. Load: a leak."""

    dt, substeps, warm_up, dwell, hold = 10.0, 1, 400, 120, (5, 40)
    u_min, u_max, u0, x0, span = (
        (1.5, 1.5),
        (4.8, 4.8),
        (3.15, 3.15),
        (12.6, 13, 4.8, 4.9),
        (16, 16),
    )
    setpoints = (12.44, 13.17), (15, 15.5), (15, 14), (10, 11), (11.5, 13)
    pairs = (1, 0), (0, 1)
    gains = 0.276, 0.0396, 0.00351, 1.0, 0.253, 0.0199, 0.00382, 0.869

    def rates(self, x, u, load, p):
        out = np.sqrt(2 * 981 * np.maximum(x, 0))
        left, right = 3.14 * u[0], 3.29 * u[1]
        return (
            (0.071 * (out[2] - out[0]) + 0.43 * left - 0.7 * load) / 28,
            (0.057 * (out[3] - out[1]) + 0.34 * right) / 32,
            (0.66 * right - 0.071 * out[2]) / 28,
            (0.57 * left - 0.057 * out[3]) / 32,
        )


class Heater(Rig):
    """A radiating block, read 12 s late in steps of 0.5 K: % to Celsius. Load: a draught."""

    dt, substeps, delay, warm_up, dwell, hold = 3.0, 1, 4, 600, 120, (8, 70)
    u_min, u_max, u0, x0, span = 0, 100, 35, (45, 45), 50
    setpoints = 45, 58, 38, 50, 62, 55
    gains = 3.61, 0.135, 0.364, 0.812

    def rates(self, x, u, load, p):
        sensor, block = x
        radiated = 6.1e-11 * ((block + 273.15) ** 4 - 294.15**4)
        carried = 0.012 * (1 + 0.25 * load) * (block - 21)
        return (block - sensor) / 15, (0.0134 * u[0] - carried - radiated) / 2

    def read(self, y, rng):
        return np.round(2 * super().read(y, rng)) / 2


class Propeller(Rig):
    """A pendulum that a propeller lifts, from rest at u = 0, with thrust u^2. Load: a weight."""

    dt, substeps, dwell, hold = 0.05, 2, 80, (3, 30)
    u_min, u_max, u0, x0, span = 0, 1, 0, (0, 0, 0), 1.0
    setpoints = 0, 0.4, 0.1, 0.6, 0.25, 0.45
    gains = 1.15, 0.16, 6.91, 0.995

    def rates(self, x, u, load, p):
        angle, speed, thrust = x
        gravity = 12 * np.sin(angle) + 0.8 * load * np.cos(angle)
        return speed, 8.5 * thrust - gravity - 2 * speed, (u[0] ** 2 - thrust) / 0.06


class Fermenter(Rig):
    """Henson and Seborg's fermenter: dilution 1/h to biomass g/l. Load: growth -6%."""

    dt, substeps, warm_up, hold = 0.5, 2, 600, (5, 40)
    u_min, u_max, u0, x0, span = 0.1, 0.27, 0.202, (6, 5, 19), 3
    setpoints = 6.0, 6.8, 5.5, 6.3, 7.0, 6.0
    gains = -0.0953, -0.0175, -0.00037, 0.979

    def rates(self, x, u, load, p):
        biomass, substrate, product = x
        limited = substrate / (1.2 + substrate + substrate**2 / 22)
        growth = 0.48 * (1 - 0.06 * load) * (1 - product / 50) * limited
        return (
            (growth - u[0]) * biomass,
            u[0] * (20 - substrate) - growth * biomass / 0.4,
            (2.2 * growth + 0.2) * biomass - u[0] * product,
        )


class Servo(Rig):
    """A motor with Coulomb friction of 6% of its full torque: V to rad. Load: 1 V."""

    dt, substeps, dither, hold = 0.01, 5, 0.1, (30, 100)
    u_min, u_max, u0, x0, span = -10, 10, 0, (0, 0), 3
    setpoints = 0, 1, -0.5, -0.7, 1.2, 0.3
    gains = 11.0, 0.385, 33.3, 0.623

    def rates(self, x, u, load, p):
        return x[1], 20 * (u[0] - load - 0.6 * np.tanh(x[1] / 0.05)) - 8 * x[1]


class Cone(Rig):
    """A conical tank, whose time constant varies tenfold: inflow to level. Load: a 10% leak."""

    dt, substeps, dwell, hold = 1.0, 4, 100, (10, 70)
    u_min, u_max, u0, x0, span = 0.4, 1.3, 0.5**0.5, 0.5, 0.9
    setpoints = 0.5, 0.9, 0.4, 0.65, 1.0, 0.7
    gains = 2.48, 0.353, 0.00363, 0.902

    def rates(self, x, u, load, p):
        level = np.maximum(x[0], 0.05)
        return ((u[0] - (1 + 0.1 * load) * np.sqrt(level)) / (25 * level**2),)


class Ship(Rig):
    """A ship that is unstable on its course: rudder to heading, in degrees. Load: a side wind."""

    dt, substeps, dwell, dither, hold = 2.0, 2, 120, 0.15, (50, 150)
    u_min, u_max, u0, x0, span = -30, 30, 0, (0, 0, 0), 60
    setpoints = 0, 20, -10, -25, 5, 15
    gains = 1.56, 0.0389, 15.1, 0.751

    def rates(self, x, u, load, p):
        _, turning, rudder = x
        moment = 0.1 * (rudder + 3 * load) + 0.3 * turning - 0.8 * turning**3
        return turning, moment / 40, (u[0] - rudder) / 3


class Upright(Rig):
    """An upright pendulum with a motor at its pivot: torque to rad. Load: a torque."""

    dt, substeps, dwell, dither, hold = 0.02, 2, 100, 0.1, (30, 90)
    u_min, u_max, u0, x0, span = -25, 25, 0, (0, 0, 0), 1.6
    setpoints = 0, 0.4, -0.3, -0.6, 0.2, 0.5
    gains = 65.1, 1.95, 420, 0.479

    def rates(self, x, u, load, p):
        angle, speed, torque = x
        return speed, torque + 2 * load + 16 * np.sin(angle) - 0.3 * speed, (u[0] - torque) / 0.02


class SlowValve(Rig):
    """A lag behind a valve that moves 3% a sample at most, which no controller is told."""

    dt, substeps, warm_up, dwell, hold = 1.0, 2, 200, 100, (5, 50)
    u_min, u_max, u0, x0, span = 0, 100, 50, (50, 50), 80
    setpoints = 50, 65, 40, 30, 55, 60
    gains = 1.76, 0.157, 0.0334, 0.496

    def rates(self, x, u, load, p):
        process, stem = x
        return (stem - 6 * load - process) / 15, np.clip(u[0] - stem, -3, 3)


FURTHER = {
    "two_masses": TwoMasses,
    "ball_and_beam": BallAndBeam,
    "four_tanks": FourTanks,
    "heater": Heater,
    "propeller": Propeller,
    "fermenter": Fermenter,
    "servo": Servo,
    "cone": Cone,
    "ship": Ship,
    "upright": Upright,
    "slow_valve": SlowValve,
}
