"""Plants that others wrote, each recorded, fitted and controlled with default settings."""

import random

import numpy as np
import pytest

import plants
import rtmatch
from rtmatch.experiment.excitation import Excitation


def record(plant, excitation, samples, seed):
    u, y = excitation.rows(samples, plant.n_inputs, seed), []
    for row in u:
        y.append(plant.measure())
        plant.apply(row)
    return u, np.array(y)


def control(model, plant, reference, steps=None, **weights):
    controller = rtmatch.Controller(model, u_min=plant.u_min, u_max=plant.u_max, **weights)
    run = rtmatch.closed_loop(controller, plant, reference, steps)
    assert ((plant.u_min <= run.u) & (run.u <= plant.u_max)).all()
    assert rtmatch.Status.SOLVE_FAILED not in run.statuses
    return run


def pendulum(angle):
    """Gymnasium's pendulum, released at `angle`. Zero is upright."""
    gymnasium = pytest.importorskip("gymnasium")

    class Released(gymnasium.Wrapper):
        def reset(self, **keywords):
            _, info = super().reset(**keywords)
            self.unwrapped.state = np.array([angle, 0.0])
            return np.array([np.cos(angle), np.sin(angle), 0.0]), info

    return plants.GymnasiumPlant(
        Released(gymnasium.make("Pendulum-v1")),
        outputs=lambda seen: np.arctan2(seen[1], seen[0]),
        angles=[0],
    )


class Heaters:
    """The tclab simulator, on a clock of its own."""

    n_inputs = n_outputs = 2
    sample_time = 10.0
    u_min, u_max = 0.0, 100.0

    def __init__(self):
        self.lab = pytest.importorskip("tclab").TCLabModel(synced=False)
        self.lab.tlast = 0.0

    def measure(self):
        return self.lab.T1, self.lab.T2

    def apply(self, u):
        self.lab.Q1(u[0])
        self.lab.Q2(u[1])
        self.lab.update(self.lab.tlast + self.sample_time)


def series_motor():
    """A DC series motor, whose outputs are speed and current as shares of their limits.

    Its torque is the square of the current, so the converter is used in one direction. The
    environment ends its episode if the current passes its limit.
    """
    motors = pytest.importorskip("gym_electric_motor")
    environment = motors.make("Cont-SC-SeriesDc-v0", tau=1e-3, visualization=())
    plant = plants.GymnasiumPlant(
        environment, outputs=lambda seen: seen[0][[0, 2]], sample_time=1e-3
    )
    plant.u_min, plant.u_max = 0.0, 0.6
    return plant


@pytest.mark.parametrize(("terms", "lag"), [(["sin(y1)"], 2), ("auto", "auto")])
def test_the_pendulum_is_held_upright_from_data_taken_while_hanging(terms, lag):
    u, y = record(pendulum(np.pi), Excitation(-1.5, 1.5), 500, seed=0)
    assert np.cos(y).max() < 0  # it never rose to the horizontal
    model = rtmatch.fit(u, y, terms, lag)
    for start in (0.3, -0.2):  # the motor can hold at most 0.41 rad
        run = control(model, pendulum(start), 0.0, steps=400)
        assert np.abs(run.y[100:]).max() < 1e-3


@pytest.mark.parametrize("seed", range(2))
def test_the_heaters_hold_50_and_40_degrees(seed, monkeypatch):
    monkeypatch.setattr(random, "normalvariate", random.Random(seed).normalvariate)
    model = rtmatch.fit(*record(Heaters(), Excitation(0, 100, hold=8), 700, seed))
    run = control(model, Heaters(), [50, 40], steps=360)
    errors = (run.y - run.reference)[60:]  # after ten minutes of heating up
    assert np.sqrt((errors**2).mean(axis=0)).max() < 0.3


def test_the_motor_follows_a_speed_reference():
    model = rtmatch.fit(*record(series_motor(), Excitation(0, 0.6, hold=20), 2000, seed=0))
    speed = 0.28 + 0.06 * np.sin(2 * np.pi * np.arange(1500) / 500)
    run = control(model, series_motor(), np.outer(speed, [1, 0]), output_weight=[1, 0])
    assert np.sqrt(np.mean((run.y[300:, 0] - speed[300:]) ** 2)) < 0.001
