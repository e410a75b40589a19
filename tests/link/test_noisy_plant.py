"""Sensor faults and the operator, on a plant whose controller depends on its Kalman filter."""

from copy import copy

import numpy as np
import pytest

import rtmatch
from tests.link.harness import Harness
from tests.link.heater import Heater, heater_model

SETPOINT, POWER = 45.0, 25 / 0.6


@pytest.fixture(scope="module")
def controller():
    return rtmatch.Controller(heater_model(), u_min=0, u_max=100)


@pytest.fixture
def settled(controller):
    harness, heater = Harness(copy(controller), SETPOINT), Heater()
    harness.control(heater, 200)
    return harness, heater


def unusual(harness):
    statuses = harness.loop.status()["statuses"]
    return {name: count for name, count in statuses.items() if name != "ok"}


@pytest.mark.parametrize(
    ("reading", "status"),
    [(85.0, "outlier"), (-127.0, "outlier"), (9999.0, "outlier"), (np.nan, "bad_measurement")],
)
def test_one_wild_reading_moves_nothing(settled, reading, status):
    harness, heater = settled
    heater.reading = reading
    first = harness.control(heater, 1)
    heater.reading = None
    assert abs(np.r_[first, harness.control(heater, 30)] - POWER).max() < 5
    assert unusual(harness) == {status: 1}


@pytest.mark.parametrize("reading", [85.0, -127.0])
def test_a_sensor_that_jumps_and_sticks_ends_control(settled, reading):
    harness, heater = settled
    heater.reading = reading
    assert len(harness.control(heater, 100)) == 49
    assert f"y1 has been stuck at {reading:g} for 50" in str(harness.loop._session._blindness())


def test_a_jump_that_answers_to_the_input_is_believed(settled):
    harness, heater = settled
    heater.element = heater.block = 85.0
    assert len(harness.control(heater, 200)) == 200
    assert heater.block == pytest.approx(SETPOINT, abs=0.2)


def test_one_reading_in_twenty_holds_the_setpoint(controller):
    harness, heater = Harness(copy(controller), SETPOINT), Heater()
    for t in range(400):
        heater.reading = np.nan if t % 20 else None
        assert len(harness.control(heater, 1)) == 1
    assert heater.block == pytest.approx(SETPOINT, abs=0.5)


def test_automatic_resumes_from_a_manual_value_under_a_new_load(settled):
    harness, heater = settled
    heater.load = 15.0
    harness.loop.set_manual(10)
    harness.control(heater, 300)
    harness.loop.set_reference(heater.block)
    harness.loop.set_mode("automatic")
    assert abs(harness.control(heater, 20) - 10).max() < 5
    assert unusual(harness) == {}


def test_new_weights_and_limits_give_no_bump(settled):
    harness, heater = settled
    for settings in ({"move_weight": 1.0}, {"output_weight": 5}, {"y_max": 70, "u_max": 60}):
        harness.loop.update(**settings)
        assert abs(harness.control(heater, 20) - POWER).max() < 5


def test_the_advice_agrees_with_a_pi_controller_and_finds_no_mismatch(controller):
    harness, heater = Harness(copy(controller), SETPOINT, mode="advisory"), Heater()
    power = integral = 0.0
    for t in range(800):
        (y,) = heater.measure()
        assert not harness.deliver(harness.sample(t, [y], [power]))
        integral += 0.08 * (SETPOINT - y)
        power = min(3 * (SETPOINT - y) + integral, 100)
        heater.load = 10.0 * (t > 400)
        heater.apply([power])
    harness.loop._collect()
    assert harness.loop.result().advice[-100:].mean() == pytest.approx(POWER - 10, abs=1)
    assert unusual(harness) == {}


def test_the_plan_allows_for_dead_time(settled):
    harness, heater = settled
    harness.loop.set_reference(SETPOINT + 2)
    sent, plan = harness.control(heater, 1), harness.loop.plan()
    assert (plan.time[0], plan.u[0]) == (200, sent[0])
    for y, u in zip(plan.y[1:, 0], plan.u[1:], strict=True):
        assert heater.block == pytest.approx(y, abs=0.3)
        heater.apply(u)
