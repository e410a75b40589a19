"""The fast form against the literal theorem and the plant itself, on random plants of the class."""

from dataclasses import dataclass

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import rtmatch

LENGTH = 6
# Bounded functions of past outputs and p, as text and as code, that keep the plants stable.
FACTORS = {
    "sin(2*y1[-1])": lambda y, p: np.sin(2 * y[-1, 0]),
    "cos(3*y1[-1] + y1[-2])": lambda y, p: np.cos(3 * y[-1, 0] + y[-2, 0]),
    "sign(y1[-1] - y1[-2])": lambda y, p: np.sign(y[-1, 0] - y[-2, 0]),
    "p1[-1]*tanh(y1[-1])": lambda y, p: p[-1] * np.tanh(y[-1, 0]),
}


@dataclass
class RandomPlant:
    nu: int
    ny: int
    lag: int
    delay: int
    factors: list[tuple[str, bool]]  # and whether the factor multiplies the first input
    offset: bool
    mapped: bool
    seed: int

    def __post_init__(self):
        generator = np.random.default_rng(self.seed)
        self.a = generator.uniform(-0.7, 0.7, (self.lag, self.ny, self.ny)) / (self.lag * self.ny)
        self.b = generator.uniform(-0.3, 0.3, (self.lag + 1, self.ny, self.nu))
        self.b[: self.delay] = 0
        self.b[self.delay] += np.eye(self.ny, self.nu)
        self.c = generator.uniform(0.1, 0.25, (len(self.factors), self.ny))

    @property
    def keywords(self):
        first = f"{'h' if self.mapped else 'u'}1[-{self.delay}]"
        terms = [f"{text}*{first}" if bilinear else text for text, bilinear in self.factors]
        keywords = {"terms": terms + ["1"] * self.offset}
        if self.mapped:
            keywords |= rtmatch.hammerstein_map([f"sinh(u{i + 1})" for i in range(self.nu)])
        return keywords

    def respond(self, u, p):
        h, y = np.sinh(u) if self.mapped else u, np.zeros((len(u), self.ny))
        for t in range(3, len(u)):
            y[t] = sum(a @ y[t - 1 - k] for k, a in enumerate(self.a)) + 0.3 * self.offset
            y[t] += sum(b @ h[t - k] for k, b in enumerate(self.b))
            for (text, bilinear), c in zip(self.factors, self.c, strict=True):
                y[t] += c * FACTORS[text](y[:t], p[:t]) * (h[t - self.delay, 0] if bilinear else 1)
        return y


random_plants = st.builds(
    RandomPlant,
    nu=st.integers(1, 3),
    ny=st.integers(1, 3),
    lag=st.integers(1, 3),
    delay=st.integers(0, 1),
    factors=st.lists(st.tuples(st.sampled_from(list(FACTORS)), st.booleans()), max_size=3),
    offset=st.booleans(),
    mapped=st.booleans(),
    seed=st.integers(0, 10_000),
)


@pytest.mark.filterwarnings("ignore:.*unit circle")
@settings(max_examples=60)
@given(random_plants)
def test_the_fast_form_is_the_literal_one(plant):
    generator = np.random.default_rng(plant.seed + 1)
    u, p = generator.uniform(-1, 1, (260, plant.nu)), generator.uniform(-1, 1, 260)
    y = plant.respond(u, p)
    recorded = {"u": u[3:240], "y": y[3:240], "p": p[3:240]} | plant.keywords
    model = rtmatch.fit(**recorded, lag=plant.lag, feedthrough=plant.delay == 0)
    data = rtmatch.hankel_matrices(**recorded, length=LENGTH, t_ini=plant.lag)
    assert model.exact

    problem = (y[-LENGTH:], u[:-LENGTH], y[:-LENGTH], p)
    fast, literal = model.match(*problem), rtmatch.theorem1(data, *problem)
    assert fast.feasible and literal.feasible
    np.testing.assert_allclose(fast.free @ fast.free.T, literal.free @ literal.free.T, atol=1e-6)

    # The fast form picks the least h(u): the literal one without its free part.
    fast_h, literal_h = (model.basis.map_inputs(s.u).ravel() for s in (fast, literal))
    least = literal_h - literal.free @ (literal.free.T @ literal_h)
    np.testing.assert_allclose(fast_h, least, atol=1e-8)
    realised = plant.respond(np.vstack([u[:-LENGTH], fast.u]), p)
    np.testing.assert_allclose(realised, y, atol=1e-10)
