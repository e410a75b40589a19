import numpy as np

from rtmatch.dashboard.trends import KEPT_ROWS, Trends


def rows(start, end):
    time = np.arange(start, end, dtype=float)
    return {
        "time": time,
        "y": np.column_stack([np.sin(time / 300), -time]),
        "p": np.empty((len(time), 0)),
    }


def test_overlapping_blocks_give_each_row_once_and_memory_is_bounded():
    trends = Trends()
    trends.add(rows(0, 0))
    assert trends.thinned(100)["y"].shape == (0, 2)
    for end in range(30_000, 500_001, 10_000):
        trends.add(rows(end - 30_000, end))
        count = min(end, KEPT_ROWS)
        assert np.array_equal(trends.newest("y", count), rows(end - count, end)["y"])
    assert len(trends.newest("time", 10**9)) <= 2 * KEPT_ROWS


def test_thinning_keeps_spikes_the_newest_row_and_the_order():
    trends, block = Trends(), rows(0, 50_000)
    block["y"][[12_345, 23_456], 0] = 9, -9
    block["y"][30_000:31_000, 0] = np.nan
    trends.add(block)
    thin = trends.thinned(45_000)
    assert len(thin["time"]) < 1100 and thin["p"].shape == (len(thin["time"]), 0)
    assert (thin["time"][0], thin["time"][-1]) == (5_000, 49_999)
    assert np.array_equal(thin["y"][:, 1], -thin["time"]) and (np.diff(thin["time"]) >= 0).all()
    assert abs(thin["time"][np.nanargmax(thin["y"][:, 0])] - 12_345) < 100
    assert np.nanmin(thin["y"][:, 0]) == -9 and np.isnan(thin["y"][:, 0]).any()
    assert np.array_equal(thin["y"][-1], block["y"][-1])


def test_old_points_stay_where_they_are_as_rows_arrive():
    trends = Trends()
    trends.add(rows(0, 20_000))
    before = set(trends.thinned(10_000)["time"][5:-5])
    trends.add(rows(20_000, 20_007))
    assert before <= set(trends.thinned(10_000)["time"])
