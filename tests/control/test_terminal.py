"""With the horizon left out, a terminal cost makes a short horizon act as an infinite one."""

import numpy as np
import pytest
import scipy.linalg

import plants
import rtmatch
from rtmatch.control.horizon import planned
from rtmatch.model.model import Model
from rtmatch.model.narx import Range
from rtmatch.terms.basis import Basis
from tests.control.rigs import Rig, StateSpace, fit_rig, jumps, model_of, record
from tests.control.test_qp import free_run, random_model

pytestmark = pytest.mark.filterwarnings("ignore::rtmatch.RtmatchWarning")


def one_by_one(poles, numerator, delay=0):
    a, lag = -np.poly(poles)[1:], max(len(poles), delay + len(numerator))
    coefficients = np.zeros((1, lag + 1, 2))
    coefficients[0, 1 : 1 + len(a), 1] = a
    coefficients[0, 1 + delay : 1 + delay + len(numerator), 0] = numerator

    def covered(n):
        return Range(np.full(n, -1e9), np.full(n, 1e9), np.zeros(n), np.ones(n))

    return Model(Basis.parse(1, 1), coefficients, np.zeros(1), *map(covered, (1, 1, 0)))


def rig_of(model):
    def law(y, u):
        past = np.hstack([u, y])[: model.lag]
        return np.einsum("okc,kc->o", model.coefficients[:, 1:], past)

    return Rig(law, model.nu, model.ny, depth=model.lag + 1)


def lqr_input(model, u, y, setpoint, output_weight, move_weight, input_weight):
    """SciPy's Riccati solution, about the best steady state. The state is the last samples."""
    nu, ny, lag, laws = model.nu, model.ny, model.lag, model.coefficients[:, 1:]
    size = (nu + ny) * lag
    a = scipy.linalg.block_diag(np.eye(nu * lag, k=-nu), np.eye(ny * lag, k=-ny))
    a[:nu, :nu] = np.eye(nu)
    b, inputs, outputs = np.eye(size, nu), slice(nu * lag), slice(nu * lag, nu * lag + ny)
    by_inputs = laws[:, :, :nu].reshape(ny, -1)
    a[outputs] = by_inputs @ a[inputs]
    a[outputs, nu * lag :] = laws[:, :, nu:].reshape(ny, -1)
    b[outputs] = by_inputs @ b[inputs]
    q, target = np.zeros((2, size))
    q[:nu], q[outputs], target[outputs] = input_weight, output_weight, setpoint
    r = np.diag(np.broadcast_to(move_weight, nu))
    p = scipy.linalg.solve_discrete_are(a, b, np.diag(q), r)
    rests = scipy.linalg.null_space(a - np.eye(size))
    rest = rests @ np.linalg.lstsq(np.sqrt(q)[:, None] * rests, np.sqrt(q) * target, rcond=None)[0]
    state = np.r_[u[::-1][:lag].ravel(), y[::-1][:lag].ravel()]
    return u[-1] - np.linalg.solve(r + b.T @ p @ b, b.T @ p @ a @ (state - rest))


def assert_is_lqr(model, **weights):
    rng = np.random.default_rng(0)
    controller = rtmatch.Controller(model, move_weight=1.0)
    controller.step(np.zeros(model.ny), 1.0)
    controller.update(**weights)
    u, y = rng.normal(size=(model.lag, model.nu)), rng.normal(size=(model.lag, model.ny))
    controller.reset(u, y)
    for setpoint in rng.normal(size=(3, model.ny)):
        y = np.vstack([y, free_run(model, u[:-1], y, u[-1:])])
        command = controller.step(y[-1], setpoint)
        expected = lqr_input(model, u, y, setpoint, **weights)
        assert command == pytest.approx(expected, rel=1e-5, abs=1e-7)
        u = np.vstack([u, command])
    return controller


PLANTS = {
    "slow": ([0.995, 0.9], [5e-4]),
    "unstable": ([1.1, 0.8], [0.05, 0.04]),
    "double integrator": ([1.0, 1.0], [0.005, 0.005]),
    "inverse response": ([0.95, 0.9], [-0.2, 0.205]),
    "resonant": ([0.99 * np.exp(0.1j), 0.99 * np.exp(-0.1j)], [0.01]),
    "dead time": ([0.95, 0.7], [0.01, 0.005], 40),
}


@pytest.mark.parametrize("name", PLANTS)
@pytest.mark.parametrize(("move_weight", "input_weight"), [(1e-3, 0), (100, 0), (10, 0.3)])
def test_the_first_input_is_that_of_lqr(name, move_weight, input_weight):
    model = one_by_one(*PLANTS[name])
    assert_is_lqr(model, output_weight=1, move_weight=move_weight, input_weight=input_weight)


@pytest.mark.parametrize("seed", range(12))
def test_it_is_that_of_lqr_with_several_channels(seed):
    rng = np.random.default_rng(seed)
    nu, ny, lag = (int(n) for n in rng.integers(1, 4, 3))
    output_weight = rng.uniform(0.1, 2, ny) * np.r_[1, rng.random(ny - 1) > 0.4]
    input_weight = 0.1 * (nu > np.count_nonzero(output_weight))
    weights = {"output_weight": output_weight, "move_weight": 10 ** rng.uniform(1, 4, nu)}
    assert_is_lqr(random_model(rng, nu, ny, lag), **weights, input_weight=input_weight)


def test_a_dead_time_adds_no_stage_and_no_state():
    prompt, late = (rtmatch.Controller(one_by_one([0.9], [0.1], delay)) for delay in (0, 170))
    assert late.horizon == prompt.horizon + 170
    assert late.port.workspace.gain.shape == prompt.port.workspace.gain.shape


@pytest.mark.parametrize("h", [None, "u1**3"])
def test_the_plan_comes_true_on_a_nonlinear_plant_with_a_dead_time(h):
    def law(y, u):
        v = u**3 if h else u
        return 0.8 * y[0] + v[6] * (0.2 - 0.1 * np.sin(y[1])) + 0.05 * v[7] * np.cos(y[7])

    v = "h1" if h else "u1"
    maps = {"h": [h], "h_inverse": ["cbrt(h1)"]} if h else {}
    model = fit_rig(Rig(law), [f"{v}*cos(y1)", f"{v}[-5]*sin(y1)"], 8, **maps)
    controller, rig = rtmatch.Controller(model, move_weight=0.1), Rig(law)
    run = rtmatch.closed_loop(controller, rig, jumps([0.5, -0.4], 90))
    assert controller.port.workspace.dead_time == 6
    assert set(run.statuses) <= {"ok", "out_of_range"}
    assert run.y[[60, -1], 0] == pytest.approx([0.5, -0.4], abs=1e-4)
    controller.step(rig.measure(), 0.3)
    for u, y in zip(*planned(controller.port.workspace), strict=False):
        assert rig.measure() == pytest.approx(y, abs=1e-9)
        rig.apply(u)


@pytest.mark.parametrize("setpoint", [0.3, 1.5, 2.8])
@pytest.mark.parametrize("load", [0.0, 0.7])
def test_no_offset_is_left_far_from_the_point_of_linearisation(setpoint, load):
    plant = plants.make("pendulum")
    plant.load = load
    controller = rtmatch.Controller(model_of("pendulum"), move_weight=1.0, u_min=-10, u_max=10)
    assert rtmatch.closed_loop(controller, plant, setpoint, 900).y[-1] == pytest.approx(setpoint)


@pytest.mark.parametrize("name", ["slow", "inverse response", "resonant", "dead time"])
def test_an_input_stays_on_its_limit_while_the_setpoint_is_out_of_reach(name):
    model = one_by_one(*PLANTS[name])
    controller = rtmatch.Controller(model, move_weight=0.1, u_min=-1, u_max=0.5)
    run = rtmatch.closed_loop(controller, rig_of(model), 2.0, 1500)
    assert run.u[-200:] == pytest.approx(0.5)


@pytest.mark.parametrize("name", PLANTS)
@pytest.mark.parametrize("du_max", [None, 0.05])
def test_with_active_limits_it_costs_little_more_than_a_long_horizon(name, du_max):
    model, costs = one_by_one(*PLANTS[name]), []
    setpoint = {"unstable": 2.0, "double integrator": 4.0}.get(name, 0.9)
    for horizon in (None, 300):
        limits = {"u_min": -1, "u_max": 1, "du_max": du_max}
        controller = rtmatch.Controller(model, horizon, move_weight=0.01, **limits)
        run = rtmatch.closed_loop(controller, rig_of(model), setpoint, 800)
        costs.append(np.sum((run.y - setpoint) ** 2) + 0.01 * np.sum(np.diff(run.u[:, 0]) ** 2))
        assert run.y[-1] == pytest.approx(setpoint, abs=1e-3)
    assert costs[0] <= 1.05 * costs[1]


def test_a_cart_is_placed_while_its_pole_has_no_weight():
    def cart_pole():
        a = np.eye(4, k=2)
        a[2:, 1] = -0.72, 15.8
        return StateSpace(a, [[0], [0], [0.98], [-1.46]], np.eye(2, 4), 0.04)

    rig = cart_pole()
    u, y = record(rig, feedback=lambda _: np.dot([1, 32, 2.3, 8], rig.x))
    controller = rtmatch.Controller(rtmatch.fit(u, y, [], 2), output_weight=[1, 0])
    assert controller.horizon < 40
    run = rtmatch.closed_loop(controller, cart_pole(), [0.2, 99.0], 400)
    assert run.y[-1] == pytest.approx([0.2, 0.0], abs=1e-5)


def test_the_other_input_takes_over_from_one_that_is_held():
    def law(y, u):
        return 0.98 * y[0] + u[0] @ [0.1, 0.01]

    controller = rtmatch.Controller(fit_rig(Rig(law, 2)), move_weight=1.0)
    controller.update(u_min=[0.1, None], u_max=[0.1, None])
    assert rtmatch.closed_loop(controller, Rig(law, 2), 1.0, 200).y[-1] == pytest.approx(1.0)


def test_a_ramp_is_taken_to_go_on_past_the_preview_and_a_step_is_not():
    model = one_by_one([0.95], [0.05])
    short, long = (rtmatch.Controller(model, n, move_weight=100.0) for n in (None, 300))

    def first_input(controller, reference):
        controller.reset()
        return controller.step(0.0, reference)

    ramp, step = np.arange(1, 301.0), 1.0 * (np.arange(1, 301) >= short.horizon)
    assert first_input(short, step) == pytest.approx(first_input(long, step))
    cut_off = first_input(long, ramp[: short.horizon])
    assert abs(first_input(short, ramp) - first_input(long, ramp)) < 0.3 * abs(
        cut_off - first_input(long, ramp)
    )
