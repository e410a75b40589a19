"""On noiseless data the search finds the true terms, and no others."""

import numpy as np
import pytest
from scipy.signal import lfilter

import plants
import rtmatch

EXACT_PLANTS = [name for name in plants.NAMES if name != "disk"]  # the disk has an encoder


def fit_plant(name, seed=0, digits=None, **keywords):
    plant = plants.make(name)
    u, y, p = plants.record(plant, plant.recipe.samples, seed)
    if digits:
        u, y = (np.vectorize(lambda x: float(f"{x:.{digits}g}"))(each) for each in (u, y))
    recipe = plant.recipe
    return recipe, rtmatch.fit(u, y, p=p, h=recipe.h, h_inverse=recipe.h_inverse, **keywords)


def run(law, samples=600):
    u, y = np.random.default_rng(0).uniform(-1, 1, samples), np.zeros(samples)
    for t in range(40, samples):
        y[t] = law(u[t::-1], y[t::-1])
    return u[40:], y[40:]


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("name", EXACT_PLANTS)
def test_true_terms_and_lag(name, seed):
    recipe, model = fit_plant(name, seed)
    assert sorted(model.terms) == sorted(recipe.terms)
    assert model.lag == recipe.lag
    assert model.exact


@pytest.mark.parametrize("name", EXACT_PLANTS)
def test_each_choice_alone(name):
    recipe = plants.make(name).recipe
    _, model = fit_plant(name, lag=recipe.lag + 1)
    assert (sorted(model.terms), model.lag) == (sorted(recipe.terms), recipe.lag + 1)
    _, model = fit_plant(name, terms=recipe.terms)
    assert (model.terms, model.lag) == (list(recipe.terms), recipe.lag)


@pytest.mark.parametrize("name", ["pendulum", "paper-pendulum", "four-tanks", "lpv"])
def test_a_file_with_six_digits(name):
    recipe, model = fit_plant(name, digits=6)
    assert (sorted(model.terms), model.lag) == (sorted(recipe.terms), recipe.lag)


@pytest.mark.parametrize(
    ("law", "terms", "lag"),
    [
        (lambda u, y: 1.2 * y[1] - 0.5 * y[2] + u[1], [], 2),
        (lambda u, y: 0.5 * y[1] + u[1] + 3, ["1"], 1),
        (lambda u, y: 0.4 * y[1] + 0.3 * y[5] + u[2], [], 5),
        (lambda u, y: 0.8 * y[1] - 0.2 * y[1] ** 3 + 0.3 * u[31], ["y1**3"], 31),
        (lambda u, y: 0.8 * y[1] + (0.3 - 0.1 * y[1]) * u[9], ["y1*u1[-8]"], 9),
        (lambda u, y: 0.5 * y[1] - 0.2 * y[1] * y[2] + 0.4 * u[1], ["y1*y1[-1]"], 1),
        (lambda u, y: 0.5 * y[1] - 0.1 * np.sign(y[1] - y[2]) + u[1], ["sign(y1 - y1[-1])"], 1),
        (lambda u, y: 0.1 * y[1] ** 2 - 0.2 * y[2] ** 3 + 0.5 * u[1], ["y1**2", "y1**3"], 2),
    ],
)
def test_other_laws(law, terms, lag):
    model = rtmatch.fit(*run(law))
    assert (sorted(model.terms), model.lag, model.exact) == (terms, lag, True)


def test_feedthrough():
    u, y = run(lambda u, y: 0.5 * y[1] + (1 + 0.3 * y[1]) * u[0])
    model = rtmatch.fit(u, y, feedthrough=True)
    assert model.terms == ["y1[-1]*u1"]
    assert model.findings["verdict"]["held_out"]["model"][0] < 1e-10


def test_only_the_candidate_that_is_needed_is_taken():
    u, y = run(lambda u, y: 0.5 * y[1] + u[1] + 1 / (2 + y[2] ** 2))
    model = rtmatch.fit(u, y, candidates=["exp(y1)*u1", "1/(2 + y1**2)"])
    assert model.terms == ["1/(2 + y1**2)"]


def test_a_dozen_samples_of_a_linear_plant():
    u = np.random.default_rng(0).normal(size=12)
    model = rtmatch.fit(u, lfilter([0, 1], [1, -1.2, 0.5], u))
    np.testing.assert_allclose(model.coefficients[0, 1:, 1], [1.2, -0.5])
