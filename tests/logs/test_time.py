"""The sample time, gaps, and several logs."""

import warnings
from datetime import datetime, timedelta

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rtmatch import RtmatchError, RtmatchWarning, read_log
from tests.logs.rig import read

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


def test_uneven_times_are_resampled_unless_ignored():
    uneven = table(np.cumsum(np.random.default_rng(0).exponential(size=100)))
    with pytest.warns(RtmatchWarning, match="resampled"):
        read_log(uneven, "u", "y")
    assert len(read_log(uneven, "u", "y", time="none").u[0]) == 100


def test_times_in_no_order_are_refused():
    with pytest.raises(RtmatchError, match=r"neither rise nor fall.*--time none"):
        read_log(table(np.random.default_rng(0).permutation(COUNT)), "u", "y")


def noticed(source, notice, **options):
    with pytest.warns(RtmatchWarning) as caught:
        log = read_log(source, "u", "y", **options)
    assert notice in " ".join(str(warning.message) for warning in caught)
    return log


@pytest.mark.parametrize("seconds", [0.9, 1.05, 1.1, 1.25, 4 / 3, 1.5, 1.8, 2.5])
@pytest.mark.parametrize("rounding", [np.floor, np.round])
def test_stamps_in_whole_seconds_give_the_true_step(seconds, rounding):
    log = read(table(1.7e9 + rounding(0.3 + seconds * COUNT)), "u", "y")
    assert (len(log.u), log.sample_time) == (1, pytest.approx(seconds, rel=0.015))


def test_a_gap_shows_through_rounded_stamps():
    log = noticed(table(np.floor(1.25 * COUNT + 30 * (COUNT >= 60))), "jumps 1 time")
    assert (list(map(len, log.u)), log.sample_time) == ([60, 40], pytest.approx(1.25, rel=0.02))


@pytest.mark.parametrize("seed", range(10))
def test_lost_samples_are_not_taken_for_rounding(seed):
    kept = np.delete(np.arange(600.0), np.random.default_rng(seed).choice(600, 15, replace=False))
    log = noticed({"time": kept, "u": kept, "y": -kept}, "jumps")
    assert log.sample_time == 1 and all(np.all(np.diff(part[:, 0]) == 1) for part in log.u)


@pytest.mark.parametrize("events", [[3.3, 3.3, 7.77, 7.77], [5, 10, 10, 49.5], [2.2, 30.1], [49.5]])
def test_a_solvers_event_rows_are_left_out(events):
    times = np.sort([*COUNT / 2, *events])
    after = np.append(np.diff(times) > 0, True)  # the input takes its new value in the last row
    log = noticed({"time": times, "u": np.where(after, times, -1), "y": times**2}, "at events")
    assert (log.u[0].ravel().tolist(), log.sample_time) == ([*COUNT / 2], 0.5)


@pytest.mark.parametrize("seconds", [10, 60, 3600, 3 * 3600, 12 * 3600, 86400])
@pytest.mark.parametrize("first", [45365.375, 739325.375], ids=["spreadsheet", "matlab"])
def test_serial_dates(seconds, first):
    days = np.round(first + COUNT * seconds / 86400, 8)
    assert read_log(table(days, "DateTime"), "u", "y").sample_time == seconds
    with pytest.raises(RtmatchError, match="--time-unit d"):
        read_log(table(days, "timestamp"), "u", "y")
    assert read_log(table(days, "timestamp"), "u", "y", time_unit="d").sample_time == seconds


def test_seconds_of_the_day_are_no_dates():
    assert noticed(table(45365 + COUNT / 2), "--time-unit d").sample_time == 0.5
    assert read_log(table(45365 + COUNT / 10), "u", "y").sample_time == 0.1


@pytest.mark.parametrize(("first", "seconds"), [(45365.39583333, 21600), (0.39583333, 10), (0, 60)])
def test_a_time_in_days_is_never_taken_for_seconds(first, seconds):
    days = table(np.round(first + COUNT * seconds / 86400, 9))
    with pytest.raises(RtmatchError, match="--time-unit d"):
        read_log(days, "u", "y")
    assert read_log(days, "u", "y", time_unit="d").sample_time == seconds


@pytest.mark.parametrize(
    "form",
    [
        "%a %b %d %H:%M:%S %Y",
        "%A, %d %B %Y %H:%M:%S",
        "%Y-%m-%d %H:%M:%S CET",
        "%Y-%m-%d-%H:%M:%S",
        "%Y-%m-%d_%H-%M-%S",
        "%Y%m%dT%H%M%S",
        "%Y%m%d%H%M%S",
        "3 days %H:%M:%S",
    ],
)
def test_stamps_as_programs_print_them(form):
    stamps = (np.datetime64("2024-03-14T09:55") + 10 * COUNT.astype("m8[s]")).tolist()
    log = read_log(table([f"{stamp:{form}}" for stamp in stamps]), "u", "y")
    assert (len(log.u), log.sample_time) == (1, 10)


def test_seconds_and_their_fractions_in_two_columns():
    stamps = {"stamp.sec": 1710408600 + COUNT // 10, "stamp.nanosec": COUNT % 10 * 10**8}
    assert read_log(stamps | {"u": COUNT, "y": -COUNT}, "u", "y").sample_time == 0.1


@pytest.mark.parametrize("name", ["timestamp", "t"])
@pytest.mark.parametrize("step", [1000, 4000, 10_000, 60_000, 10**7])
def test_a_count_since_boot_gets_a_question(step, name):
    counted = table(13_550_000 + step * COUNT, name)
    assert read_log(table(step * COUNT, "us_since_boot"), "u", "y").sample_time == step / 1e6
    with pytest.raises(RtmatchError, match="--time-unit us"):
        read_log(counted, "u", "y")
    assert read_log(counted, "u", "y", time_unit="us").sample_time == step / 1e6


def test_an_unnamed_index_is_the_time_unless_it_counts_rows(tmp_path):
    pandas = pytest.importorskip("pandas")
    frame = pandas.DataFrame({"u": COUNT, "y": -COUNT}, index=COUNT / 4)
    frame.to_csv(tmp_path / "once.csv")
    pandas.read_csv(tmp_path / "once.csv").to_csv(tmp_path / "twice.csv", index=False)
    for source in (frame, tmp_path / "once.csv", tmp_path / "twice.csv"):
        assert noticed(source, "taken as the time").sample_time == 0.25
    frame.reset_index(drop=True)[::2].to_csv(tmp_path / "rows.csv")
    assert read_log(tmp_path / "rows.csv", "u", "y").sample_time is None


@pytest.mark.parametrize("every", [3, 5])
def test_a_recording_of_rtmatch_is_split_at_every_skipped_sample(tmp_path, every):
    heading = "# rtmatch recording, version 1\n# sample_time: 1\n# channels: 1 1 0\ntime,u,y\n"
    body = "".join(f"{n},{n},{-n}\n" for n in range(60) if n % every)
    (tmp_path / "log.csv").write_text(heading + body, encoding="utf-8")
    log = noticed(tmp_path / "log.csv", "jumps")
    assert (list(map(len, log.u)), log.sample_time) == ([every - 1] * (60 // every), 1)


@pytest.mark.parametrize("is_own", [True, False])
def test_very_short_stretches_are_joined_where_the_input_is_known(tmp_path, is_own):
    heading = "# rtmatch recording, version 1\n# sample_time: 3\n# channels: 1 1 0\n" * is_own
    count = np.arange(299)
    u, lost = count // 10, count % 5 == 4
    rows = [f"{3 * n},{'nan' if n == 103 else u[n]},{-n}\n" for n in count[~lost]]
    (tmp_path / "log.csv").write_text(heading + "time,u,y\n" + "".join(rows), encoding="utf-8")
    log = noticed(tmp_path / "log.csv", "marked as missing")
    # Only rtmatch's own recording says that an input stood until the next row.
    assert list(map(len, log.y)) == ([299] if is_own else [9] * 30)
    for inputs, outputs in zip(log.u, log.y, strict=True):
        own = int(-outputs[0, 0]) + np.arange(len(outputs))
        assert np.array_equal(inputs[:, 0], u[own])
        assert np.array_equal(outputs.mask[:, 0], lost[own] | (own == 103))
        assert np.array_equal(outputs.compressed(), -own[~outputs.mask[:, 0]])


@pytest.mark.parametrize("share", [0.25, 0.4])
def test_many_lost_rows_change_neither_the_pace_nor_the_readings(share):
    kept = np.flatnonzero(np.random.default_rng(0).random(600) > share)
    log = noticed({"time": kept / 2, "u": kept // 50, "y": kept**2}, "marked as missing")
    assert log.sample_time == 0.5
    assert np.array_equal(np.ma.concatenate(log.y).compressed(), kept**2)


def test_rows_keeps_a_slice():
    assert read_log(table(COUNT), "u", "y", rows=slice(97, None)).u[0].T.tolist() == [[97, 98, 99]]
    with pytest.raises(RtmatchError, match="none is in --rows"):
        read_log(table(COUNT), "u", "y", rows=slice(100, None))


def test_several_logs_need_one_sample_time():
    assert list(map(len, read_log([table(COUNT), table(COUNT[:30])], "u", "y").u)) == [100, 30]
    with pytest.raises(RtmatchError, match=r"every 0\.5 s.*every 1 s"):
        read_log([table(COUNT), table(COUNT / 2)], "u", "y")
