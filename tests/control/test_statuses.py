"""Each status, forced. Whatever happens, the input is admissible and the controller recovers."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import plants
import rtmatch
from plants.simulated.four_tanks import steady_state
from rtmatch import Status
from rtmatch.kernels import codes
from tests.control.rigs import Rig, fit_rig, model_of, sine


def pendulum(**changes):
    return rtmatch.Controller(model_of("pendulum"), 10, **{"u_min": -10, "u_max": 10} | changes)


def test_ok_and_out_of_range():
    controller = pendulum()
    controller.step(0.0, 0.1)
    assert controller.status is Status.OK
    controller.reset()
    controller.step(2 * controller.model.y_range.high, 0.1)
    assert controller.status is Status.OUT_OF_RANGE


def test_an_output_limit_that_gives_way():
    controller = pendulum(y_max=0.2)
    run = rtmatch.closed_loop(controller, plants.make("pendulum", angle=0.6), 0.0, 60)
    assert run.statuses[0] is Status.OUTPUT_LIMIT
    assert run.statuses[-1] is Status.OK


def test_a_reference_that_cannot_be_matched():
    controller = pendulum(mode="match")
    assert controller.step(0.0, 1.0) == 10
    assert controller.status is Status.UNMATCHED


def test_the_iteration_limit():
    controller = pendulum(max_iterations=1, tolerance=1e-12)
    assert 0 < controller.step(0.0, 3.0) <= 10
    assert controller.status is Status.ITERATION_LIMIT


def test_the_time_budget_returns_an_improved_admissible_input():
    controller = pendulum(time_budget=1e-9, du_max=1.0)
    assert 0 < controller.step(0.0, 3.0) <= 1.0
    assert controller.status is Status.TIME_LIMIT


@pytest.mark.parametrize("bad", [np.nan, np.inf, None, np.ma.masked])
def test_a_lost_measurement_is_predicted(bad):
    reference = sine(1.0, 100, 80)
    clean = rtmatch.closed_loop(pendulum(), plants.make("pendulum"), reference)
    controller = pendulum()
    for t in range(60):
        lost = 30 <= t < 35
        u = controller.step([bad] if lost else clean.y[t], reference[t + 1 :])
        assert (controller.status is Status.BAD_MEASUREMENT) == lost
        assert u == pytest.approx(clean.u[t], abs=1e-6)


def test_no_good_measurement_yet():
    controller = pendulum(u_min=1)
    assert controller.step(np.nan, 0.5) == 1
    assert controller.status is Status.BAD_MEASUREMENT
    assert rtmatch.closed_loop(controller, plants.make("pendulum"), 0.5, 300).y[
        -1
    ] == pytest.approx(0.5)


def test_a_sensor_that_is_dead_from_the_start_does_not_stop_the_others():
    controller = rtmatch.Controller(model_of("bilinear"))
    plant = plants.make("bilinear")
    for _ in range(80):
        plant.apply(controller.step([plant.measure()[0], np.nan], [0.8, 0.4]))
        assert controller.status is Status.BAD_MEASUREMENT
    assert plant.measure() == pytest.approx([0.8, 0.4], abs=1e-3)


def test_a_bad_reference_keeps_the_last_good_one():
    controller, twin = pendulum(), pendulum()
    controller.step(0.0, 0.01), twin.step(0.0, 0.01)
    assert controller.step(0.0, np.nan) == twin.step(0.0, 0.01)
    assert controller.status is Status.BAD_REFERENCE


def test_a_term_outside_its_domain():
    controller = rtmatch.Controller(model_of("four-tanks"), u_min=0, u_max=100)
    levels = steady_state([10.0, 10.0])[1]
    controller.step(levels, levels)
    u = controller.step([10, 10, -0.5, 5], levels)
    assert controller.status is Status.TERM_DOMAIN
    assert ((u >= 0) & (u <= 100)).all()
    run = rtmatch.closed_loop(controller, plants.make("four-tanks"), levels, 400)
    assert run.statuses[-1] is Status.OK
    assert run.y[-1] == pytest.approx(levels, abs=0.01)


def test_a_failed_solve_holds_the_input_and_passes():
    controller, plant = pendulum(), plants.make("pendulum")
    rtmatch.closed_loop(controller, plant, 0.5, 100)
    for _ in range(3):
        held = controller.step(1e300, 0.5)
        assert controller.status is Status.OUTLIER
    assert controller.step(1e300, 0.5) == held
    assert controller.status is Status.SOLVE_FAILED
    run = rtmatch.closed_loop(controller, plant, 0.5, 400)
    assert run.statuses[-1] is Status.OK
    assert run.y[-1] == pytest.approx(0.5, abs=1e-4)


def test_the_history_takes_the_input_that_was_really_applied():
    plant, controller = plants.make("pendulum"), pendulum(mode="match", u_min=None, u_max=None)
    port = controller.port
    for t in range(12):
        port.measurement[:], port.reference[:] = plant.measure(), 0.1
        port.step(codes.APPLIED)
        port.applied[:] = 3.0 if t == 9 else port.command
        plant.apply(port.applied)
    assert plant.measure() == pytest.approx(0.1, abs=1e-9)


@pytest.mark.parametrize("held", [10.0, 10, [10], np.array([10.0])])
def test_after_a_manual_hold_the_rate_limit_counts_from_the_applied_input(held):
    rig = Rig(lambda y, u: 0.9 * y[0] + 0.1 * u[0])
    controller = rtmatch.Controller(fit_rig(Rig(rig.law)), u_min=0, u_max=100, du_max=2)
    for _ in range(60):
        assert controller.step(rig.measure(), 90.0, applied=held) == pytest.approx(12)
        rig.apply(np.array([10.0]))


def test_a_masked_measurement_is_missing():
    controller, twin = pendulum(), pendulum()
    controller.step(0.0, 0.1), twin.step(0.0, 0.1)
    assert controller.step(np.ma.array([0.3], mask=True), 0.1) == twin.step(np.nan, 0.1)
    assert controller.status is Status.BAD_MEASUREMENT
    assert controller.port.rejected.all()


WILD = st.one_of(st.floats(), st.floats(-3, 3))


@pytest.mark.filterwarnings("ignore::rtmatch.RtmatchWarning")
@pytest.mark.parametrize("mode", ["track", "match"])
@pytest.mark.parametrize("name", ["pendulum", "four-tanks", "lpv", "bilinear", "disk"])
@settings(max_examples=25)
@given(samples=st.lists(st.tuples(WILD, WILD, WILD), min_size=1, max_size=12))
def test_no_sample_can_produce_an_inadmissible_input(name, mode, samples):
    plant, model = plants.make(name), model_of(name)
    rate = 0.3 * plant.u_max
    controller = rtmatch.Controller(
        model,
        6,
        mode,
        move_weight=0.01,
        u_min=plant.u_min,
        u_max=plant.u_max,
        du_max=rate,
        y_max=20,
    )
    before = None
    for y, reference, p in samples:
        u = controller.step(np.full(model.ny, y), reference, p if model.n_p else None)
        assert ((plant.u_min <= u) & (u <= plant.u_max)).all()
        assert before is None or (np.abs(u - before) <= rate).all()
        assert np.isfinite(y) or controller.status is not Status.OK
        before = u
    run = rtmatch.closed_loop(controller, plant, plant.recipe.reference(60))
    assert run.statuses[-1] not in (Status.SOLVE_FAILED, Status.BAD_MEASUREMENT)
