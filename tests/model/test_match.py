"""`model.match`, checked on the plants themselves and against dense least squares."""

import numpy as np
import pytest
from scipy.linalg import toeplitz
from scipy.signal import lfilter

import plants
import rtmatch
from bench.paper import respond

NOISE = np.random.default_rng(0).normal(size=(400, 2))
REST = ([0, 0], [0, 0])


def fitted(name):
    plant = plants.make(name)
    u, y, p = plants.record(plant, 400)
    return rtmatch.fit(u, y, p=p, **plant.recipe.fit_keywords)


def linear_model(numerator, denominator):
    return rtmatch.fit(NOISE[:, 0], lfilter(numerator, denominator, NOISE[:, 0]), [], 2)


def response_matrix(numerator, denominator, length):
    impulse = lfilter(numerator, denominator, np.eye(length)[0])
    return toeplitz(impulse, np.zeros(length))


@pytest.fixture(scope="module")
def pendulum():
    return fitted("pendulum")


def test_a_reference_far_longer_than_the_recording(pendulum):
    reference = np.r_[0, 1.5 * np.sin(0.02 * np.arange(20_000))]
    match = pendulum.match(reference, *REST)
    assert match.feasible and match.residual < 1e-9
    np.testing.assert_allclose(respond("pendulum", match.u, {})[:, 0], reference, atol=1e-10)
    np.testing.assert_allclose(match.free[-2:], np.eye(2), atol=1e-9)


def test_a_jump_is_met_from_the_first_reachable_sample(pendulum):
    match = pendulum.match(np.ones(30), *REST)
    assert not match.feasible
    assert match.residual == pytest.approx(np.sqrt(2))
    np.testing.assert_allclose(respond("pendulum", match.u, {})[2:], 1, atol=1e-9)


@pytest.mark.parametrize("first", [np.pi - 0.1, None])
def test_an_unstable_reference_is_matched_with_a_warning(pendulum, first):
    angle = np.pi - 0.1
    holding = 0.07 * 9.8 * 0.042 / 2.2e-4 * np.sin(angle) * 0.5971 / 15.3145
    reference = np.r_[first or 3.0, np.full(999, angle) + 1e-3 * np.r_[0, np.sin(np.arange(998))]]
    with pytest.warns(rtmatch.RtmatchWarning, match="unstable along the reference"):
        match = pendulum.match(reference, [holding] * 2, [angle] * 2)
    assert match.feasible == (first is not None)
    assert match.residual == pytest.approx(abs(reference[0] - angle), abs=1e-9)
    assert match.u.mean() == pytest.approx(holding, rel=0.05)


@pytest.mark.parametrize("prefer", ["least", "smoothest"])
def test_the_preferred_input_of_a_plant_with_two_inputs(prefer):
    numerators, denominator, length = ([0, 1], [0, 0, 0.5]), [1, -0.8], 25
    y = sum(lfilter(b, denominator, u) for b, u in zip(numerators, NOISE.T, strict=True))
    reference = np.r_[0, np.sin(np.arange(length - 1))]
    match = rtmatch.fit(NOISE, y, [], 2).match(reference, np.zeros((2, 2)), [0, 0], prefer=prefer)

    plant = np.stack([response_matrix(b, denominator, length) for b in numerators], axis=2)
    plant = plant.reshape(length, -1)
    summing = np.kron(np.tri(length) if prefer == "smoothest" else np.eye(length), np.eye(2))
    expected = summing @ np.linalg.pinv(plant @ summing, rtol=1e-10) @ reference
    np.testing.assert_allclose(match.u.ravel(), expected, atol=1e-8)
    assert match.free.shape == (2 * length, length + 1)
    np.testing.assert_allclose(match.free.T @ match.free, np.eye(length + 1), atol=1e-12)
    np.testing.assert_allclose(plant @ match.free, 0, atol=1e-9)


def test_more_outputs_than_inputs_get_the_least_squares_input():
    systems, length = (([0, 1], [1, -0.5]), ([0, 20], [1, 0.3])), 15
    y = np.column_stack([lfilter(*system, NOISE[:, 0]) for system in systems])
    reference = NOISE[:length]
    match = rtmatch.fit(NOISE[:, 0], y, [], 1).match(reference, [0], [0, 0])

    plant = np.stack([response_matrix(*system, length) for system in systems], axis=1)
    plant = plant.reshape(-1, length)
    expected = np.linalg.lstsq(plant, reference.ravel())[0]
    assert not match.feasible
    np.testing.assert_allclose(match.u[:, 0], expected, atol=1e-7)
    assert match.residual == pytest.approx(np.linalg.norm(plant @ expected - reference.ravel()))


@pytest.mark.filterwarnings("ignore:.*unit circle")
def test_a_zero_outside_the_unit_circle_does_not_amplify_rounding():
    system = ([0, 1, -2], [1, -0.9, 0.3])
    reference = lfilter(*system, NOISE[:, 1])
    match = linear_model(*system).match(reference, *REST)
    assert match.feasible
    np.testing.assert_allclose(match.u[:-40, 0], NOISE[:-40, 1], atol=1e-9)


@pytest.mark.parametrize("zero", [-0.97, -1.0, 1.0, 1.5])
def test_a_zero_near_or_outside_the_unit_circle_is_warned_of(zero):
    with pytest.warns(rtmatch.RtmatchWarning, match=f"zero of magnitude {abs(zero):g},"):
        linear_model([0, 1, -zero], [1, -0.9, 0.3]).match([0, 1, 1], *REST)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("zero", [0.0, -0.8, 0.98])
def test_a_harmless_zero_is_not(zero):
    assert linear_model([0, 1, -zero], [1, -0.9, 0.3]).match([0, 1, 1], *REST).feasible


def test_a_reference_outside_a_terms_domain_is_infeasible():
    plant = plants.make("four-tanks")
    start = plant.measure()
    match = fitted("four-tanks").match(-np.ones((8, 4)), plant.initial_input, start)
    assert not match.feasible
    assert np.isfinite(match.u).all()
    assert match.residual < np.linalg.norm(np.tile(start, (8, 1)) + 1)


def test_a_map_that_reads_past_inputs():
    def plant(u):
        return lfilter([0, 1], [1, -0.7], u * (2 + np.sin(np.r_[0, u[:-1]])))

    input_map = rtmatch.hammerstein_map("u1*(2 + sin(u1[-1]))")
    recorded = {"u": NOISE[:, 0], "y": plant(NOISE[:, 0]), "terms": []} | input_map
    u, y = NOISE[:20, 1], plant(NOISE[:20, 1])
    problem = (y[8:], u[:8], y[:8])
    data = rtmatch.hankel_matrices(**recorded, length=12, t_ini=1)
    for solution in (
        rtmatch.fit(**recorded, lag=1).match(*problem),
        rtmatch.theorem1(data, *problem),
    ):
        np.testing.assert_allclose(solution.u[:-1, 0], u[8:-1], atol=1e-10)


def test_a_dead_zone_needs_only_a_right_inverse():
    def plant(u):
        return lfilter([0, 1], [1, -0.7], u - np.clip(u, -0.3, 0.3))

    dead_zone = {"h": "u1 - clip(u1, -0.3, 0.3)", "h_inverse": "h1 + 0.3*sign(h1)"}
    model = rtmatch.fit(NOISE[:, 0], plant(NOISE[:, 0]), [], 1, **dead_zone)
    reference = np.sin(0.3 * np.arange(30))
    np.testing.assert_allclose(plant(model.match(reference, 0, 0).u[:, 0]), reference, atol=1e-12)


def test_a_reference_beyond_a_saturating_map_is_infeasible():
    y = lfilter([0, 1], [1, -0.5], np.tanh(NOISE[:, 0]))
    model = rtmatch.fit(NOISE[:, 0], y, [], 1, **rtmatch.hammerstein_map("tanh(u1)"))
    match = model.match([0, 5, 5, 5], 0, 0)
    assert not match.feasible and np.isfinite(match.u).all()
    np.testing.assert_allclose(match.y[:, 0], [0, 1, 1.5, 1.75], atol=1e-3)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"y_ref": np.zeros((5, 2))}, r"y_ref has shape \(5, 2\)"),
        ({"y_ref": []}, "y_ref is empty"),
        ({"y_ref": [0, np.nan]}, "y_ref is not finite: row 1"),
        ({"u_ini": [0]}, "u_ini has 1 rows"),
        ({"y_ini": [np.inf, 0]}, "y_ini is not finite"),
        ({"p": np.zeros(7)}, "no scheduling signal"),
        ({"prefer": "best"}, "prefer is 'best'"),
    ],
)
def test_bad_arguments_are_named(pendulum, arguments, cause):
    with pytest.raises(rtmatch.RtmatchError, match=cause):
        pendulum.match(**{"y_ref": np.zeros(5), "u_ini": [0, 0], "y_ini": [0, 0]} | arguments)


def test_the_literal_theorem_names_bad_arguments():
    u, y = NOISE[:, 0], 5 + lfilter([0, 0.1], [1, -0.5], NOISE[:, 0])
    data = rtmatch.hankel_matrices(u, y, ["sqrt(y1)"], length=3, t_ini=1)
    with pytest.raises(rtmatch.RtmatchError, match="y_ref has 4 rows"):
        rtmatch.theorem1(data, np.ones(4), 0, 5)
    with pytest.raises(rtmatch.RtmatchError, match="not finite on the initial rows or the ref"):
        rtmatch.theorem1(data, [5, -1, 5], 0, 5)
    with pytest.raises(rtmatch.RtmatchError, match="too little data"):
        rtmatch.hankel_matrices(u, y, length=400, t_ini=1)
