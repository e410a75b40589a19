"""Wild readings, wrapping angles and masked values, before a fit."""

import math

import numpy as np
import pytest
from scipy.signal import lfilter

from rtmatch import RtmatchError, RtmatchWarning, fit
from rtmatch.identify.cleaning import clean, full_turn
from rtmatch.logs.wild import wild_readings
from rtmatch.model.recording import as_recordings

pytestmark = pytest.mark.filterwarnings("error")
N = 1000


def levels(rng, hold=20):
    return np.repeat(rng.uniform(-1, 1, N // hold), hold)


def lagged(u, pole=0.9):
    return lfilter([0, 1 - pole], [1, -pole], u)


def pulses(rng):
    return rng.normal(size=N) * (np.arange(N) % 97 == 50)


def cleaned(u, y, angles="auto"):
    return clean(as_recordings(u, y, bridge=True), ["y1"], angles)


ORDINARY = {
    "exact": lambda rng: (u := levels(rng), lagged(u)),
    "exact, white": lambda rng: (u := rng.normal(size=N), lagged(u, 0.1)),
    "exact, fifth power": lambda rng: (u := rng.normal(size=N), lagged(u**5, 0)),
    "exact, exponential": lambda rng: (u := rng.normal(size=N), lagged(np.exp(2 * u), 0.2)),
    "steps": lambda rng: (u := levels(rng, 100), lagged(u, 0) + 1e-3 * rng.normal(size=N)),
    "short steps": lambda rng: (
        u := np.repeat(rng.normal(size=N), rng.geometric(0.05, N))[:N],
        lagged(u, 0),
    ),
    "pulses": lambda rng: (u := pulses(rng), np.roll(u, 30) ** 2),
    "one pulse": lambda rng: (u := 1.0 * (np.arange(N) == 500), np.roll(u, 2) + lagged(u) / 50),
    "a spike for each step": lambda rng: (u := levels(rng, 50), lfilter([0, 1, -1], [1, -0.05], u)),
    "resonance": lambda rng: (u := levels(rng, 200), lfilter([0, 1], [1, 1.2, 0.6], u)),
    "kicked resonance": lambda rng: (levels(rng), lfilter([1], [1, 0.6], pulses(rng))),
    "quantised": lambda rng: (
        u := levels(rng, 200),
        np.round(3 * lagged(u) + 0.1 * rng.normal(size=N)),
    ),
    "relay": lambda rng: (u := 1.0 * (levels(rng) > 0), 255 * lagged(u, 0)),
    "gaussian": lambda rng: (u := levels(rng), lagged(u) + 0.3 * rng.normal(size=N)),
    "laplace": lambda rng: (u := levels(rng), lagged(u) + 0.2 * rng.laplace(size=N)),
    "student": lambda rng: (u := levels(rng), lagged(u) + 0.1 * rng.standard_t(3, N)),
    "noise that grows": lambda rng: (u := levels(rng), lagged(u) ** 3 * rng.normal(size=N)),
    "uniform within a turn": lambda rng: (u := rng.uniform(-np.pi, np.pi, N), np.roll(u, 1)),
}


@pytest.mark.parametrize("make", ORDINARY.values(), ids=ORDINARY)
def test_ordinary_data_are_left_alone(make):
    for seed in range(10):
        u, y = make(np.random.default_rng(seed))
        (recording,), turns = cleaned(u, y)
        assert (recording.missing, turns) == (None, ())
        assert np.array_equal(recording.y[:, 0], y)


@pytest.mark.parametrize("noise", [0, 0.02, 0.2])
@pytest.mark.parametrize("wrong", [-127, 0, 85, 65535])
@pytest.mark.parametrize(
    "rows", [[70], [0, 500, N - 1], [300, 301, 302], [40, 43, 600], range(5, N, 23)]
)
def test_wild_readings_are_found(rows, wrong, noise):
    rng = np.random.default_rng(1)
    y = 40 + 15 * lagged(levels(rng)) + noise * rng.normal(size=N)
    y[list(rows)] = wrong
    assert np.flatnonzero(wild_readings(y)).tolist() == list(rows)


def test_a_fit_names_wild_readings_and_is_not_misled():
    rng = np.random.default_rng(2)
    u = levels(rng)
    y = lagged(u) + 1e-3 * rng.normal(size=N)
    y[[70, 171]] = -127
    with pytest.warns(RtmatchWarning) as caught:
        model = fit(u, y, terms=[], lag=1)
    assert "of y1: -127 at row 70, -127 at row 171;" in str(caught[0].message)
    assert model.simulate(np.ones(200), [0], [0])[-1] == pytest.approx(1, abs=0.02)


def test_every_row_of_a_long_recording_is_looked_at():
    u = np.resize(levels(np.random.default_rng(7)), 40_000)
    y, rows = lagged(u), [13_333, 13_334, 26_668, 39_990]
    y[rows] = 99
    with pytest.warns(RtmatchWarning, match="left out 4 wild"):
        assert np.flatnonzero(cleaned(u, y)[0][0].missing).tolist() == rows


def shaft(seed, turn, laps=3.0):
    rng = np.random.default_rng(seed)
    u = levels(rng)
    angle = np.cumsum(lagged(u))
    return u, laps * turn * (angle - angle.mean()) / np.ptp(angle) + 1e-4 * turn * rng.normal(
        size=N
    )


@pytest.mark.parametrize("turn", [360, math.tau, 1024, 2000, 4000, 4096, 65536])
@pytest.mark.parametrize(("start", "laps"), [(0, 3), (-0.5, 3), (0, 0.05), (0, 30)])
def test_a_wrapping_angle_is_named_and_unwrapped(turn, start, laps):
    u, angle = shaft(3, turn, laps)
    angle = np.round(angle, 4 if turn < 1000 else 0)
    with pytest.warns(RtmatchWarning, match="y1 wraps round"):
        (recording,), turns = cleaned(u, (angle - start * turn) % turn + start * turn)
    assert turns == (turn,)
    assert np.ptp(recording.y[:, 0] - angle) < 1e-6


def test_a_wild_angle_adds_no_lap():
    u, angle = shaft(4, 360)
    read = angle % 360
    read[[200, 700]] = (read[200] + 180) % 360, 9999
    with pytest.warns(RtmatchWarning) as caught:
        (recording,), _ = cleaned(u, read)
    assert "row 200" in str(caught[1].message) and "9999 at row 700" in str(caught[1].message)
    assert np.ptp(recording.y[:, 0] - angle) < 2


def test_a_sawtooth_of_another_height_is_no_angle():
    assert full_turn(as_recordings(np.ones(N), np.arange(N) * 0.7 % 300), 0) == 0


def test_marked_angles():
    u, angle = shaft(5, 360)
    assert cleaned(u, angle % 360, ["y1"])[1] == (360,)
    assert cleaned(u, angle % 360, None)[1] == ()
    (recording,), turns = cleaned(u, angle, {"y1": "deg"})
    assert turns == (360,) and np.array_equal(recording.y[:, 0], angle)
    for angles, cause in [("y1", "never wraps"), ("x", "no output"), ({"y1": -1}, "turn of -1")]:
        with pytest.raises(RtmatchError, match=cause):
            cleaned(u, angle, angles)


def test_the_model_remembers_its_angles():
    u = levels(np.random.default_rng(6))
    angle = np.cumsum(lagged(10 * u))
    assert fit(u, angle % 360, terms=[], lag=2, angles="y1").angles == (360,)


def test_masked_values_are_missing_whatever_lies_under_the_mask():
    u, y = np.ma.array(np.arange(100.0)), np.ma.array(2 * np.arange(100.0))
    y[[0, 20]], y[40:60], u[80] = 1e9, np.nan, np.inf
    y[[0, 20]] = y[40:60] = u[80] = np.ma.masked
    parts = as_recordings(u, y, bridge=True)
    assert [(part.origin[1], len(part)) for part in parts] == [(1, 39), (60, 20), (81, 19)]
    assert all(np.array_equal(part.y, 2 * part.u) for part in parts)
    assert np.flatnonzero(parts[0].missing).tolist() == [19]
    assert list(map(len, as_recordings(u, list(y)))) == [19, 19, 20, 19]
    with pytest.raises(RtmatchError, match="masked"):
        as_recordings(u, np.ma.masked_all(100), bridge=True)
