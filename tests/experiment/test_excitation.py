import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rtmatch import RtmatchError
from rtmatch.experiment.excitation import SHAPES, Excitation


@given(
    shape=st.sampled_from(list(SHAPES)),
    ends=st.lists(st.floats(-1e300, 1e300), min_size=2, max_size=2).map(sorted),
    samples=st.integers(1, 200),
    hold=st.integers(1, 300),
)
def test_a_signal_stays_within_its_limits(shape, ends, samples, hold):
    rows = Excitation(*ends, shape, hold).rows(samples, 2)
    assert rows.shape == (samples, 2)
    assert ((ends[0] <= rows) & (rows <= ends[1])).all()


@pytest.mark.parametrize("shape", SHAPES)
def test_channels_and_their_shifts_are_independent(shape):
    rows = Excitation(-1, 1, shape).rows(4000, 3, seed=1)
    shifted = np.hstack([rows[shift : shift + 3990] for shift in range(10)])
    assert np.abs(np.corrcoef(shifted.T) - np.eye(30)).max() < 0.15


@pytest.mark.parametrize("shape", SHAPES)
def test_the_seed_decides_the_signal(shape):
    first, again, other = (Excitation(0, 1, shape).rows(99, 1, seed) for seed in (5, 5, 6))
    assert np.array_equal(first, again)
    assert not np.array_equal(first, other)


def test_prbs_has_two_levels_that_change_on_the_beat():
    signal = Excitation(2, 5, "prbs", hold=4).rows(1000, 1).ravel()
    assert set(signal) == {2, 5}
    assert set((np.flatnonzero(np.diff(signal)) + 1) % 4) == {0}


def test_a_multisine_is_flat_up_to_its_band():
    spectrum = np.abs(np.fft.rfft(Excitation(-1, 1, "multisine", hold=5).rows(1000, 1).ravel()))
    np.testing.assert_allclose(spectrum[1:100], spectrum[1])
    assert spectrum[101:].max() < 1e-9


def test_steps_last_as_long_as_asked():
    signal = Excitation(0, 1, hold=8).rows(20_000, 1).ravel()
    assert len(signal) / np.count_nonzero(np.diff(signal)) == pytest.approx(8, rel=0.05)


@pytest.mark.parametrize(
    ("excitation", "message"),
    [
        (Excitation(0, np.inf), "finite input limits"),
        (Excitation(1, 0), "lower below the upper"),
        (Excitation(0, 1, "chirp"), "no signal 'chirp'"),
        (Excitation(0, 1, hold=0), "hold is 0"),
    ],
)
def test_a_bad_signal_is_refused(excitation, message):
    with pytest.raises(RtmatchError, match=message):
        excitation.rows(10, 1)
