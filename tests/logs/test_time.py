"""The sample time, gaps, and several logs."""

import warnings
from datetime import datetime, timedelta

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rtmatch import RtmatchError, RtmatchWarning, read_log

pytestmark = pytest.mark.filterwarnings("error")
COUNT = np.arange(100.0)


def table(times, name="time"):
    return {name: np.array(times), "u": COUNT[: len(times)], "y": -COUNT[: len(times)]}


@pytest.mark.parametrize(
    ("name", "times", "seconds"),
    [
        ("t", COUNT / 50, 0.02),
        ("Time (ms)", COUNT * 20, 0.02),
        ("elapsed_us", COUNT * 250, 0.00025),
        ("Zeit [min]", COUNT / 2, 30),
        ("timestamp", 1.7e12 + COUNT * 100, 0.1),
    ],
)
def test_the_unit_comes_from_the_name_or_the_size(name, times, seconds):
    assert read_log(table(times, name), "u", "y").sample_time == seconds


@pytest.mark.parametrize(
    "form",
    ["%Y-%m-%dT%H:%M:%SZ", "%d.%m.%Y %H:%M:%S", "%m/%d/%Y %I:%M:%S %p", "%H:%M:%S", "%d %b %Y %X"],
)
def test_dates_run_on_through_midnight(form):
    start = datetime(2024, 3, 5, 23, 59)
    stamps = [(start + timedelta(seconds=2 * n)).strftime(form) for n in COUNT]
    log = read_log(table(stamps, "when"), "u", "y")
    assert (log.sample_time, len(log.u)) == (2, 1)


def test_a_doubtful_unit_gets_a_notice_and_an_option():
    with pytest.warns(RtmatchWarning, match="taken as seconds"):
        read_log(table(COUNT * 10), "u", "y")
    assert read_log(table(COUNT * 10), "u", "y", time_unit="ms").sample_time == 0.01


def test_a_temperature_called_t_is_not_the_time():
    assert read_log(table(20 + np.sin(COUNT), "T"), "u", "y").sample_time is None


@given(st.sets(st.integers(1, 8), max_size=3), st.floats(0, 0.15), st.integers(0, 99))
def test_gaps_split_and_jitter_does_not(tens, jitter, seed):
    lost = sorted(10 * ten for ten in tens)
    kept = np.delete(COUNT, lost)
    times = 0.1 * (kept + np.random.default_rng(seed).uniform(-jitter, jitter, len(kept)))
    with warnings.catch_warnings(action="ignore", category=RtmatchWarning):
        log = read_log({"time": times, "u": kept, "y": -kept}, "u", "y")
    assert [part[0, 0] for part in log.u] == [0, *(row + 1 for row in lost)]
    assert log.sample_time == pytest.approx(0.1, rel=0.01)
    assert len(log.notices) == bool(lost)


def test_a_clock_that_starts_again_splits():
    with pytest.warns(RtmatchWarning, match="jumps 1 time"):
        assert list(map(len, read_log(table(COUNT % 60), "u", "y").u)) == [60, 40]


def test_a_sample_counter_shows_gaps_but_no_sample_time():
    counted = table(COUNT + 5 * (COUNT >= 60), "Sample")
    with pytest.warns(RtmatchWarning, match="'Sample' jumps 1 time"):
        log = read_log(counted, "u", "y")
    assert (list(map(len, log.u)), log.sample_time) == ([60, 40], None)
    assert len(read_log(counted, "u", "y", time="none").u) == 1


def test_newest_first_is_turned_round():
    with pytest.warns(RtmatchWarning, match="backwards"):
        assert read_log(table(COUNT[::-1]), "u", "y").u[0].ravel().tolist() == [*COUNT[::-1]]


def test_a_coarse_clock_gives_an_average():
    with pytest.warns(RtmatchWarning, match="average"):
        assert read_log(table(COUNT // 4), "u", "y").sample_time == 0.25


def test_uneven_times_are_refused_unless_ignored():
    uneven = table(np.cumsum(np.random.default_rng(0).exponential(size=100)))
    with pytest.raises(RtmatchError, match="not evenly spaced"):
        read_log(uneven, "u", "y")
    assert len(read_log(uneven, "u", "y", time="none").u[0]) == 100


def test_rows_keeps_a_slice():
    assert read_log(table(COUNT), "u", "y", rows=slice(97, None)).u[0].T.tolist() == [[97, 98, 99]]
    with pytest.raises(RtmatchError, match="none is in --rows"):
        read_log(table(COUNT), "u", "y", rows=slice(100, None))


def test_several_logs_need_one_sample_time():
    assert list(map(len, read_log([table(COUNT), table(COUNT[:30])], "u", "y").u)) == [100, 30]
    with pytest.raises(RtmatchError, match=r"every 0\.5 s.*every 1 s"):
        read_log([table(COUNT), table(COUNT / 2)], "u", "y")
