"""The compiled multi-step errors and their slopes, against independent answers."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.signal import lfilter

import rtmatch
from rtmatch.identify.search.samples import Samples
from rtmatch.identify.search.simulator import Simulator
from rtmatch.identify.search.structure import Structure
from rtmatch.identify.search.trials import Trials
from rtmatch.model.recording import Recording
from rtmatch.terms.basis import Basis

TERMS = ["1", "sin(y1)*u2", "y1*y2[-1]", "p1*y2", "tanh(y2 - y2[-1])"]


@pytest.fixture(params=[False, True], ids=["strict", "feedthrough"])
def case(request):
    generator = np.random.default_rng(0)
    u, y, p = (generator.uniform(-1, 1, (300, n)) for n in (2, 2, 1))
    model = rtmatch.fit(u, y, TERMS, 2, p, feedthrough=request.param)
    layout = Structure.plain(model.basis, 2).layout
    values = 0.1 * generator.normal(size=layout.size)
    samples = Samples.gather(
        model.basis, [Recording(u[:170], y[:170], p[:170]), Recording(u[170:], y[170:], p[170:])]
    )
    windows = samples.windows(layout.past, 20, 400)
    model = replace(model, coefficients=layout.coefficients(values))
    return model, (u, y, p), windows, values, Simulator(layout, samples, windows)


pytestmark = pytest.mark.filterwarnings("ignore::rtmatch.RtmatchWarning")


def test_windows_are_free_runs_within_one_recording(case):
    model, (u, y, p), windows, values, simulator = case
    simulator.run(values)
    for start, errors in zip(windows.starts, simulator.errors, strict=True):
        end = min(start + 20, 170 if start < 170 else 300)
        expected = model.simulate(u[start:end], u[:start], y[:start], p[:end]) - y[start:end]
        np.testing.assert_allclose(errors[: end - start], expected, atol=1e-12)
        assert not errors[end - start :].any()


def test_slopes_match_finite_differences(case):
    *_, values, simulator = case

    def errors(at):
        simulator.run(at)
        return simulator.errors[simulator.fold >= 0].ravel()

    steps = 1e-6 * np.eye(len(values))
    expected = np.transpose([errors(values + h) - errors(values - h) for h in steps]) / 2e-6
    simulator.run(values)
    slopes = np.vstack([rows for _, rows in simulator.jacobians(np.ones(2))])
    np.testing.assert_allclose(slopes, expected, atol=1e-7)


def noisy_lag(samples=3000):
    generator = np.random.default_rng(0)
    u = np.repeat(generator.uniform(-1, 1, samples // 20), 20)
    return u, lfilter([0, 0.05], [1, -0.95], u) + 0.05 * generator.normal(size=samples)


def test_refining_removes_the_bias_of_sensor_noise():
    def pole(**keywords):
        return rtmatch.fit(*noisy_lag(), [], 1, **keywords).coefficients[0, 1, 1]

    assert abs(pole() - 0.95) > 0.015
    assert abs(pole(refine=True) - 0.95) < 0.002


def test_a_held_out_fold_does_not_shape_its_fit():
    basis, (u, y) = Basis.parse(1, 1), noisy_lag()
    layout, fits = Structure.plain(basis, 1).layout, []
    for spoilt in (False, True):
        outputs = y.copy()
        outputs[20:200] += spoilt  # inside fold 0, and before any window that reaches fold 1
        samples = Samples.gather(
            basis, [Recording(u[:, None], outputs[:, None], np.empty((3000, 0)))]
        )
        fits.append(Trials(samples, 1, 40, refine=True).attempt(layout))
    clean, spoilt = fits
    np.testing.assert_allclose(spoilt.folds[0], clean.folds[0], atol=1e-3)
    assert np.abs(spoilt.folds[1] - clean.folds[1]).max() > 5e-3
    assert spoilt.held_out > 2 * clean.held_out


def test_too_few_samples_to_refine():
    u, y = noisy_lag()
    with pytest.raises(rtmatch.RtmatchError, match="too few to refine"):
        rtmatch.fit(u[10:30], y[10:30], [], 3, refine=True)
