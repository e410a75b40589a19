"""The simulated plants, against their equations in another form and against their physics."""

from importlib.metadata import entry_points

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.signal import lfilter

import plants
from rtmatch import RtmatchError


def run(plant, inputs):
    outputs = []
    for u in inputs:
        outputs.append(plant.measure())
        plant.apply(u)
    return np.array(outputs)


@pytest.mark.parametrize(
    ("name", "length", "ts"), [("pendulum", 0.042, 0.01), ("paper-pendulum", 0.42e-3, 0.075)]
)
def test_a_pendulum_obeys_its_difference_equation(name, length, ts):
    plant = plants.make(name, angle=1.0)
    u, y = (signal.ravel() for signal in plants.record(plant, 200)[:2])
    gravity = 0.07 * 9.8 * length / 2.2e-4 * np.sin(y[:-2])
    drive = (15.3145 * u[:-2] - np.diff(y)[:-1] / ts) / 0.5971
    np.testing.assert_allclose(np.diff(y, 2) / ts**2, drive - gravity, atol=1e-9)
    assert (plant.sample_time, y[0], y[1]) == (ts, 1, 1)


def test_the_tanks_balance_their_water():
    u, y, _ = plants.record(plants.make("four-tanks"), 300)
    drained = 2.3 * np.sqrt(2 * 981 * y[:-1]).T
    first, second = 5.51 * u[:-1, 0], 6.58 * u[:-1, 1]
    inflow = [
        0.333 * first + drained[2],
        0.307 * second + drained[3],
        0.693 * second,
        0.667 * first,
    ]
    np.testing.assert_allclose(730 * np.diff(y.T) / 5, inflow - drained, atol=1e-9)
    assert y.min() > 0


def test_the_tanks_start_steady_and_first_answer_the_wrong_way():
    plant = plants.make("four-tanks", level=8)
    np.testing.assert_allclose(run(plant, [plant.initial_input] * 50)[:, :2], 8)
    levels = run(plant, [plant.initial_input + np.array([2, -2])] * 600)
    assert levels[2, 0] - levels[2, 1] > 0 > levels[-1, 0] - levels[-1, 1]


def test_a_tank_runs_dry_but_no_lower():
    levels = run(plants.make("four-tanks"), np.zeros((200, 2)))
    assert levels.min() == levels[-1].max() == 0


@pytest.mark.parametrize("p", [-1.0, 0.0, 1.0])
def test_the_lpv_plant_is_a_linear_filter_while_p_stands_still(p):
    plant = plants.make("lpv")
    plant.scheduling = lambda: np.array([p])
    u, y, _ = plants.record(plant, 100)
    zeros, poles = [0, 0.5 + 0.25 * p, 0.15 - 0.05 * p], [1, -1.2 - 0.2 * p, 0.5 + 0.1 * p]
    np.testing.assert_allclose(y, lfilter(zeros, poles, u, axis=0), atol=1e-12)
    assert np.abs([*np.roots(zeros), *np.roots(poles)]).max() < 1


def test_the_lpv_plant_follows_the_p_that_it_announces():
    plant = plants.make("lpv")
    preview = plant.scheduling_preview(100)
    u, y, p = plants.record(plant, 100)
    np.testing.assert_allclose(p, preview, atol=1e-15)
    near, far = (
        (1.2 + 0.2 * p) * y + (0.5 + 0.25 * p) * u,
        (0.15 - 0.05 * p) * u - (0.5 + 0.1 * p) * y,
    )
    np.testing.assert_allclose(y[2:], near[1:-1] + far[:-2], atol=1e-12)


def test_the_bilinear_plant_by_hand():
    # h is (2, 1) and then (0.25, -0.125).
    y = run(plants.make("bilinear"), [[1, 1], [0, -0.5], [0, 0]])
    np.testing.assert_allclose(y, [[0, 0], [1, 0.4], [0.745, 0.12375]])


def test_the_disk_is_its_published_equation_read_by_an_encoder():
    def slope(_, x, u):
        friction = 1.333 * x[1] + 6.063 * np.tanh(x[1] / 0.001)
        return x[1], 28.14 * u - 11.34**2 * np.sin(x[0]) - friction

    u, y, _ = plants.record(plants.make("disk"), 40)
    x, step = np.zeros(2), 2 * np.pi / 2000
    for volts, angle in zip(u.ravel(), y.ravel(), strict=True):
        assert abs(angle - x[0]) < 0.501 * step
        x = solve_ivp(slope, (0, 0.025), x, "Radau", args=(volts,), rtol=1e-8, atol=1e-10).y[:, -1]
    np.testing.assert_allclose(y / step, np.round(y / step), atol=1e-9)


def test_the_disk_plant_resembles_the_real_rig(data_dir):
    u, angle = np.loadtxt(
        data_dir / "unbalanced_disk.csv", delimiter=",", skiprows=1, max_rows=800
    ).T
    error = run(plants.make("disk"), u).ravel() - angle
    assert error[50:].std() < 0.25 * angle.std()


@pytest.mark.parametrize("name", plants.NAMES)
def test_noise_is_seeded_white_and_only_in_the_sensor(name):
    def record(**options):
        return plants.record(plants.make(name, **options), 600)[:2]

    u, clean = record()
    first, again, other = (record(noise=0.1, seed=seed)[1] for seed in (0, 0, 1))
    assert np.array_equal(first, again)
    assert not np.array_equal(first, other)
    error = first - clean
    np.testing.assert_allclose(error.std(axis=0), 0.1, rtol=0.15)
    correlation = np.corrcoef(np.hstack([error[1:], error[:-1], u[1:, :1]]).T)
    assert np.abs(correlation - np.eye(len(correlation))).max() < 0.2


@pytest.mark.parametrize("name", plants.NAMES)
def test_a_load_acts_as_an_input_and_can_start_during_a_run(name):
    loaded, plain = plants.make(name, load=0.25), plants.make(name)
    u = plain.recipe.excitation.rows(30, plain.n_inputs)
    np.testing.assert_array_equal(run(loaded, u), run(plain, u + 0.25))
    loaded.load = -0.5
    np.testing.assert_array_equal(run(loaded, u), run(plain, u - 0.5))


def test_measuring_twice_gives_one_reading():
    plant = plants.make("pendulum", noise=1)
    assert plant.measure() == plant.measure() != plant.state_output()


def test_the_entry_points_are_the_catalogue():
    entries = [e for e in entry_points(group="rtmatch.plants") if e.module.startswith("plants.")]
    assert {e.name: e.load() for e in entries} == {n: type(plants.make(n)) for n in plants.NAMES}


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("pendulm", {}, "choose from"),
        ("pendulum", {"noise": -1}, "0 or more"),
        ("pendulum", {"load": np.inf}, "finite"),
        ("pendulum", {"seed": 1.5}, "whole number"),
        ("pendulum", {"level": 3}, "no parameter 'level'"),
        ("four-tanks", {"noise": [1, 2]}, "one a channel"),
        ("four-tanks", {"level": 99}, "cannot hold"),
    ],
)
def test_a_bad_plant_is_refused(name, options, message):
    with pytest.raises(RtmatchError, match=message):
        plants.make(name, **options)
