"""Manual and automatic, live settings and forecasts, sample by sample."""

import numpy as np
import pytest

import plants
import rtmatch
from rtmatch import RtmatchError, RtmatchWarning
from tests.link.harness import Harness

LEVELS = [11.0, 10.0, 0.0, 0.0]


@pytest.fixture
def tanks(controller_for):
    return Harness(controller_for("four-tanks", du_max=5), LEVELS), plants.make("four-tanks")


def test_manual_holds_the_present_input_and_automatic_resumes_without_a_bump(controller_for):
    harness, plant = Harness(controller_for()), plants.make("pendulum")
    moving = harness.control(plant, 12)
    assert moving[-1] != moving[-2]
    harness.loop.set_mode("manual")
    assert (harness.control(plant, 5) == moving[-1]).all()
    harness.loop.set_mode("automatic")
    resting = harness.control(plant, 200)[-1]
    harness.loop.set_mode("manual")
    harness.control(plant, 30)
    harness.loop.set_mode("automatic")
    np.testing.assert_allclose(harness.control(plant, 10), np.tile(resting, (10, 1)), atol=1e-4)


def test_manual_holds_what_the_plant_has_and_not_what_was_sent(controller_for):
    harness, plant = Harness(controller_for()), plants.make("pendulum")
    harness.control(plant, 5)
    harness.loop.set_mode("manual")
    harness.applied = [-0.25]  # its watchdog has acted
    assert (harness.control(plant, 3) == -0.25).all()
    assert harness.loop.status()["manual"] == harness.loop.plan().u[0] == -0.25


def test_the_rate_limit_holds_into_and_out_of_manual(controller_for):
    harness, plant = Harness(controller_for(du_max=0.5)), plants.make("pendulum")
    u = [harness.control(plant, 50)]
    harness.loop.set_manual(-4)
    u.append(harness.control(plant, 40))
    harness.loop.set_mode("automatic")
    u.append(harness.control(plant, 40))
    assert u[1][-1] == -4
    assert abs(np.diff(np.vstack(u), axis=0)).max() == pytest.approx(0.5)


def test_the_others_make_up_for_an_input_in_manual(controller_for):
    """With one level to hold and one free pump, the level must stay, whatever the other does."""
    harness = Harness(controller_for("four-tanks", output_weight=[1, 0, 0, 0]), LEVELS)
    plant = plants.make("four-tanks")
    harness.applied = plant.initial_input
    before = harness.control(plant, 300)[-1]
    harness.loop.set_manual(0.95 * before[1], "u2")
    after = harness.control(plant, 300)[-1]
    assert after[1] == 0.95 * before[1]
    assert after[0] > before[0]
    assert plant.measure()[0] == pytest.approx(LEVELS[0], abs=0.05)
    assert (harness.loop.plan().u[:, 1] == after[1]).all()
    status = harness.loop.status()
    assert (status["mode"], status["modes"]) == ("mixed", ["automatic", "manual"])


@pytest.mark.parametrize("name", ["pendulum", "four-tanks", "bilinear"])
def test_a_live_change_gives_the_inputs_of_update_in_process(controller_for, name):
    twin, plant, controller = plants.make(name), plants.make(name), controller_for(name)
    setpoint = twin.recipe.reference(60)[-1]
    harness, u = Harness(controller_for(name), setpoint), np.zeros(controller.model.nu)
    for settings in (
        {},
        {"move_weight": 50 * controller.move_weight + 0.01, "du_max": 0.3},
        {"y_max": setpoint - 0.1 * abs(setpoint), "input_weight": 1e-3},
        {"y_max": None, "du_max": None, "u_max": 0.6 * controller.u_max},
    ):
        harness.loop.update(**settings)
        controller.update(**settings)
        for live in harness.control(plant, 15):
            twin.apply(u := controller.step(twin.measure(), setpoint, applied=u))
            np.testing.assert_allclose(live, u, rtol=1e-9, atol=1e-9)


def test_each_change_is_recorded_at_its_first_row(tanks):
    harness, plant = tanks
    loop, step = harness.loop, plant.sample_time
    for change in (
        lambda: loop.update(u_max=[30, 40], move_weight=2),
        lambda: loop.set_manual(1, 0),
        lambda: loop.set_reference([9, 10, 0, 0]),
        lambda: loop.update(u_max=[0.5, 40]),
        lambda: None,
    ):
        harness.control(plant, 10)
        change()
    run = loop.result()
    assert [(round(time / step), *rest) for time, *rest in run.changes] == [
        (10, "u_max", "30.0 40.0"),
        (10, "move_weight", "2.0 2.0"),
        (20, "mode", "manual automatic"),
        (20, "manual", "1.0 nan"),
        (30, "reference", "9 10 0 0"),
        (40, "u_max", "0.5 40.0"),
        (40, "manual", "0.5 nan"),  # the limit wins
    ]
    assert (run.u <= run.limits()[1]).all()
    assert run.limits()[1][9:11].tolist() == [[100, 100], [30, 40]]
    np.testing.assert_array_equal(loop.recent(7).u, run.u[-7:])
    assert loop.settings()["u_max"].tolist() == [0.5, 40]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda loop: loop.set_manual(1e6), "for u1 is outside its limits"),
        (lambda loop: loop.set_manual(np.inf), "finite"),
        (lambda loop: loop.set_manual(None), "missing"),
        (lambda loop: loop.set_manual([1, 2], 0), "one number"),
        (lambda loop: loop.set_mode("manual", "u3"), "no input 'u3'"),
        (lambda loop: loop.set_mode("manual", 2), "no input 2"),
        (lambda loop: loop.set_mode("auto"), "choose from automatic, manual"),
        (lambda loop: loop.set_mode("advisory"), "did not start in advisory"),
        (lambda loop: loop.update(u_max=2, move_weight=-1), "0 or more"),
        (lambda loop: loop.set_reference(1e308), "that the plant can reach"),
        (lambda loop: loop.set_reference(None), "missing"),
        (lambda loop: loop.set_reference("steps:10,1e99@1000"), "that the plant can reach"),
        (lambda loop: loop.set_forecast(1), "no scheduling signal"),
    ],
)
def test_a_refused_change_changes_nothing(tanks, controller_for, change, message):
    harness, plant = tanks
    with pytest.raises(RtmatchError, match=message):
        change(harness.loop)
    untouched = Harness(controller_for("four-tanks", du_max=5), LEVELS)
    expected = untouched.control(plants.make("four-tanks"), 20)
    np.testing.assert_array_equal(harness.control(plant, 20), expected)
    assert not harness.loop.result().changes


def test_a_far_setpoint_and_lifted_limits_are_warned_of(controller_for):
    with pytest.warns(RtmatchWarning, match="setpoint 99 for y1 lies far outside"):
        harness = Harness(controller_for(), "steps:0,99@1000")
    with pytest.warns(RtmatchWarning, match="setpoint -99"):
        assert len(harness.loop.set_reference(-99)) == 1
    with pytest.warns(RtmatchWarning, match="u1 has no upper limit, so"):
        Harness(controller_for(u_max=None))
    with pytest.warns(RtmatchWarning, match="far outside"):
        rtmatch.closed_loop(controller_for(), plants.make("pendulum"), 99, 3)


def test_a_forecast_gives_the_inputs_of_a_preview_in_process(controller_for):
    twin, plant, controller = plants.make("lpv"), plants.make("lpv"), controller_for("lpv")
    forecast = plants.record(plants.make("lpv"), 30)[2]
    harness, u = Harness(controller_for("lpv"), forecast=forecast), np.zeros(1)
    inputs = harness.control(plant, 40)
    for t, live in enumerate(inputs):
        p = forecast[t : t + controller.horizon + 1] if t < 30 else twin.scheduling()
        twin.apply(u := controller.step(twin.measure(), 0.5, p, applied=u))
        np.testing.assert_allclose(live, u, atol=1e-9)
    without = Harness(controller_for("lpv")).control(plants.make("lpv"), 40)
    assert abs(inputs - without).max() > 1e-3


@pytest.mark.parametrize(("name", "setpoint"), [("pendulum", 0.5), ("bilinear", [0.5, 0.2])])
def test_the_plan_is_what_an_exact_model_goes_on_to_do(controller_for, name, setpoint):
    harness, plant = Harness(controller_for(name), setpoint), plants.make(name)
    assert harness.loop.plan() is None
    sent, plan = harness.control(plant, 8), harness.loop.plan()
    assert plan.time[0] == pytest.approx(7 * plant.sample_time)
    assert plan.u[0] == pytest.approx(sent[-1])
    for y, u in zip(plan.y[1:], plan.u[1:], strict=True):
        assert plant.measure() == pytest.approx(y, abs=1e-5)
        plant.apply(u)
