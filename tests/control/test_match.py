"""Match mode gives the reference exactly, from the first sample that an input can reach."""

import numpy as np
import pytest

import plants
import rtmatch
from tests.control.rigs import Rig, fit_rig, jumps, model_of, record, sine


def matched_errors(model, plant, reference, warm_up=6, **settings):
    """Errors after a few random inputs have put the plant off its reference."""
    u, y = record(plant, warm_up, size=0.3, seed=5)
    controller = rtmatch.Controller(model, 10, "match", **settings)
    controller.reset(u, y)
    run = rtmatch.closed_loop(controller, plant, reference)
    assert set(run.statuses) <= {"ok", "out_of_range"}
    return np.abs(run.y - run.reference)


@pytest.mark.parametrize(
    ("name", "delay"), [("pendulum", 2), ("paper-pendulum", 2), ("bilinear", 1)]
)
def test_jumps_are_matched_from_off_the_reference(name, delay):
    plant = plants.make(name)
    reference = jumps([[0.5, 0.2], [-1.0, 0.7], [2.0, -0.4]], 20)[:, : plant.n_outputs]
    errors = matched_errors(model_of(name), plant, reference)
    assert errors[delay - 1].max() > 1e-3
    assert errors[delay:].max() < 1e-9


def test_a_scheduled_plant_is_matched():
    controller = rtmatch.Controller(model_of("lpv"), mode="match")
    run = rtmatch.closed_loop(controller, plants.make("lpv"), jumps([1, -1, 0.3], 30))
    assert np.abs(run.y - run.reference)[1:].max() < 1e-9


def test_each_output_is_matched_after_its_own_delay():
    def law(y, u):
        return [
            0.5 * y[0, 0] + 0.2 * np.sin(y[0, 1]) + u[0, 0] + 0.3 * u[0, 1],
            0.4 * y[0, 1] + 0.2 * y[2, 0] + (1 + 0.2 * np.cos(y[1, 1])) * u[2, 1],
        ]

    model = fit_rig(Rig(law, 2, 2), ["sin(y2)", "cos(y2)*u2[-1]"], lag=3)
    errors = matched_errors(model, Rig(law, 2, 2), jumps([[1, -1], [-0.5, 0.5]], 15))
    assert errors[1:, 0].max() < 1e-9
    assert errors[2, 1] > 1e-3
    assert errors[3:, 1].max() < 1e-9


def test_an_output_weighted_zero_is_left_free():
    def law(y, u):
        return [0.5 * y[0, 0] + 0.2 * y[0, 1] + u[0, 0], 0.3 * y[0, 1] + 0.5 * u[0, 0]]

    model = fit_rig(Rig(law, 1, 2))
    errors = matched_errors(model, Rig(law, 1, 2), jumps([[1, 9]], 20), output_weight=[1, 0])
    assert errors[1:, 0].max() < 1e-9


def test_spare_inputs_stay_bounded():
    def law(y, u):
        return 0.7 * y[0] + u[0, 0] - 0.5 * u[0, 1]

    controller = rtmatch.Controller(fit_rig(Rig(law, 2)), mode="match")
    run = rtmatch.closed_loop(controller, Rig(law, 2), sine(1, 20, 2000))
    assert np.abs(run.y - run.reference).max() < 1e-9
    assert np.abs(run.u).max() < 2


def test_feedthrough_is_matched_in_the_same_sample():
    def output(y_before, u):
        return 0.5 * y_before + (1 + 0.3 * np.sin(y_before)) * u

    u, y = np.random.default_rng(0).uniform(-1, 1, 200), [0.0]
    for value in u:
        y.append(output(y[-1], value))
    model = rtmatch.fit(u, y[1:], ["sin(y1[-1])*u1"], lag=1, feedthrough=True)
    controller = rtmatch.Controller(model, mode="match")
    controller.reset(u, y[1:])
    newest = y[-1]
    for wish in [0.3, -1.0, 0.8, 0.8]:
        newest = output(newest, controller.step(newest, wish)[0])
        assert newest == pytest.approx(wish, abs=1e-9)


@pytest.mark.parametrize("mode", ["match", "track"])
def test_h_may_read_past_inputs(mode):
    def law(y, u):
        return 0.6 * y[0] + u[0] ** 3 + 0.3 * np.sin(u[1])

    maps = {"h": ["u1**3 + 0.3*sin(u1[-1])"], "h_inverse": ["cbrt(h1 - 0.3*sin(u1[-1]))"]}
    controller = rtmatch.Controller(fit_rig(Rig(law), **maps), mode=mode, move_weight=1e-6)
    run = rtmatch.closed_loop(controller, Rig(law), jumps([1.5, -2.0], 20))
    assert np.abs(run.y - run.reference)[1:].max() < (1e-9 if mode == "match" else 1e-3)


def test_the_loop_agrees_with_the_literal_theorem():
    plant = plants.make("bilinear")
    u, y, _ = plants.record(plant, 400)
    keywords = plant.recipe.fit_keywords
    data = rtmatch.hankel_matrices(
        u, y, keywords["terms"], length=4, t_ini=1, h=keywords["h"], h_inverse=keywords["h_inverse"]
    )
    controller = rtmatch.Controller(model_of("bilinear"), mode="match")
    controller.reset(u, y)
    wishes = np.array([[0.2, 0.4], [0.5, -0.3], [0.1, 0.1]])
    literal = rtmatch.theorem1(data, np.vstack([plant.measure(), wishes]), u, y)
    assert controller.step(plant.measure(), wishes) == pytest.approx(literal.u[0], abs=1e-9)


@pytest.mark.parametrize("zero", [-0.98, -1.5, 1.2])
def test_a_zero_near_or_outside_the_unit_circle_is_named(zero):
    model = fit_rig(Rig(lambda y, u: 0.5 * y[0] + u[0] - zero * u[1]), lag=2)
    with pytest.warns(rtmatch.RtmatchWarning, match=f"zero of magnitude {abs(zero)}.*track"):
        rtmatch.Controller(model, mode="match")
