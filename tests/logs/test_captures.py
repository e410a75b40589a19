"""What a microcontroller prints, as a terminal saves it."""

import numpy as np
import pytest

from rtmatch import RtmatchError
from tests.logs.rig import HEATER, SAMPLES, TEMP, assert_same, clock, lines, read, write

BANNERS = [
    "=~=~=~=~=~=~=~=~=~=~=~= PuTTY log 2024.03.14 09:29:58 =~=~=~=~=~=~=~=~=~=~=~=",
    "rst:0x1 (POWERON_RESET),boot:0x13 (SPI_FAST_FLASH_BOOT)",
    "Oven controller v1.2, built Mar 14 2024",
]
MESSAGES = ["WiFi connected", "[INFO] fan on", "cooling phase began 119.5", "Saved 512 bytes"]
FORMS = {  # the header, a sample's line, and the sample time
    "plotter": ("", "heater:{u},temp:{y}", None),
    "plotter, tabs": ("", "heater:{u}\ttemp:{y}", None),
    "equals": ("", "t={t} heater={u} temp={y}", 0.5),
    "millis": ("", "time:{ms}, heater:{u}, temp:{y}", 0.5),
    "leading millis": ("", "{ms} heater:{u} temp:{y}", 0.5),
    "prose": ("", "Oven temp: {y} °C  Heater: {u} %", None),
    "units touch": ("", "Heater = {u}% | Temp = {y}C", None),
    "units in labels": ("", "Heater (%): {u}; Temp [K]: {y}", None),
    "a line each": ("", ">heater:{u}\n>temp:{y}", None),
    "nested json": ("", '{{"t":{t},"heater":{{"value":{u}}},"temp":{{"value":{y}}}}}', 0.5),
    "json": ("", '{{"time": "2024-03-14T{clock}Z", "heater": {u}, "temp": {y}, "ok": true}}', 0.5),
    "logging": ("", "2024-03-14 {clock} - rig - INFO - heater={u} temp={y}", 0.5),
    "esp-idf": ("", "\x1b[0;32mI ({ms}) rig: heater={u} temp={y}\x1b[0m", 0.5),
    "zephyr's own": ("", "[{clock},000] <inf> rig: heater: {u}, temp: {y}", 0.5),
    "syslog": ("", "Mar 14 {clock} pi rig[412]: heater={u} temp={y}", 0.5),
    "tera term, older": ("heater,temp", "[Thu Mar 14 {clock} 2024] {u},{y}", 0.5),
    "framed": ("<heater,temp>", "<{u},{y}>", None),
    "tuples": ("heater,temp", "({u}, {y})", None),
    "python's bytes": ("heater,temp", "b'{u},{y}\\r\\n'", None),
    "millis alone": ("ms,heater,temp", "{ms},{u},{y}", 0.5),
    "zephyr": ("", "[{clock}] <inf> rig: heater={u} temp={y}", 0.5),
    "arduino ide": ("09:29:59.000 -> heater,temp", "{clock} -> {u},{y}", 0.5),
    "arduino ide, spaces": ("09:29:59.000 -> heater temp", "{clock} -> {u} {y}", 0.5),
    "arduino ide, labels": ("", "{clock} -> heater:{u} temp:{y}", 0.5),
    "platformio": ("09:29:59.000 > heater\ttemp", "{clock} > {u}\t{y}", 0.5),
    "tera term": ("[2024-03-14 09:29:59.000] heater;temp", "[2024-03-14 {clock}] {u};{y}", 0.5),
    "coolterm": ("2024-03-14 09:29:59.000\theater,temp", "2024-03-14 {clock}\t{u},{y}", 0.5),
    "plain": ("time,heater,temp", "{t},{u},{y}", 0.5),
    "spaces": ("time heater temp", "{t} {u} {y}", 0.5),
    "no times": ("heater,temp", "{u},{y}", None),
    "units": ("time,heater,temp", "{ms} ms,{u}%,{y} °C", 0.5),
    "units apart": ("time heater temp", "{t} s {u} % {y} °C", 0.5),
    "bare labels": ("", "t,{t},heater,{u},temp,{y}", 0.5),
    "units, spaces": ("time heater temp", "{t}s {u}% {y}°C", 0.5),
}


@pytest.fixture
def path(tmp_path):
    return tmp_path / "capture.txt"


@pytest.mark.parametrize(("header", "form", "seconds"), FORMS.values(), ids=FORMS)
@pytest.mark.parametrize("noise", ["none", "banners", "messages"])
def test_a_capture_gives_its_samples(path, header, form, seconds, noise):
    rows = lines(form)
    if noise == "messages":
        for index, message in enumerate(MESSAGES):
            rows.insert(35 * index + 2, message)
    assert_same(read(write(path, BANNERS * (noise == "banners") + [header, *rows])), seconds)


@pytest.mark.parametrize(("header", "form", "seconds"), FORMS.values(), ids=FORMS)
def test_a_capture_cut_anywhere_in_its_last_line_is_never_misread(path, header, form, seconds):
    rows = lines(form)
    for length in range(max(len(rows[-1]) - 14, 1), len(rows[-1]) + 1):
        log = read(write(path, [header, *rows[:-1], rows[-1][:length]], end=""))
        (u,), (y,) = log.u, log.y
        assert len(u) == 120 if length == len(rows[-1]) else len(u) >= 119
        assert u[:, 0] == pytest.approx(HEATER[: len(u)], abs=0.01)
        assert y[:, 0] == pytest.approx(
            TEMP[: len(u)], abs=0.1
        )  # only a last decimal can go unseen


def test_a_cut_whole_number_is_named_and_a_last_step_is_kept(path):
    rows = ["heater,temp", *(f"{u:.0f},{100 * y:.0f}" for _, u, y in SAMPLES)]
    log = read(write(path, [*rows[:-1], rows[-1][:-1]], end=""))
    assert len(log.y[0]) == 119 and "line 121, which is unfinished" in log.notices[0]
    rows = ["temp,heater", *["20.5,100"] * 20, "20.5,0"]
    assert read(write(path, rows, end="")).u[0][-1] == 0


@pytest.mark.parametrize("start", [".4,21.07", "07", ",21.07", "4,21.07"])
def test_a_cut_first_line_is_named(path, start):
    log = read(write(path, [start, *lines("{ms},{u},{y}")]), 2, 3)
    assert_same(log)
    assert "line 1 is only the end of a row" in log.notices[0]


@pytest.mark.parametrize("start", ["{}", "09:29:59.500 -> {}"])
@pytest.mark.parametrize("lost", [1, 2])
def test_a_first_line_cut_within_its_first_number_is_named(path, start, lost):
    rows = lines(start.replace("09:29:59.500", "{clock}").replace("{}", "{u},{y}"))
    log = read(write(path, [start.format(f"{HEATER[0]},19.0"[lost:]), *rows]), 1, 2)
    assert_same(log, None if start == "{}" else 0.5)
    assert "line 1 is only the end of a row" in log.notices[0]


@pytest.mark.parametrize("end", [[], ["--- exit ---"]])
def test_a_cut_line_that_the_terminal_ended_is_named(path, end):
    rows = ["time,heater,temp", *lines("{t},{u},{y:.2f}")]
    log = read(write(path, [*rows, f"60.0,{HEATER[-1]},{TEMP[-1] // 10:.0f}", *end]))
    assert_same(log)
    assert "line 122, which is unfinished" in log.notices[-1]
    assert len(read(write(path, [*rows, f"60.0,{HEATER[-1]},{TEMP[-1]:.0f}", *end])).y[0]) == 121


def test_labels_may_end_in_a_number_and_a_count_is_no_label(path):
    write(path, lines("Sensor 1: {y}\nSensor 2: {u}"))
    assert_same(read(path, "Sensor 2", "Sensor 1"), None)
    write(path, [f"Sample {n % 100}: {u} {y}" for n, (_, u, y) in enumerate(SAMPLES)])
    assert_same(read(path, 3, 4), None)


@pytest.mark.parametrize(
    "form", ["temp={y}\nheater={u}\n---", "{clock} > temp={y}\n{clock} > heater={u}"]
)
def test_a_capture_that_starts_within_a_sample_keeps_its_lines_together(path, form):
    log = read(write(path, "\n".join(lines(form)).split("\n")[1:]))
    assert np.array_equal(np.hstack([*log.u, *log.y]), np.c_[HEATER, TEMP][1:])


@pytest.mark.parametrize("is_first", [True, False])
def test_an_input_that_is_printed_on_change_goes_with_its_stamp(path, is_first):
    rows = []
    for n, both in enumerate(lines("{clock} -> temp={y}\n{clock} -> heater={u}")):
        rows += both.split("\n")[: 2 if n % 8 == 0 else 1][:: -1 if is_first else 1]
    assert_same(read(write(path, rows)))


@pytest.mark.parametrize("spoilt", ["Failed to read the sensor", "heater:9,temp:4heater:9,temp:41"])
def test_a_lost_line_of_labels_splits_a_log_without_times(path, spoilt):
    rows = lines("heater:{u},temp:{y}")
    log = read(write(path, [*rows[:50], spoilt, *rows[51:]]))
    assert list(map(len, log.u)) == [50, 69] and log.notices


@pytest.mark.parametrize(
    "rows",
    [
        lines("id=1 heater={u} temp={y}\nid=2 heater=5 temp=7"),
        ["device,heater,temp", *lines("oven,{u},{y}\ndryer,5,7")],
    ],
)
def test_rows_of_two_devices_get_a_notice(path, rows):
    assert "their readings are mixed" in read(write(path, rows)).notices[0]


def test_teleplots_own_times_are_not_its_values(path):
    assert_same(read(write(path, lines(">heater:{ms}:{u}\n>temp:{ms}:{y}§°C"))))


def test_a_label_that_repeats_in_a_line_goes_by_its_section(path):
    write(path, lines("Stats {t}: bed: temp=21.0 pwm=0.0 nozzle: temp={y} pwm={u}"))
    assert_same(read(path, "nozzle pwm", "nozzle temp"))
    with pytest.raises(RtmatchError, match="'pwm' fits columns 2 and 4"):
        read(path, "pwm", "temp")


def test_labelled_values_keep_their_prefix_and_their_base(path):
    rows = ["heater=0x1F temp=1.5V", "heater=0x20 temp=1.25 V", "heater=0xA0 temp=900mV"] * 3
    log = read(write(path, rows))
    assert np.hstack([*log.u, *log.y])[:3].tolist() == [[31, 1.5], [32, 1.25], [160, 0.9]]
    with pytest.raises(RtmatchError, match=r"line 10.*'3 A'"):
        read(write(path, [*rows, "heater=1 temp=3 A"]))


def test_a_terminals_stamps_show_the_unit_of_the_devices_count(path):
    rows = [f"{clock(t / 250)} -> {4000 * t:.0f},{u},{y}" for t, u, y in SAMPLES]
    assert_same(read(write(path, rows), 2, 3), 0.002)


def test_a_cut_first_line_of_labels_is_left_out(path):
    for start in ("ter:3.0,temp:9.0", "mp:9.0"):
        assert_same(read(write(path, [start, *lines("heater:{u},temp:{y}")]), 1, 2), None)


def test_old_rows_may_come_before_the_header(path):
    rows = [".4,21.07", "900.0,3.0,4.0", "time,heater,temp", *lines("{t},{u},{y}")]
    log = read(write(path, rows))
    assert (list(map(len, log.y)), log.sample_time) == ([1, 120], 0.5)


@pytest.mark.parametrize("message", ["--------", ">", "3 retries left", "12.2 door opened now"])
def test_no_message_splits_a_log_whose_times_run_on(path, message):
    rows = ["time heater temp", *lines("{t} {u} {y}")]
    assert_same(read(write(path, [*rows[:26], message, *rows[26:]])))


def test_a_printers_report(path):
    rows = lines("ok T:{y} /200.00 B:21.00 /0.00 @:{u} B@:0\necho:busy: processing")
    assert_same(read(write(path, rows), "@", "T"), None)


def test_words_that_may_stand_for_a_sample_split_a_log_without_times(path):
    rows = lines("{u},{y}")
    rows[50] = "Failed to read the sensor"
    log = read(write(path, ["heater,temp", *rows]))
    assert list(map(len, log.u)) == [50, 69] and "line 52" in log.notices[0]


def test_lines_that_arrive_in_bursts_keep_the_devices_pace(path):
    arrivals = 0.033 * np.ceil(0.01 * np.arange(120) / 0.033 + 0.1)
    rows = [f"{clock(t)} -> {u},{y}" for t, (_, u, y) in zip(arrivals, SAMPLES, strict=True)]
    assert_same(read(write(path, rows), 1, 2), pytest.approx(0.01, rel=0.03))


def test_the_devices_clock_goes_before_the_terminals(path):
    rows = [f"{clock(1.1 * t)} -> {1000 * t:.0f},{u},{y}" for t, u, y in SAMPLES]
    assert_same(read(write(path, rows), 2, 3))


def test_numbers_still_count_the_words_of_a_spaced_line(path):
    assert_same(read(write(path, lines("heater: {u} temp: {y}")), 2, 4), None)


def test_a_prefix_scales_a_cell_and_another_unit_is_refused(path):
    rows = ["heater,temp", *["900 W,20 °C", "950 W,21 °C", "1.2 kW,22 °C"] * 3]
    assert read(write(path, rows)).u[0][:3, 0].tolist() == [900, 950, 1200]
    with pytest.raises(RtmatchError, match=r"line 11.*'70 °F'"):
        read(write(path, [*rows, "900 W,70 °F"]))
