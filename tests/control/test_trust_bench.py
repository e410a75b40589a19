"""`bench/trust` runs, and the defaults meet its targets on a few of its plants."""

import numpy as np
import pytest
import scipy.signal

import rtmatch
from bench.trust import batch, scores, trial
from bench.trust.pid import Pid


def test_a_sampled_process_has_the_continuous_step_response():
    numerator, denominator, dead_time = batch.PROCESSES["P7-2-0.3"]
    plant, times = batch.Sampled(numerator, denominator, dead_time, 0.07), 0.07 * np.arange(1, 60)
    _, fine = scipy.signal.step((numerator, denominator), T=np.arange(0, 5, 0.01))
    expected = np.interp(times - dead_time, np.arange(0, 5, 0.01), fine, left=0)
    assert [plant.step(1.0) for _ in times] == pytest.approx(expected, abs=1e-9)


def test_a_loop_of_the_wrong_sign_counts_as_lost():
    rig = trial.RIGS["level"]()
    gains = np.outer(rig.gains, [1, -1])
    errors = trial.run(rig, Pid(rig, gains), parallel=(2,)).error
    assert errors == pytest.approx([trial.run(rig, Pid(rig)).error, np.inf])


@pytest.mark.parametrize("name", ["cstr_unstable", "level", "upright"])
def test_the_defaults_keep_up_with_a_tuned_pid(name):
    row = scores.score_rig(name, seed=0)
    assert row["error"] <= 1.1 and row["travel"] <= 2
    assert row["verdict"] != "unfit" and not row["alarms"]


def test_a_cart_holds_its_pole_with_a_motor_that_is_a_little_weaker():
    rig = trial.RIGS["cart_pole"]()
    controller = trial.default_controller(rig, rtmatch.fit(*trial.record(rig)[:2]))
    weaker = trial.run(rig, controller, actuator=lambda t, u: 0.95 * u)
    assert weaker.error < 1.3 * trial.run(rig, Pid(rig)).error


def test_a_process_with_dead_time_stands_more_gain_and_more_delay():
    row = scores.score_process("P1-0.7", seed=0)
    assert row["robust"] and row["load"] <= 1.7 and not row["alarms"]
