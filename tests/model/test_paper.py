"""The paper's simulations, worked examples and formulas."""

import numpy as np
import pytest

import rtmatch
from bench import paper


@pytest.mark.parametrize("seed", range(3))
def test_pendulum(seed):
    experiment = paper.pendulum(seed)
    data = experiment.matrices()
    assert (len(experiment.u), data.rank) == (307, 206)
    for solution in (rtmatch.theorem1(data, *experiment.problem), experiment.fast_form()):
        assert solution.feasible
        assert solution.free.shape == (100, 2)
        assert experiment.rrmse(solution.u) <= 1e-11


def test_four_tanks_and_their_cliff():
    experiment = paper.four_tanks(0)

    def error(data):
        return experiment.rrmse(rtmatch.theorem1(data, *experiment.problem).u)

    assert len(experiment.u) == 1410
    assert error(experiment.matrices()) <= 1e-11
    assert error(paper.without_last_terms(experiment.matrices(1404))) <= 1e-11
    assert error(paper.without_last_terms(experiment.matrices(1403))) >= 1e-6


def test_17_samples_give_the_structure_of_the_four_tanks():
    experiment = paper.four_tanks(0)
    structure = rtmatch.fit(experiment.u[:17], experiment.y[:17], experiment.terms, 1).structure
    assert (structure.lag, structure.order, structure.spare_samples) == (1, 4, 6)
    assert experiment.rrmse(experiment.fast_form(17).u) <= 1e-11


@pytest.mark.parametrize(
    ("samples", "sizes"),
    [
        (63, {"inputs": 1, "terms": 3, "order": 2, "length": 10, "t_ini": 2, "term_depth": 2}),
        (25, {"inputs": 1, "terms": 0, "order": 2, "length": 10, "t_ini": 2}),
        (17, {"inputs": 2, "terms": 4, "order": 4, "length": 1, "t_ini": 1}),
        (307, {"inputs": 1, "terms": 1, "order": 2, "length": 100, "t_ini": 2}),
        (1410, {"inputs": 2, "terms": 4, "order": 4, "length": 200, "t_ini": 1}),
    ],
)
def test_data_lengths(samples, sizes):
    assert rtmatch.samples_needed(**sizes) == samples


def test_one_sample_fewer_loses_the_rank():
    assert paper.pendulum(0).matrices(306).rank == 205


def run(law, u, p):
    y = np.zeros(len(u))
    for t in range(2, len(u)):
        y[t] = law(y, u, p, t)
    return y


def linear(y, u, p, t):
    return 0.4 * y[t - 1] - 0.2 * y[t - 2] + u[t] @ [1, 0.3] + 0.2 * u[t - 1, 1] - 0.1 * u[t - 2, 0]


def nonlinear(y, u, p, t):
    return linear(y, u, p, t) - 1.5 * np.sin(y[t - 1]) + 0.3 * y[t - 2] ** 2 * u[t - 1, 1]


def scheduled(y, u, p, t):
    return linear(y, u, p, t) + 0.8 * (p[t - 1, 0] * y[t - 2]) ** 3 * u[t, 0]


def mapped(y, u, p, t):
    return 0.5 * y[t - 1] + 0.3 * (u[t - 1, 0] + u[t - 1, 1] ** 2) + u[t - 2, 1] ** 3


def lpv(y, u, p, t):
    a1, a2 = 0.3 + p[t - 1] @ [0.2, -0.1], p[t - 2] @ [0.1, 0.15]
    b0, b1 = [1, 0.5] + p[t] @ [[0.2, 0], [0.1, -0.3]], p[t - 1] @ [[0.3, 0.1], [0, 0.2]]
    return -a1 * y[t - 1] - a2 * y[t - 2] + b0 @ u[t] + b1 @ u[t - 1]


def affine(y, u, p, t):
    return linear(y, u, p, t) + 0.7


INPUT_MAP = {"h": ["u1 + u2**2", "u2**3"], "h_inverse": ["h1 - cbrt(h2)**2", "cbrt(h2)"]}
# law, terms, scheduling signals, map, and a part of the equation that must be found
EXAMPLES = [
    (linear, [], 0, {}, "- 0.1*u1[-2]"),
    (nonlinear, ["sin(y1[-1])", "y1[-2]**2*u2[-1]"], 0, {}, "- 1.5*sin(y1[-1]) + 0.3*y1[-2]**2*u2"),
    (scheduled, ["(p1[-1]*y1[-2])**3*u1"], 1, {}, "+ 0.8*(p1[-1]*y1[-2])**3*u1"),
    (mapped, [], 0, INPUT_MAP, "y1 = 0.3*h1[-1] + 1*h2[-2] + 0.5*y1[-1]"),
    (lpv, rtmatch.lpv_terms(2, 1, 2), 2, {}, "- 0.15*p2[-2]*y1[-2]"),
    (affine, rtmatch.affine_terms(), 0, {}, "+ 0.7"),
]


@pytest.mark.parametrize(("law", "terms", "n_p", "input_map", "equation"), EXAMPLES)
def test_worked_example(law, terms, n_p, input_map, equation):
    generator = np.random.default_rng(1)
    u, p = generator.uniform(-0.5, 0.5, (330, 2)), generator.uniform(-1, 1, (330, 2))
    y = run(law, u, p)
    recorded = {"u": u[:300], "y": y[:300], "p": p[:300, :n_p] if n_p else None}
    model = rtmatch.fit(**recorded, terms=terms, lag=2, feedthrough=True, **input_map)
    data = rtmatch.hankel_matrices(**recorded, terms=terms, length=10, t_ini=2, **input_map)
    assert equation in str(model)

    problem = (y[320:], u[:320], y[:320], p[:, :n_p] if n_p else None)
    for solution in (model.match(*problem), rtmatch.theorem1(data, *problem)):
        assert solution.feasible
        assert solution.free.shape == (20, 11 if law is mapped else 10)
        realised = run(law, np.vstack([u[:320], solution.u]), p)
        np.testing.assert_allclose(realised, y, atol=1e-11)


def test_the_reference_that_no_input_gives():
    u = np.random.default_rng(0).normal(size=40)
    y = np.zeros(40)
    for t in range(1, 40):
        y[t] = 0.5 * y[t - 1] + u[t - 1]
    match = rtmatch.fit(u, y, [], 1).match([2, 2], u_ini=[0], y_ini=[5])
    assert not match.feasible
    assert match.residual == pytest.approx(0.5)
    np.testing.assert_allclose(match.y[:, 0], [2.5, 2])
    np.testing.assert_allclose(match.u[:, 0], [0.75, 0], atol=1e-9)

    data = rtmatch.hankel_matrices(u, y, length=2, t_ini=1)
    assert not rtmatch.theorem1(data, [2, 2], [0], [5]).feasible
    assert rtmatch.theorem1(data, [2.5, 2], [0], [5]).feasible
