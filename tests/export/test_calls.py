"""The calls beside the step do what the Controller's methods do."""

import numpy as np
import pytest

import plants
import rtmatch
from bench.embedded.native import NativeController
from tests.control.rigs import Rig, fit_rig, model_of, record, rms
from tests.export.twins import Twins, quiet_controller


@pytest.fixture(scope="module")
def pendulum(tmp_path_factory):
    controller = quiet_controller(model_of("pendulum"), 20, u_min=-4, u_max=4)
    return NativeController(controller, tmp_path_factory.mktemp("c"))


def test_limits_weights_and_the_applied_input_change_between_steps(tmp_path):
    plant, model = plants.make("four-tanks"), model_of("four-tanks")
    twins = Twins(quiet_controller(model, 12, u_min=plant.u_min, u_max=plant.u_max), tmp_path)
    level = plant.measure()
    twins.drive(plant, level + 1, 5)

    twins.python.update(u_max=[64, 50], du_max=[1, None])
    assert twins.c.call("set_input_limits", None, [64, 50], [1, np.inf]) == 0
    assert (twins.drive(plant, level + 3, 20)[-1] == [64, 50]).all()

    twins.python.update(output_weight=[5, 1, 0, 0.1], input_weight=[1e-4, 0])
    assert twins.c.call("set_weights", [5, 1, 0, 0.1], None, [1e-4, 0]) == 0
    twins.drive(plant, level, 10)

    twins.python.update(y_max=level - 1)
    assert twins.c.call("set_output_limits", None, level - 1) == 0
    twins.drive(plant, level, 10)
    assert "output_limit" in twins.statuses

    twins.drive(plant, level, 1, applied=[40.0, np.nan])
    twins.drive(plant, level, 5)


@pytest.mark.parametrize("sign", [1, -1])
def test_new_limits_go_through_an_input_curve(sign, tmp_path):
    def law(y, u):
        return 0.7 * y[0] + u[0] + 0.3 * np.abs(u[0])

    inverse = f"max({sign}*h1, 0)/1.3 + min({sign}*h1, 0)/0.7"
    model = fit_rig(Rig(law), h=[f"{sign}*(u1 + 0.3*abs(u1))"], h_inverse=[inverse])
    twins, plant = Twins(quiet_controller(model, 3, "match"), tmp_path), Rig(law)
    twins.drive(plant, 1.0, 5)
    twins.python.update(u_max=0.1)
    assert twins.c.call("set_input_limits", None, [0.1], None) == 0
    assert twins.drive(plant, 1.0, 5)[-1] == pytest.approx([0.1])


def test_a_reset_from_past_samples_and_from_rest(tmp_path):
    plant, model = plants.make("lpv"), model_of("lpv")
    twins = Twins(quiet_controller(model, u_min=0.1), tmp_path)
    twins.drive(plant, 0.5, 10)
    for rows in (2, 30):
        past = plants.record(plants.make("lpv"), rows, seed=rows)
        twins.python.reset(*past)
        assert twins.c.reset(*past) == 0
        twins.drive(plant, 0.5, 5)
    twins.python.reset()
    assert twins.c.reset() == 0
    twins.drive(plant, 0.5, 5, {0: np.nan})


def test_a_reset_with_feedthrough(tmp_path):
    u, _ = record(Rig(lambda y, u: y[0]))
    y = np.zeros_like(u)
    for t in range(1, len(u)):
        y[t] = 0.6 * y[t - 1] + u[t]
    model = rtmatch.fit(u, y, [], 1, feedthrough=True)
    twins = Twins(quiet_controller(model), tmp_path)
    twins.python.reset(u[:5], y[:5])
    assert twins.c.reset(u[:5], y[:5]) == 0
    twins.drive(Rig(lambda y, u: 0.6 * y[0] + u[0], y0=y[4]), 0.5, 10)


@pytest.mark.parametrize(
    "call",
    [
        ("set_input_limits", [1.0], [0.0], None),
        ("set_input_limits", [5.0], None, None),
        ("set_input_limits", [np.nan], None, None),
        ("set_input_limits", [np.inf], [np.inf], None),
        ("set_input_limits", [-1.0], None, [0.0]),
        ("set_output_limits", None, [-np.inf]),
        ("set_weights", [2.0], [-1.0], None),
        ("set_weights", [np.inf], None, None),
        ("set_weights", None, None, [np.nan]),
        ("set_iteration_limits", 0, 5),
        ("reset", [0.0], [0.0], None, 1),
        ("reset", [0.0, 0.0], [0.0, np.nan], None, 2),
        ("reset", None, [0.0, 0.0], None, 2),
        ("reset", [0.0, 0.0], [0.0, 0.0], None, -1),
    ],
    ids=str,
)
def test_a_refused_value_changes_nothing(pendulum, call):
    c = pendulum
    c.step(0.1, 0.2)
    before = c.state.copy()
    assert c.call(*call) == -1
    assert (c.state == before).all()


def test_the_iteration_limits_bound_the_work(pendulum):
    c = pendulum
    statuses = []
    for limits in ((30, 100), (1, 1)):
        c.call("init")
        assert c.call("set_iteration_limits", *limits) == 0
        assert abs(c.step(0.0, 2.0)[0]) <= 4
        statuses.append(c.status)
    assert statuses == ["ok", "iteration_limit"]


@pytest.mark.parametrize("factor", [1e-2, 1e3])
def test_other_weights_under_the_exported_terminal_cost_hold_an_unstable_plant(factor, tmp_path):
    def law(y, u):
        return 2.1 * y[0] - 1.08 * y[1] + 0.1 * u[0]

    def rig():
        return Rig(law)

    model = fit_rig(rig(), lag=2, feedback=lambda y: -2 * y, samples=40)
    controller, plant, trace = quiet_controller(model), rig(), []
    c = NativeController(controller, tmp_path)
    assert c.call("set_weights", None, factor * controller.move_weight, None) == 0
    for _ in range(300):
        plant.apply(c.step(plant.measure(), 1.0))
        trace.append(plant.measure()[0] - 1)
    assert rms(trace[-20:]) < 1e-3
