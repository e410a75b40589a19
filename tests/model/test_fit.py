"""`rtmatch.fit` with the terms and the lag given."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
from scipy.linalg import null_space
from scipy.signal import lfilter

import plants
import rtmatch
from rtmatch.identify.hankel.laws import fit_laws
from rtmatch.model.recording import as_recordings
from rtmatch.terms.basis import Basis

pytestmark = pytest.mark.filterwarnings("error::rtmatch.RtmatchWarning")

U = np.random.default_rng(0).normal(size=500)
SYSTEM = ([0, 1, 0.5], [1, -0.9, 0.3])
Y = lfilter(*SYSTEM, U)
TANK_TERMS = [f"sqrt(y{i})" for i in (1, 2, 3, 4)]


def recorded(name, samples=500, seed=0, **options):
    return plants.record(plants.make(name, seed=seed, **options), samples, seed)


def rank_of(model):
    return model.findings["rank"]


@pytest.mark.parametrize("extra_lag", [0, 6])
@pytest.mark.parametrize("name", ["paper-pendulum", "pendulum", "four-tanks", "lpv", "bilinear"])
def test_exact_data_give_machine_precision(name, extra_lag):
    keywords = plants.make(name).recipe.fit_keywords
    u, y, p = recorded(name)
    model = rtmatch.fit(u, y, p=p, **keywords | {"lag": keywords["lag"] + extra_lag})
    assert model.exact and rank_of(model)["condition"] == "satisfied"
    assert model.structure.lag == keywords["lag"]
    u, y, p = recorded(name, 200, seed=1)
    np.testing.assert_allclose(model.simulate(u[2:], u[:2], y[:2], p), y[2:], atol=1e-11)


@pytest.mark.parametrize("noise", [0.0, 0.01])
def test_units_do_not_matter(noise):
    u, y, _ = recorded("four-tanks", noise=noise)
    u_units, y_units = np.array([1e6, 1e-3]), np.array([1e-6, 1, 1e6, 1e3])
    plain = rtmatch.fit(u, y, TANK_TERMS, 2).simulate(u[2:], u[:2], y[:2])
    u, y = u * u_units, y * y_units
    scaled = rtmatch.fit(u, y, TANK_TERMS, 2).simulate(u[2:], u[:2], y[:2])
    np.testing.assert_allclose(scaled / y_units, plain, rtol=1e-8)


def test_a_large_offset_keeps_the_laws_exact():
    model = rtmatch.fit(U + 1e3, Y + 1e6, ["1"], 2)
    assert model.exact
    np.testing.assert_allclose(model.coefficients[0, 1:, :2], [[1, 0.9], [0.5, -0.3]], atol=1e-8)


def test_an_unstable_plant_recorded_in_open_loop():
    model = rtmatch.fit(U[:80], lfilter([0, 1], [1, -1.3], U[:80]), [], 1)
    np.testing.assert_allclose(model.coefficients[0, 1], [1, 1.3], rtol=1e-11)


def test_recordings_too_short_alone_serve_together():
    runs = [recorded("pendulum", 5, seed, angle=0.5 * seed) for seed in range(6)]
    inputs, outputs = [run[0] for run in runs], [run[1] for run in runs]
    with pytest.raises(rtmatch.RtmatchError, match="too little data"):
        rtmatch.fit(inputs[1], outputs[1], ["sin(y1)"], 2)
    together = rtmatch.fit(inputs, outputs, ["sin(y1)"], 2)
    whole = rtmatch.fit(*recorded("pendulum")[:2], ["sin(y1)"], 2)
    np.testing.assert_allclose(together.coefficients, whole.coefficients, atol=1e-9)


def test_blocks_give_the_least_squares_answer():
    generator = np.random.default_rng(1)
    u = generator.normal(size=10_000)
    y = lfilter(*SYSTEM, u) + 0.05 * generator.normal(size=len(u))
    regressors = np.column_stack([u[1:-1], y[1:-1], u[:-2], y[:-2]])
    expected = np.linalg.lstsq(regressors, y[2:])[0]
    laws = fit_laws(Basis.parse(1, 1, 0), as_recordings(u, y, None), 2)
    np.testing.assert_allclose(laws.coefficients[0, 1:].ravel(), expected, atol=1e-10)


def test_working_memory_does_not_grow_with_the_recording():
    def peak(samples):
        u = np.resize(U, samples)
        y = lfilter(*SYSTEM, u)
        tracemalloc.start()
        rtmatch.fit(u, y, ["sin(y1)"], 3)
        used = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return used

    assert peak(800_000) < 1.1 * peak(200_000)


def test_shifted_terms_are_one_channel():
    model = rtmatch.fit(*recorded("pendulum")[:2], ["sin(y1[-2])", "sin(y1)", "y1[-1]"], 2)
    assert model.terms == ["sin(y1)"]


def test_the_structure_is_the_left_null_space():
    u, y, _ = recorded("pendulum")
    structure = rtmatch.fit(u, y, ["y1**2", "sin(y1)", "u1*y1"], 4).structure
    assert (structure.terms, structure.unused_terms) == (("sin(y1)",), ("y1**2", "u1*y1"))
    assert (structure.lag, structure.order, structure.spare_samples) == (2, 2, 4)

    w = np.hstack([u, y, y**2, np.sin(y), u * y])
    (law,) = null_space(np.hstack([w[:-2], w[1:-1], w[2:]])).T
    np.testing.assert_allclose(structure.laws[0], law / law[11], atol=1e-9)


@pytest.mark.parametrize(
    ("terms", "lag", "doubt"),
    [
        (["sin(y1)"], 1, "the lag is too short: y1 has an exact law at lag 2"),
        ([], 2, "a term is missing"),
    ],
)
def test_a_short_lag_or_a_missing_term_is_diagnosed(terms, lag, doubt):
    with pytest.warns(rtmatch.RtmatchWarning, match=doubt):
        model = rtmatch.fit(*recorded("pendulum")[:2], terms, lag)
    assert not model.exact
    assert "the lag is too short or a term is missing" in rank_of(model)["message"]


def test_barely_enough_data_are_diagnosed():
    u, y, _ = recorded("pendulum")
    assert rank_of(rtmatch.fit(u[50:59], y[50:59], "sin(y1)", 2))["condition"] == "too little data"


def test_a_single_sine_is_too_little_excitation():
    u = np.sin(0.3 * np.arange(500))
    with pytest.warns(rtmatch.RtmatchWarning, match="too little excitation: the movement of u1"):
        rtmatch.fit(u, lfilter(*SYSTEM, u), [], 2)


def test_feedback_without_dither_is_too_little_excitation():
    y = lfilter([1], [1, -0.5], U)
    with pytest.warns(rtmatch.RtmatchWarning, match="as under feedback"):
        rtmatch.fit(-0.4 * y, y, [], 1)


def test_a_missing_constant_is_pointed_out():
    with pytest.warns(rtmatch.RtmatchWarning, match='add the term "1"'):
        rtmatch.fit(U, Y + 50, [], 2)


def test_column_names_serve_in_terms():
    u, y, _ = recorded("pendulum")
    frame = pd.DataFrame({"volts": u[:, 0], "angle": y[:, 0]})
    assert "*sin(angle[-2])" in str(rtmatch.fit(frame[["volts"]], frame["angle"], "sin(angle)", 2))


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"y": Y[:-1]}, "u has 500 samples and y has 499"),
        ({"u": U[None]}, "transposed"),
        ({"u": U.reshape(50, 5, 2)}, "u has shape"),
        ({"u": [], "y": []}, "u is empty"),
        ({"y": np.r_[Y[:-1], np.nan]}, "y is not finite: row 499"),
        ({"u": U * 1j}, "real numbers"),
        ({"u": np.ones(500)}, "input u1 never moves"),
        ({"p": U[:9]}, "p has 9"),
        ({"u": [U, U]}, "u holds 2 recording"),
        ({"terms": ["sin(y2)"]}, "unknown name 'y2'"),
        ({"terms": ["u1**2"]}, "not affine"),
        ({"terms": ["sqrt(y1)"]}, r"'sqrt\(y1\)' is not finite"),
        ({"lag": 0}, "lag is 0"),
        ({"lag": 2.5}, "lag is 2.5"),
        ({"u": U[:4], "y": Y[:4]}, "too little data"),
        ({"h": ["u1**3"]}, "give both"),
        ({"h": ["u1**3"], "h_inverse": ["h1/3"]}, "h_inverse does not invert h"),
        ({"sample_time": -1}, "sample_time is -1"),
    ],
)
def test_bad_arguments_are_named(arguments, cause):
    with pytest.raises(rtmatch.RtmatchError, match=cause):
        rtmatch.fit(**{"u": U, "y": Y, "terms": [], "lag": 2} | arguments)
