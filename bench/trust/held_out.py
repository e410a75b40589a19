"""Plants that the defaults are not tuned for. One that prompts a change moves to `further`."""

import numpy as np

from bench.trust.rig import Rig


class Exchanger(Rig):
    """A steam heat exchanger: flow to outlet Celsius. Load: the inlet is 6 K warmer."""

    dt, delay, warm_up, dwell, hold = 1.0, 3, 400, 100, (4, 40)
    u_min, u_max, u0, x0, span = 0.1, 1.0, 0.4, (70, 70), 50
    setpoints = 64.4, 72, 55, 50, 66, 60
    gains = -0.0253, -0.0018, -0.0146, 1.0

    def rates(self, x, u, load, p):
        sensor, outlet = x
        return (outlet - sensor) / 4, (u[0] * (20 + 6 * load - outlet) + 0.32 * (120 - outlet)) / 8


class Boost(Rig):
    """An averaged boost converter: duty to V. Load: 8 ohms in place of 10."""

    dt, warm_up, dwell, hold = 1e-4, 600, 120, (3, 40)
    u_min, u_max, u0, x0, span = 0.2, 0.65, 0.45, (21, 2), 16
    setpoints = 21.1, 25, 18, 22, 27, 23
    gains = 0.014, 0.00251, 0.137, 1.0

    def rates(self, x, u, load, p):
        (volts, current), off = x, 1 - u[0]
        charging = off * current - volts / (10 - 2 * load)
        return charging / 2e-4, (12 - 0.1 * current - off * volts) / 5e-4


class Car(Rig):
    """Cruise control: throttle to m/s. Load: a hill."""

    dt, delay, warm_up, dwell, hold = 0.5, 1, 800, 100, (5, 60)
    u_min, u_max, u0, x0, span = 0, 1, 0.25, (20, 600), 30
    setpoints = 24, 28, 20, 25, 32, 27
    gains = 0.128, 0.00832, 0.00335, 0.665

    def rates(self, x, u, load, p):
        speed, force = x
        drag = 0.9 * speed * abs(speed) + 150 * np.tanh(speed) + 250 * load
        return (force - drag) / 1300, (2700 * u[0] - force) / 0.7


class Drum(Rig):
    """A boiler drum, whose level first shrinks: feedwater % to mm. Load: more steam."""

    dt, substeps, delay, dwell, dither, hold = 3.0, 1, 1, 150, 0.2, (50, 150)
    u_min, u_max, u0, x0, span = 30, 70, 50, (0, 0), 100
    setpoints = 0, 20, -10, -25, 5, 15
    gains = 0.78, 0.0171, 0.0172, 0.792

    def rates(self, x, u, load, p):
        surplus, bubbles = u[0] - 50, x[1]
        return 0.05 * (surplus - 3 * load), (-0.7 * surplus - bubbles) / 12

    def output(self, x):
        return x[:1] + x[1:2]


class Cylinder(Rig):
    """A hydraulic cylinder behind a valve with overlap: V to mm. Load: the valve's zero shifts."""

    dt, dwell, dither, hold = 0.01, 100, 0.2, (30, 100)
    u_min, u_max, u0, x0, span = -10, 10, 0, (0, 0, 0), 200
    setpoints = 0, 50, -30, -60, 10, 40
    gains = 0.425, 0.0335, 0.00168, 0.724

    def rates(self, x, u, load, p):
        (_, speed, acceleration), spool = x, u[0] + 1.5 * load
        flow = np.maximum(spool - 1, 0) + 0.7 * np.minimum(spool + 1, 0)
        return speed, acceleration, 3600 * (50 * flow - speed) - 42 * acceleration


class Crane(Rig):
    """A payload on a 2 m rope: the trolley's m/s to the payload's m. Load: an offset in speed."""

    dt, substeps, dwell, dither, hold = 0.1, 2, 150, 0.2, (40, 150)
    u_min, u_max, u0, x0, span = -1, 1, 0, (0, 0, 0, 0), 4
    setpoints = 0, 1, -0.5, -1.2, 0.3, 0.8
    gains = 0.486, 0.0175, 0.00101, 0.524

    def rates(self, x, u, load, p):
        _, speed, angle, swing = x
        push = (u[0] + 0.1 * load - speed) / 0.3
        return speed, push, swing, -(9.81 * np.sin(angle) + push * np.cos(angle)) / 2 - 0.35 * swing

    def output(self, x):
        return x[:1] + 2 * np.sin(x[2:3])


class Mixer(Rig):
    """A tank with a hot and a cold feed: two flows to level and Celsius. Load: both change."""

    dt, substeps, delay, warm_up, dwell, hold = 5.0, 2, 1, 600, 100, (4, 30)
    u_min, u_max, u0, x0, span = (5, 5), (35, 35), (20, 20), (25, 45), (50, 40)
    setpoints = (25, 45), (32, 45), (32, 52), (20, 40), (26, 48)
    pairs = (1, 0), (0, 1)
    gains = 1.19, 0.109, 0.00384, 0.187, 1.84, 0.174, 0.00664, 0.999

    def rates(self, x, u, load, p):
        level, temperature = np.maximum(x[0], 0.5), x[1]
        heat = u[0] * (70 - 5 * load - temperature) + u[1] * (20 - temperature)
        return (u[0] + u[1] - 8 * (1 + 0.1 * load) * np.sqrt(level)) / 60, heat / (60 * level)


class Valve(Rig):
    """An equal-percentage valve: % to flow. Load: less pressure."""

    dt, substeps, delay, warm_up, dwell, hold = 0.5, 2, 2, 200, 60, (2, 20)
    u_min, u_max, u0, x0, span = 0, 100, 55, (20, 55), 80
    setpoints = 21.6, 45, 10, 30, 65, 40
    gains = 0.501, 0.172, 0.753, 0.999

    def rates(self, x, u, load, p):
        flow, stem = x
        return (100 * (1 - 0.15 * load) * 30 ** (stem / 100 - 1) - flow) / 0.8, (u[0] - stem) / 1.2


class Room(Rig):
    """Quick air between slow walls: W to Celsius. Load: colder ventilation."""

    dt, substeps, warm_up, dwell, hold = 60.0, 1, 4000, 150, (5, 80)
    u_min, u_max, u0, x0, span = 0, 3000, 1200, (20, 20, 20), 12
    setpoints = 20, 22, 19, 21, 23, 20.5
    gains = 503, 20.7, 16.7, 0.939

    def rates(self, x, u, load, p):
        air, wall, radiator = x
        into_wall = 150 * (air - wall)
        return (
            (radiator - into_wall - 30 * (air - 5 + 6 * load)) / 2e5,
            (into_wall - 75 * (wall - 5)) / 3e6,
            (u[0] - radiator) / 400,
        )


class Spring(Rig):
    """A mass on a hardening spring: N to m. Load: 2 N."""

    dt, substeps, dwell, hold = 0.05, 2, 100, (2, 30)
    u_min, u_max, u0, x0, span = -20, 20, 0, (0, 0), 3
    setpoints = 0, 0.8, -0.5, -1, 0.3, 0.6
    gains = 14.6, 1.38, 83.2, 0.997

    def rates(self, x, u, load, p):
        place, speed = x
        return speed, u[0] + 2 * load - 4 * place - 6 * place**3 - 0.6 * speed


class Backlash(Rig):
    """Two lags behind a linkage with 4% of play. Load: 6% at the input."""

    dt, substeps, delay, warm_up, dwell, hold = 1.0, 1, 2, 200, 100, (3, 40)
    u_min, u_max, u0, x0, span = 0, 100, 50, (50, 50, 50), 80
    setpoints = 50, 65, 40, 30, 55, 60
    gains = 1.93, 0.107, 3.29, 0.999

    def rates(self, x, u, load, p):
        sensor, process, stem = x
        return (process - sensor) / 4, (stem - 6 * load - process) / 12, 0 * stem

    def integrate(self, x, u, load, p):
        stem = np.clip(x[2], u[0] - 2, u[0] + 2)
        return super().integrate(np.array([x[0], x[1], stem]), u, load, p)


class Runaway(Rig):
    """An unstable lag with dead time, as near a reactor's ignition. Load: 10% of the range."""

    dt, substeps, delay, dwell, dither, hold = 0.1, 1, 3, 150, 0.1, (50, 150)
    u_min, u_max, u0, x0, span = -4, 4, 0, (0, 0), 4
    setpoints = 0, 0.8, -0.4, -1, 0.2, 0.6
    gains = 3.65, 0.0877, 3.31, 0.466

    def rates(self, x, u, load, p):
        sensor, process = x
        return (process - sensor) / 0.2, (process + u[0] + 0.8 * load) / 2.5


class Bearing(Rig):
    """A rotor between two magnets: the A between their coils to mm. Load: a side force."""

    dt, substeps, dwell, dither, hold = 2e-4, 2, 100, 0.1, (30, 90)
    u_min, u_max, u0, x0, span = -2, 2, 0, (0, 0, 0), 0.3
    setpoints = 0, 0.06, -0.04, -0.09, 0.03, 0.07
    gains = 23.3, 0.266, 218, 0.698

    def rates(self, x, u, load, p):
        place, speed, current = np.clip(x[0], -0.45, 0.45), x[1], x[2]
        pull = ((2 + current) / (0.5 - place)) ** 2 - ((2 - current) / (0.5 + place)) ** 2
        return speed, 400 * (pull + 4 * load), (u[0] - current) / 2e-4


class Hover(Rig):
    """A drone's height: throttle to m. Load: 10% more weight."""

    dt, substeps, dwell, dither, hold = 0.05, 2, 120, 0.15, (40, 120)
    u_min, u_max, u0, x0, span = 0.2, 1, 0.7, (2, 0, 0.7), 4
    setpoints = 2, 3, 1.5, 1, 2.2, 2.8
    gains = 0.252, 0.00577, 2.19, 0.743

    def rates(self, x, u, load, p):
        _, speed, rotor = x
        lift = 9.81 * ((rotor / 0.7) ** 2 / (1 + 0.1 * load) - 1)
        return speed, lift - 0.3 * speed * abs(speed), (u[0] - rotor) / 0.1


class Pitch(Rig):
    """An aircraft with relaxed stability: elevator to pitch, in degrees. Load: a shift in trim."""

    dt, substeps, dwell, dither, hold = 0.04, 2, 150, 0.1, (40, 150)
    u_min, u_max, u0, x0, span = -20, 20, 0, (0, 0, 0, 0), 20
    setpoints = 0, 5, -2, -6, 1, 4
    gains = 2.79, 0.107, 16.9, 0.638

    def rates(self, x, u, load, p):
        _, rate, attack, elevator = x
        moment = 3 * attack - 1.1 * rate + 8 * (elevator + 2 * load)
        return rate, moment, rate - attack, (u[0] - elevator) / 0.05


class Balancer(Rig):
    """A robot on two wheels: their m/s^2 to its m/s and its lean in rad. Load: it is off centre."""

    dt, substeps, samples, dwell, dither, hold = 0.02, 2, 3000, 150, 0.05, (50, 150)
    u_min, u_max, u0, x0, span = -8, 8, 0, (0, 0, 0), (2, 0.5)
    setpoints = (0, 0), (0.5, 0), (-0.3, 0), (0.2, 0), (0.6, 0)
    scored, pairs = (0,), ((0, 0), (0, 1))
    gains = -3.67, -0.0566, -20.5, 0.635, -19.6, -0.000617, -191, 0.556

    def rates(self, x, u, load, p):
        lean = x[1] + 0.02 * load
        return u[0] + 0 * lean, x[2], (9.81 * np.sin(lean) - u[0] * np.cos(lean)) / 0.4


HELD_OUT = {
    "exchanger": Exchanger,
    "boost": Boost,
    "car": Car,
    "drum": Drum,
    "cylinder": Cylinder,
    "crane": Crane,
    "mixer": Mixer,
    "valve": Valve,
    "room": Room,
    "spring": Spring,
    "backlash": Backlash,
    "runaway": Runaway,
    "bearing": Bearing,
    "hover": Hover,
    "pitch": Pitch,
    "balancer": Balancer,
}
