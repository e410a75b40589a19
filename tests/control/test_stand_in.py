"""A model in its plant's place, against the true plant and against the free run."""

from dataclasses import replace

import numpy as np
import pytest

import plants
import rtmatch
from rtmatch.control.stand_in import StandIn, at_rest
from rtmatch.model.narx import OutputMap
from rtmatch.model.recording import Recording
from rtmatch.terms.expression import Call, Variable

SAMPLES = 700  # enough for its history to be moved back twice


def outputs(plant, inputs):
    rows = []
    for u in inputs:
        rows.append(plant.measure())
        plant.apply(u)
    return np.array(rows)


@pytest.mark.parametrize("name", ["pendulum", "lpv", "bilinear", "four-tanks"])
def test_an_exact_model_moves_as_its_plant(name):
    plant = plants.make(name)
    u, y, p = plants.record(plant, SAMPLES)
    model = rtmatch.fit(u, y, p=p, **plant.recipe.fit_keywords)
    p, start = np.empty((SAMPLES, 0)) if p is None else p, model.past
    stand_in = StandIn(model, Recording(u, y, p)[:start], p[start:])
    late = int(model.feedthrough)
    np.testing.assert_allclose(
        outputs(stand_in, u[start:]), y[start - late : SAMPLES - late], atol=1e-5
    )


def first_order(feedthrough=False):
    u, y = np.random.default_rng(0).uniform(0, 1, (SAMPLES, 1)), np.zeros((SAMPLES, 1))
    for t in range(1, SAMPLES):
        y[t] = 0.8 * y[t - 1] + 0.4 * u[t - 1] + 0.3 * feedthrough * u[t]
    return u, y, rtmatch.fit(u, y, terms=[], lag=1, feedthrough=feedthrough)


def test_with_feedthrough_an_output_comes_a_sample_after_its_input():
    u, y, model = first_order(feedthrough=True)
    stand_in = StandIn(model, Recording(u, y, u[:, :0])[:5], u[:, :0])
    np.testing.assert_allclose(outputs(stand_in, u[5:]), y[4:-1], atol=1e-9)


def test_behind_an_output_map_it_rests_and_moves_in_the_users_units():
    u, z, model = first_order()
    y, signal, none = np.exp(z), Variable("y", 0), u[:, :0]
    curve = OutputMap((Call("log", (signal,)),), (Call("exp", (signal,)),), model.y_range)
    y_range = type(model.y_range)(y.min(0), y.max(0), y.mean(0), y.std(0))
    model = replace(model, output_map=curve, y_range=y_range)
    stand_in = StandIn(model, Recording(u, y, none)[:5], none)
    np.testing.assert_allclose(outputs(stand_in, u[5:]), y[5:], atol=1e-9)
    assert at_rest(model, none[0], u=np.array([0.5])).y == pytest.approx(np.e)
    assert at_rest(model, none[0], y=np.array([np.e])).u == pytest.approx(0.5)


def test_divergence_is_an_error_or_a_restart():
    u, y, model = first_order()
    with pytest.raises(rtmatch.RtmatchError, match="not finite at sample 1"):
        StandIn(model, Recording(u, y, u[:, :0]), u[:, :0]).apply([np.inf])
    seen = outputs(StandIn.at_mean(model, u[:, :0]), [[1.0], [np.inf], [1.0], [0.0]])
    assert seen[:2].tolist() == seen[2:].tolist()
