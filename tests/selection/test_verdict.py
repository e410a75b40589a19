"""The verdict tells the truth about a model, and names what to do."""

import re
from itertools import accumulate

import numpy as np
import pytest
from scipy.signal import butter, lfilter

import plants
import rtmatch

pytestmark = pytest.mark.filterwarnings("ignore::rtmatch.RtmatchWarning")

U, NOISE = np.random.default_rng(0).normal(size=(2, 2000))


def respond(u, noise=0.01):
    return lfilter([0, 0.5], [1, -0.8], u) + noise * NOISE[: len(u)]


def verdict_of(u, y, terms=("1",), lag=2, **keywords):
    return rtmatch.fit(u, y, terms, lag, **keywords).findings["verdict"]


def advises(verdict, words):
    return any(words in sentence for sentence in verdict["advice"])


def test_held_out_error_foretells_that_on_a_new_recording():
    u, y, _ = plants.record(plants.make("pendulum", noise=0.001), 4000)
    models = [rtmatch.fit(u[:2000], y[:2000], terms, 8) for terms in (["sin(y1)"], ["1"])]
    held_out = models[0].findings["verdict"]["held_out"]
    steps = held_out["horizon"]
    for model, promised in zip(models, (held_out["model"], held_out["linear"]), strict=True):
        errors = [
            model.simulate(u[t : t + steps], u[:t], y[:t]) - y[t : t + steps]
            for t in range(2000, 4000 - steps, 20)
        ]
        assert 0.5 < promised[0] / np.sqrt(np.mean(np.square(errors))) < 2


def test_excited_band():
    u = lfilter(*butter(6, [0.1, 0.2], "bandpass"), U)
    verdict = verdict_of(u, respond(u))
    assert verdict["excited"]["u1"] == pytest.approx([0.05, 0.1], abs=0.018)
    assert advises(verdict, "Fast changes of u1")
    assert advises(verdict, "Slow changes of u1")


@pytest.mark.parametrize(
    ("u", "y", "grade", "words"),
    [
        (U, respond(U, 0), "exact", "Close the loop"),
        (U, NOISE, "poor", "Check that the columns"),
        (U, np.ones(2000), "poor", "Check that the columns"),
        (U[:15], respond(U[:15]), "unchecked", "Record for longer"),
        (U, respond(U + 0.2 * U**2), "fair", "h and h_inverse"),
        (U, respond(U) + U, "poor", "feedthrough"),
        (np.sin(0.3 * np.arange(2000)), np.cos(0.3 * np.arange(2000)), "exact", "richer input"),
    ],
)
def test_grade_and_advice(u, y, grade, words):
    verdict = verdict_of(u, y)
    assert verdict["grade"] == grade
    assert advises(verdict, words)


def test_sensor_noise_is_not_blamed_on_the_model():
    verdict = verdict_of(U, respond(U, 0.6), lag=8)
    assert verdict["grade"] == "fair"
    assert advises(verdict, "sensor noise")


def test_terms_that_do_worse_than_linear_are_named():
    assert advises(verdict_of(U, respond(U) + 5, terms=["sin(5*y1)"], lag=1), "linear model does")


def followed(u, rate):
    return np.array(list(accumulate(u, lambda at, to: np.clip(to, at - rate, at + rate))))


@pytest.mark.parametrize("rate", [0.1, 0.4])
def test_a_rate_limit_is_named_for_its_own_input(rate):
    u = np.column_stack([U[:200].repeat(10), U[200:400].repeat(10)])
    y = respond(u[:, 0] + followed(u[:, 1], rate), 0.02)
    verdict = verdict_of(u, y, lag=3)
    (reason,) = (each for each in verdict["reasons"] if "actuator" in each)
    assert verdict["control"] == "caution"
    assert "of u2 " in reason
    assert float(re.search(r"about (\S+) a sample", reason)[1]) == pytest.approx(rate, rel=0.25)
    assert advises(verdict, "--du-max")


def test_neither_a_linear_actuator_nor_a_respected_limit_is_taken_for_a_rate_limit():
    steps = U[:200].repeat(10)
    gentle = followed(steps, 0.2)
    for u, position in (steps, lfilter([0.3], [1, -0.7], steps)), (gentle, gentle):
        assert verdict_of(u, respond(position, 0.02), lag=3)["control"] == "ready"
