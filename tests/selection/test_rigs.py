"""The defaults on simulated rigs: the model predicts a new recording, and controls the rig."""

import numpy as np
import pytest

import rtmatch
from tests.selection.rigs import RIGS, Running

# Rig; samples of the free run; the errors allowed there and in the loop, as shares of the output's
# deviation; and the period of the reference.
CASES = [
    ("duffing", 1000, 0.03, 0.04, 150),
    ("van-der-pol", 1000, 0.01, 0.03, 150),
    ("wiener-hammerstein", 1000, 0.08, 0.06, 150),
    ("linear", 1000, 0.01, 0.07, 150),
    ("dead-time", 1000, 0.01, 0.1, 150),
    ("column", 1000, 0.01, 0.03, 150),
    ("heaters", 300, 0.04, 0.08, 250),
    ("fast-sampled", 3000, 0.03, 0.02, 750),
    ("servo", 500, 0.05, 0.02, 300),
    ("swing", 200, 0.01, 0.02, 150),
    ("upright", 15, 0.02, 0.02, 150),
]
LINEAR = {"linear", "dead-time", "column"}
DELAYS = {"dead-time": [27], "column": [3, 8]}


@pytest.mark.parametrize(("name", "run", "predicted", "controlled", "period"), CASES)
def test_defaults_serve(name, run, predicted, controlled, period):
    rig = RIGS[name]
    u, y, _ = rig.record(seed=3)
    model, deviation = rtmatch.fit(u, y), y.std(axis=0)
    verdict = model.findings["verdict"]
    assert np.prod(verdict["held_out"]["model"]) <= np.prod(verdict["held_out"]["linear"])
    if name in LINEAR:
        assert set(model.terms) <= {"1"}
    if name in DELAYS:
        assert list(verdict["delays"].values()) == DELAYS[name]

    u_new, y_new, _ = rig.record(seed=100, noisy=False, samples=60 + run)
    errors = model.simulate(u_new[60:], u_new[:60], y_new[:60]) - y_new[60:]
    assert (np.sqrt(np.mean(errors**2, axis=0)) < predicted * deviation).all()

    # The pendulum's recording goes over the top, where its motor cannot hold it.
    centre, size = (0.0, 0.6) if name == "swing" else (y.mean(axis=0), 0.4 * deviation)
    reference = centre + size * np.sin(2 * np.pi * np.arange(2 * period) / period)[:, None]
    controller = rtmatch.Controller(model, u_min=u.min(axis=0), u_max=u.max(axis=0))
    loop = rtmatch.closed_loop(controller, Running(rig, seed=5), reference)
    errors = (loop.y - reference)[period // 2 :]
    assert (np.sqrt(np.mean(errors**2, axis=0)) < controlled * deviation).all()
