"""Signals without a common clock."""

import numpy as np
import pytest

from rtmatch import RtmatchError
from tests.logs.rig import HEATER, SAMPLES, TEMP, TIME, assert_same, clock, lines, read, write

CHANGES = np.diff(HEATER, prepend=0) != 0


def on_change(rows):
    return [row for row, changed in zip(rows, CHANGES, strict=True) if changed]


LONG = {
    "interleaved": ["time,tag,value", *lines("{t},heater,{u}\n{t},temp,{y}")],
    "tag by tag": ["tag,time,value", *lines("temp,{t},{y}"), *lines("heater,{t},{u}")],
    "on change": ["time,tag,value", *on_change(lines("{t},heater,{u}")), *lines("{t},temp,{y}")],
    "newest first": ["time,tag,value", *lines("{t},heater,{u}\n{t},temp,{y}")[::-1]],
    "no header": lines("{clock} heater {u}\n{clock} temp {y}"),
    "other tags": ["time,name,reading", *lines("{t},heater,{u}\n{t},mode,Auto\n{t},temp,{y}")],
    "overlapping exports": [
        "time,tag,value",
        *lines("{t},heater,{u}\n{t},temp,{y}")[:70],
        *lines("{t},heater,{u}\n{t},temp,{y}")[50:],
    ],
    "wincc": [
        '"VarName";"TimeString";"VarValue";"Validity"',
        *(
            f'"{tag}";"14.03.2024 {row}";{str(value).replace(".", ",")};1'
            for row, (_, u, y) in zip(lines("{clock}"), SAMPLES, strict=True)
            for tag, value in (("DB1.heater", u), ("DB1.temp", y))
        ),
    ],
    "influxdb": [
        "#datatype,string,long,dateTime:RFC3339,dateTime:RFC3339,double,string,string",
        ",result,table,_start,_time,_value,_field,_measurement",
        *lines(",,0,2024-03-14T00:00:00Z,2024-03-14T{clock}Z,{u},heater,oven"),
        *lines(",,1,2024-03-14T00:00:00Z,2024-03-14T{clock}Z,{y},temp,oven"),
    ],
    "home assistant": [
        "entity_id,state,last_changed",
        *on_change(lines("number.heater,{u},2024-03-14T{clock}Z")),
        *lines("sensor.temp,{y},2024-03-14T{clock}Z"),
    ],
    "a slip": [
        "time,tag,value",
        *lines("{t},Temp,{y}")[:1],
        *lines("{t},heater,{u}"),
        *lines("{t},temp,{y}")[1:],
    ],
    "ignition": [
        "tagpath,intvalue,floatvalue,dataintegrity,t_stamp",
        *lines("oven/fan,1,,192,{clock}\noven/heater,,{u},192,{clock}\noven/temp,,{y},192,{clock}"),
    ],
    "wincc's own count": [
        "VarName;TimeString;VarValue;Validity;Time_ms",
        *(
            f"{tag};14.03.2024 {clock(t)};{value};1;{45365395833.3333 + t / 0.0864:.4f}"
            for t, u, y in SAMPLES
            for tag, value in (("heater", u), ("temp", y))
        ),
    ],
    "mqtt": ["ts,topic,payload", *lines("{clock},oven/heater,{u}\n{clock},oven/temp,{y}")],
}
WIDE = {
    "input on change": [
        "time,heater,temp",
        *(f"{t},{u if new else ''},{y}" for (t, u, y), new in zip(SAMPLES, CHANGES, strict=True)),
    ],
    "a row each": ["time,heater,temp", *lines("{t},{u},\n{t},,{y}")],
    "a time column each": [
        "heater Time;heater;temp Time;temp",
        *(
            f"{left};{right}"
            for left, right in zip(
                [*on_change(lines("{t};{u}")), *[";"] * 105], lines("{t};{y}"), strict=True
            )
        ),
    ],
}


@pytest.mark.parametrize("rows", (LONG | WIDE).values(), ids=LONG | WIDE)
def test_signals_are_put_on_one_grid(tmp_path, rows):
    log = read(write(tmp_path / "log.csv", rows))
    assert_same(log)
    assert (log.input_names, log.output_names) == (("heater",), ("temp",))
    assert "120 samples, 0.5 s apart" in log.notices[-1] and "is held" in log.notices[-1]


def test_tags_are_chosen_as_columns_are(tmp_path):
    path = write(tmp_path / "log.csv", LONG["interleaved"])
    assert_same(read(path, "HEATER", "Temp"))
    assert_same(read(path, 1, 2))
    numbered = write(tmp_path / "ids.csv", ["t_stamp,id,value", *lines("{t},2,{y}\n{t},1,{u}")])
    assert_same(read(numbered, "1", "2"))
    with pytest.raises(RtmatchError, match=r"no column or tag 'tmp'.*'heater', 'temp'"):
        read(path, "heater", "tmp")
    with pytest.raises(RtmatchError, match="chosen twice"):
        read(path, "temp", "Temp")


def test_a_bad_state_is_never_bridged(tmp_path):
    heater, temp = on_change(lines("{t},heater,{u},Good")), lines("{t},temp,{y},Good")
    heater[2], temp[90] = "8.0,heater,I/O Timeout,Good", "45.0,temp,0,Bad"
    log = read(write(tmp_path / "log.csv", ["time,tag,value,quality", *heater, *temp]))
    assert [part[0, 0] for part in log.y] == TEMP[[0, 24, 91]].tolist()
    assert list(map(len, log.y)) == [16, 66, 29]


@pytest.mark.parametrize(
    ("column", "good", "bad"), [("Quality", 192, 24), ("Validity", 1, 0), ("Status", 0, 2**31)]
)
def test_a_bad_quality_code_is_a_missing_reading(tmp_path, column, good, bad):
    rows = lines(f"{{t}},heater,{{u}},{good}\n{{t}},temp,{{y}},{good}")
    rows[90] = f"45.0,heater,{HEATER[90]},{good}\n45.0,temp,0,{bad}"
    log = read(write(tmp_path / "log.csv", [f"time,tag,value,{column}", *rows]))
    assert list(map(len, log.y)) == [90, 29]


@pytest.mark.parametrize(("one", "other"), [("oven", "dryer"), ("7", "8")])
def test_devices_that_share_a_tag_are_not_mixed(tmp_path, one, other):
    form = f"{{t}},{one},heater,{{u}}\n{{t}},{one},temp,{{y}}\n{{t}},{other},temp,7"
    path = write(tmp_path / "log.csv", ["time,device,signal,value", *lines(form)])
    with pytest.raises(RtmatchError, match=rf"several sources.*'{one}\.temp'"):
        read(path)
    assert_same(read(path, "heater", f"{one}.temp"))


def test_two_runs_on_one_clock_are_not_shuffled_together(tmp_path):
    again = lines("{t},heater,1{u}\n{t},temp,1{y}")
    with pytest.raises(RtmatchError, match=r"line 242.*starts again"):
        read(write(tmp_path / "log.csv", LONG["interleaved"] + again))


@pytest.mark.parametrize("every", [2, 3, 8])
@pytest.mark.parametrize("timed", [True, False])
def test_a_slow_sensor_sets_the_pace(every, timed):
    slow = np.where(np.arange(120) % every, np.nan, TEMP)
    log = read({"heater": HEATER, "temp": slow} | ({"time": TIME} if timed else {}))
    assert log.y[0].ravel().tolist() == TEMP[::every].tolist()
    assert log.u[0].ravel() == pytest.approx(HEATER.reshape(-1, every).mean(axis=1))
    assert log.sample_time == (0.5 * every if timed else None)


def test_an_output_that_is_logged_on_change_is_held():
    coarse = np.round(TEMP / 2) * 2
    logged = np.where(np.diff(coarse, prepend=0) != 0, coarse, np.nan)
    log = read({"time": TIME, "heater": HEATER, "temp": logged})
    assert log.sample_time == 0.5 and len(log.y[0]) > 110
    assert np.array_equal(log.y[0][:, 0], coarse[: len(log.y[0])])


@pytest.fixture
def topics(tmp_path):
    def topics(offset, heater=slice(None), temp=slice(None)):
        paths = []
        for name, values, rows, late in (
            ("heater", HEATER, heater, 0),
            ("temp", TEMP, temp, offset),
        ):
            stamps = 1710408600 * 10**9 + np.round(1e9 * (TIME + late)).astype(np.int64)
            body = [
                f"{stamp},{value}" for stamp, value in zip(stamps[rows], values[rows], strict=True)
            ]
            paths.append(write(tmp_path / f"oven-{name}.csv", ["%time,field.data", *body]))
        return paths

    return topics


@pytest.mark.parametrize("offset", [0, 0.003, -0.003, 0.2, -0.2])
def test_files_are_joined_by_time(topics, offset):
    assert_same(read(topics(offset)))
    assert_same(read(topics(offset, heater=CHANGES)[::-1], "oven-heater:field.data", "oven-temp"))


def test_files_are_joined_by_their_column_names(tmp_path):
    heater = write(tmp_path / "a.csv", ["time_ms,heater", *lines("{ms},{u}")])
    first = write(tmp_path / "b.csv", ["time,temp,spare", *lines("{t},{y},0")[:60]])
    second = write(tmp_path / "c.csv", ["time,temp,spare", *lines("{t},{y},0")[60:]])
    assert_same(read([heater, second, first]))


@pytest.mark.parametrize("lost", ["heater", "temp"])
def test_nothing_is_invented_across_an_outage(topics, lost):
    log = read(topics(0.003, **{lost: np.r_[0:50, 70:120]}))
    assert [part.ravel().tolist() for part in log.y] == [[*TEMP[:50]], [*TEMP[70:]]]


def test_files_that_cannot_be_joined_say_why(topics):
    for columns in [(2, 2), ("field.data", "field.data"), ("heater", "level")]:
        with pytest.raises(RtmatchError, match=r"FILE:COLUMN.*oven-temp:field\.data"):
            read(topics(0), *columns)
    with pytest.raises(RtmatchError, match=r"share no two samples.*'temp' from 1000"):
        read(topics(1000))


def test_uneven_times_follow_the_signal_and_stop_at_a_gap():
    times = np.cumsum(
        np.random.default_rng(1).uniform(0.1, 0.9, 400) + 50 * (np.arange(400) == 200)
    )
    log = read({"t": times, "heater": np.floor(times / 7), "temp": 3 * times})
    assert (len(log.y), log.sample_time) == (2, pytest.approx(0.5, rel=0.05))
    assert all(
        np.diff(part[:, 0]) == pytest.approx(3 * log.sample_time, rel=0.01) for part in log.y
    )
    assert log.y[0][-1] <= 3 * times[199] and log.y[1][0] == 3 * times[200]
    inputs, moves = np.vstack(log.u), len(set(np.floor(times / 7))) - 1
    assert np.all(np.diff(inputs, axis=0) >= 0) and np.sum(inputs % 1 != 0) <= moves


def test_an_uneven_log_keeps_the_plants_law():
    rng = np.random.default_rng(0)
    steps, u, y = rng.uniform(0.1, 0.9, 400), np.repeat(rng.uniform(0, 1, 50), 8), [0.0]
    for step, level in zip(steps[:-1], u, strict=False):
        y.append(level + (y[-1] - level) * np.exp(-step / 5))
    log = read({"time": np.cumsum(steps) - steps, "heater": u, "temp": np.array(y)})
    (u,), (y,), pole = log.u, log.y, np.exp(-log.sample_time / 5)
    # With each move put off to the nearest sample, this is 0.004.
    assert np.std(y[1:] - pole * y[:-1] - (1 - pole) * u[:-1]) < 0.001


def test_a_coarse_clock_with_uneven_rows_keeps_their_number():
    times = np.cumsum(np.repeat(np.random.default_rng(2).uniform(0.05, 0.2, 40), 20))
    log = read({"time": np.floor(times), "heater": times // 7, "temp": times})
    assert len(log.y[0]) == pytest.approx(800, rel=0.05)
    late = log.y[0][:, 0] - log.sample_time * np.arange(len(log.y[0]))
    assert np.ptp(late[:-20]) < 0.4  # of a tick of 1 s


@pytest.mark.parametrize("steps", [(0.25, 0.75), (0.5, 0.5, 0.5, 0.5, 0.5, 0.5, 0.5, 0.8)])
def test_a_pace_that_wanders_is_resampled_and_not_cut_up(steps):
    rng = np.random.default_rng(3)
    times = np.cumsum(rng.uniform(*steps, 400) if len(steps) == 2 else rng.choice(steps, 400))
    (temp,) = read({"time": times, "heater": times // 7, "temp": times}).y
    assert len(temp) > 390 and np.ptp(np.diff(temp[:, 0])) < 0.01


FAST = np.arange(20_000) / 1000


@pytest.mark.parametrize("hum", [9.3, 14.3, 50.2, 333.0])
def test_thinning_filters_what_would_alias_and_adds_no_delay(hum):
    pulses = 1.0 * (np.arange(20_000) % 20 < 5)
    temp = np.sin(FAST) + np.sin(2 * np.pi * hum * FAST)
    log = read({"time": FAST, "heater": pulses, "temp": temp}, resample=0.1)
    assert log.sample_time == 0.1 and log.u[0].ravel() == pytest.approx(0.25)
    assert log.y[0].ravel() == pytest.approx(np.sin(np.arange(1, 200) / 10), abs=0.05)


def test_thinning_smears_neither_a_wrap_nor_a_wild_reading():
    angle = 100 * FAST % 360
    angle[5000] = 9999
    log = read({"Ts": 0.001, "heater": FAST, "temp": angle}, resample=0.1)
    assert (log.y[0].ravel() - 10 * np.arange(1, 200) + 180) % 360 == pytest.approx(180)
    assert "9999 at row 5001" in log.notices[0]


def test_resampling_lets_logs_of_two_paces_be_fitted_together():
    logs = [{"time": TIME * pace, "heater": HEATER, "temp": TEMP} for pace in (1, 2)]
    with pytest.raises(RtmatchError, match="--resample 1"):
        read(logs)
    log = read(logs, resample=1)
    assert log.sample_time == 1 and log.y[1].ravel().tolist() == TEMP.tolist()


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"resample": 0.01}, "would be invented"),
        ({"resample": 1e6}, "shorter --resample"),
        ({"resample": -1}, "above 0"),
        ({"resample": 1, "time": "none"}, "--sample-time"),
    ],
)
def test_a_grid_that_cannot_be_had_is_refused(options, cause):
    with pytest.raises(RtmatchError, match=cause):
        read({"time": TIME, "heater": HEATER, "temp": TEMP}, **options)
