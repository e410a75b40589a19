"""On a linear plant a step is one QP. DAQP solves the same QP, written out densely."""

import daqp
import numpy as np
import pytest

import rtmatch
from rtmatch.model.model import Model
from rtmatch.model.narx import Range
from rtmatch.terms.basis import Basis

pytestmark = pytest.mark.filterwarnings("ignore::rtmatch.RtmatchWarning")


def random_model(rng, nu, ny, lag):
    coefficients = np.zeros((ny, lag + 1, nu + ny))
    coefficients[:, 1:, :nu] = rng.normal(size=(ny, lag, nu))
    coefficients[:, 1:, nu:] = rng.normal(size=(ny, lag, ny)) * 0.8 / np.sqrt(lag * ny)

    def covered(n):
        return Range(np.full(n, -1e9), np.full(n, 1e9), np.zeros(n), np.ones(n))

    return Model(Basis.parse(nu, ny), coefficients, np.zeros(ny), *map(covered, (nu, ny, 0)))


def free_run(model, u, y, future):
    """y(t + 1), ... from the rows of u up to t - 1, and those of y up to t."""
    u, y = np.vstack([u, future]), list(y)
    for now in range(len(y), len(y) + len(future)):
        past = [np.r_[u[now - k], y[now - k]] for k in range(1, model.lag + 1)]
        y.append(np.einsum("okc,kc->o", model.coefficients[:, 1:], past))
    return np.array(y[-len(future) :])


def dense_optimum(model, u, y, reference, settings, limit_weight):
    """Return the best inputs, and the function that prices any."""
    horizon, nu, ny = len(reference), model.nu, model.ny
    n, m = horizon * nu, horizon * ny
    drift = free_run(model, u, y, np.zeros((horizon, nu))).ravel()
    gain = np.array([free_run(model, u, y, e.reshape(-1, nu)).ravel() - drift for e in np.eye(n)]).T
    moves, before = np.eye(n) - np.eye(n, k=-nu), np.r_[u[-1], np.zeros(n - nu)]
    s = {name: np.tile(value, horizon) for name, value in settings.items()}
    soft = np.tile(limit_weight, horizon)

    def price(inputs):
        outputs = drift + gain @ inputs
        excess = outputs - np.clip(outputs, s["y_min"], s["y_max"])
        return (
            s["output_weight"] @ (outputs - reference.ravel()) ** 2
            + s["move_weight"] @ (moves @ inputs - before) ** 2
            + s["input_weight"] @ inputs**2
            + soft @ excess**2
        )

    weighted_gain, weighted_moves = gain.T * s["output_weight"], moves.T * s["move_weight"]
    hessian = np.diag(np.r_[s["input_weight"], soft])
    hessian[:n, :n] += weighted_gain @ gain + weighted_moves @ moves
    slope = np.r_[
        weighted_gain @ (drift - reference.ravel()) - weighted_moves @ before, np.zeros(m)
    ]
    rows = np.block([[np.eye(n, n + m)], [moves, np.zeros((n, m))], [gain, -np.eye(m)]])
    high = np.r_[s["u_max"], before + s["du_max"], s["y_max"] - drift].clip(max=1e30)
    low = np.r_[s["u_min"], before - s["du_max"], s["y_min"] - drift].clip(min=-1e30)
    solution, _, flag, _ = daqp.solve(hessian, slope, rows, high, low, primal_tol=1e-10)
    assert flag == 1
    return solution[:n], price


def random_settings(rng, nu, ny, kind):
    settings = {
        "output_weight": rng.uniform(0.1, 2, ny) * np.r_[1, rng.random(ny - 1) > 0.3],
        "move_weight": 10 ** rng.uniform(-3, 0, nu),
        "input_weight": rng.choice([0, 0.1], nu),
        "u_min": -rng.uniform(0.2, 1, nu),
        "u_max": rng.uniform(0.2, 1, nu),
        "du_max": rng.uniform(0.05, 0.8, nu) if kind != "levels" else np.full(nu, np.inf),
        "y_min": np.full(ny, -0.7 if kind == "outputs" else -np.inf),
        "y_max": np.full(ny, 0.5 if kind == "outputs" else np.inf),
    }
    if kind == "degenerate":
        # Ramps at full rate end exactly on a level limit, and one input cannot move at all.
        settings |= {"u_min": np.full(nu, -0.5), "u_max": np.full(nu, 0.5)}
        settings["du_max"] = rng.choice([0.125, 0.25, 0.5, 1.0], nu)
        if nu > 2:
            settings["u_min"][0] = settings["u_max"][0] = 0.0
    return settings


@pytest.mark.parametrize("kind", ["levels", "rates", "degenerate", "outputs"])
@pytest.mark.parametrize("seed", range(25))
def test_each_step_reaches_the_optimum_of_daqp(kind, seed):
    rng = np.random.default_rng(seed)
    nu, ny, lag, horizon = (int(n) for n in rng.integers(1, [4, 4, 5, 16]))
    model = random_model(rng, nu, ny, lag)
    if kind == "degenerate" and nu > 1:
        model.coefficients[:, :, nu - 1] = model.coefficients[:, :, nu - 2]
    settings = random_settings(rng, nu, ny, kind)
    controller = rtmatch.Controller(model, horizon, **settings)
    workspace = controller.port.workspace
    u, y = np.zeros((lag, nu)), rng.normal(size=(lag, ny))
    controller.reset(u, y)
    for _ in range(6):
        y = np.vstack([y, free_run(model, u[:-1], y, u[-1:])])
        reference = 3 * rng.normal(size=(2, ny))[np.sort(rng.integers(0, 2, horizon))]
        command = controller.step(y[-1], reference)
        best, price = dense_optimum(model, u, y, reference, settings, workspace.limit_weight)

        assert controller.status in ("ok", "output_limit")
        assert price(workspace.plan[:horizon, :nu].ravel()) == pytest.approx(price(best), rel=1e-7)
        assert command == pytest.approx(best[:nu], abs=1e-4)
        assert (settings["u_min"] <= command).all() and (command <= settings["u_max"]).all()
        assert (np.abs(command - u[-1]) <= settings["du_max"]).all()
        u = np.vstack([u, command])


def test_clipping_would_not_have_found_the_optimum():
    """The limit binds only later in the plan, and the first input makes up for it."""
    model = random_model(np.random.default_rng(0), 1, 1, 1)
    model.coefficients[0, 1] = 1.0, 1.0
    reference = [0.0, 3.0]
    free = rtmatch.Controller(model, 2, move_weight=0).step(0.0, reference)
    limited = rtmatch.Controller(model, 2, move_weight=0, u_max=2).step(0.0, reference)
    assert free == pytest.approx([0.0], abs=1e-9)
    assert limited == pytest.approx([0.5])  # minimises u^2 + (u + 2 - 3)^2


def test_new_weights_replace_the_factors_of_the_old():
    rng = np.random.default_rng(1)
    model = random_model(rng, 2, 2, 3)
    u, y = rng.normal(size=(2, 3, 2))
    updated = rtmatch.Controller(model, 8, move_weight=1.0)
    updated.step(y[0], 1.0)
    updated.update(move_weight=1e-3, output_weight=[1, 5])
    fresh = rtmatch.Controller(model, 8, move_weight=1e-3, output_weight=[1, 5], max_iterations=1)
    for controller in (updated, fresh):
        controller.reset(u, y)
    y_now = free_run(model, u[:-1], y, u[-1:])
    assert updated.step(y_now, 0.5) == pytest.approx(fresh.step(y_now, 0.5), abs=1e-9)
