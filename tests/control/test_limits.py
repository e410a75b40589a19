"""Limits in the plant's units, also behind an input map, and changes between steps."""

import numpy as np
import pytest

import plants
import rtmatch
from tests.control.rigs import Rig, fit_rig, jumps, model_of

MAPS = {
    "cubic": (lambda u: u**3, "u1**3", "cbrt(h1)"),
    "falling": (lambda u: -np.sinh(u), "-sinh(u1)", "asinh(-h1)"),
    "saturating": (lambda u: np.tanh(u), "tanh(u1)", "atanh(h1)"),
    "root": (lambda u: np.sign(u) * np.sqrt(abs(u)), "sign(u1)*sqrt(abs(u1))", "h1*abs(h1)"),
    "dead zone": (
        lambda u: u - np.clip(u, -0.3, 0.3),
        "max(u1 - 0.3, 0) + min(u1 + 0.3, 0)",
        "h1 + 0.3*sign(h1)",
    ),
}


def mapped_rig(name):
    h, text, inverse = MAPS[name]

    def make():
        return Rig(lambda y, u: 0.7 * y[0] + 0.6 * h(u[0]))

    return make(), fit_rig(make(), h=[text], h_inverse=[inverse], size=1.5)


@pytest.mark.parametrize("name", MAPS)
@pytest.mark.parametrize("mode", ["track", "match"])
@pytest.mark.parametrize("du_max", [None, 0.2])
def test_limits_behind_h_are_reached_and_never_crossed(name, mode, du_max):
    rig, model = mapped_rig(name)
    controller = rtmatch.Controller(model, mode=mode, u_min=-0.9, u_max=1.1, du_max=du_max)
    run = rtmatch.closed_loop(controller, rig, jumps([9.0, -9.0, 0.0, 0.4, -0.1], 60))
    assert (run.u.min(), run.u.max()) == pytest.approx((-0.9, 1.1), abs=1e-12)
    assert run.u.min() >= -0.9 and run.u.max() <= 1.1
    assert np.abs(np.diff(run.u[:, 0], prepend=0)).max() <= (du_max or np.inf)
    assert run.y[[160, 220, 299], 0] == pytest.approx([0.0, 0.4, -0.1], abs=0.02)
    assert set(run.statuses) <= {"ok", "out_of_range", "unmatched"}


@pytest.mark.parametrize("mode", ["track", "match"])
def test_limits_hold_behind_a_coupled_h(mode):
    low, high = np.array([-0.5, -0.6]), np.array([0.4, 0.9])
    controller = rtmatch.Controller(
        model_of("bilinear"), mode=mode, u_min=low, u_max=high, du_max=0.3
    )
    reference = jumps([[4, 3], [-3, -3], [0.5, 0.3]], 50)
    run = rtmatch.closed_loop(controller, plants.make("bilinear"), reference)
    assert (run.u >= low).all() and (run.u <= high).all()
    assert np.abs(np.diff(run.u, axis=0)).max() <= 0.3
    assert run.y[-1] == pytest.approx([0.5, 0.3], abs=1e-4)


def test_an_output_limit_holds_against_the_reference():
    controller = rtmatch.Controller(model_of("pendulum"), u_min=-10, u_max=10, y_max=0.5)
    run = rtmatch.closed_loop(controller, plants.make("pendulum"), 1.0, 200)
    assert run.y.max() < 0.501
    assert run.y[-1] == pytest.approx(0.5, abs=1e-3)
    assert set(run.statuses) == {"ok"}


def test_a_free_output_obeys_its_limit():
    controller = rtmatch.Controller(
        model_of("four-tanks"),
        output_weight=[1, 0, 0, 0],
        u_min=0,
        u_max=100,
        y_max=[None, 12, 6, None],
    )
    run = rtmatch.closed_loop(controller, plants.make("four-tanks"), [16, 0, 0, 0], 300)
    assert run.y[:, 1].max() < 12.01
    assert run.y[:, 2].max() == pytest.approx(6, abs=0.01)


def test_an_input_weight_trades_error_for_effort():
    def law(y, u):
        return 2 * u[0]

    controller = rtmatch.Controller(fit_rig(Rig(law)), input_weight=4.0)
    run = rtmatch.closed_loop(controller, Rig(law), 1.0, 30)
    assert run.u[-1] == pytest.approx(0.25)  # minimises (2 u - 1)^2 + 4 u^2


def test_settings_change_between_steps():
    plant = plants.make("pendulum")
    controller = rtmatch.Controller(model_of("pendulum"), u_min=-10, u_max=10, du_max=0.5)
    assert rtmatch.closed_loop(controller, plant, 1.0, 150).u[-1] > 4
    controller.update(u_max=2.0)
    assert rtmatch.closed_loop(controller, plant, 1.0, 50).u.max() == 2.0
    controller.update(u_max=None, du_max=None, move_weight=1e-5)
    assert rtmatch.closed_loop(controller, plant, 1.0, 100).y[-1] == pytest.approx(1.0)
    assert (controller.u_max, controller.move_weight) == (np.inf, 1e-5)


def test_a_refused_update_changes_nothing():
    controller = rtmatch.Controller(model_of("pendulum"), u_min=-1, u_max=1)
    with pytest.raises(rtmatch.RtmatchError, match="u_min <= u_max"):
        controller.update(u_max=5, u_min=6)
    with pytest.raises(rtmatch.RtmatchError, match="use u_max"):
        controller.update(umax=5)
    with pytest.raises(AttributeError, match=r"update\(u_max="):
        controller.u_max = 5
    assert controller.step(0.0, 3.0) == 1.0
