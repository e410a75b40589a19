"""Rig files: the stored sample, other spellings of it, and mistakes. No device is touched."""

import math
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

from plants.devices.points import TYPES, Actuator, Point, exact
from plants.devices.registers import Order, Span
from plants.devices.rig_file import read_rig_file
from rtmatch import RtmatchError
from tests.devices.emulated import SAMPLE_RIG

CONNECT = "modbus://127.0.0.1:5020"


def meaning(rig):
    (heater,), (temp,) = rig.inputs, rig.outputs
    return (
        rig.driver.identity,
        rig.sample_time,
        (temp.name, temp.place, temp.type.name, temp.value(-1234)),
        (heater.point.place, heater.low, heater.high, heater.safe, heater.raw(12.34)),
    )


MEANING = (
    (("127.0.0.1", 5020), 1),
    0.5,
    ("temp", Span("input", 7, 1), "int16", 37.66),
    (Span("holding", 3, 1), 0, 100, 0, 1234),
)


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("", ""),
        ("\n", "\r\n"),
        ("version", "\ufeffversion"),
        ("version = 1", 'version = "1"'),
        ("sample_time", "Sample-Time"),
        (" = ", "\xa0=\xa0"),
        ("modbus://", "Modbus+TCP://"),
        (":5020", ":5020/1"),
        (":5020", ":5020?slave=1"),
        ("input:7", "Input Register: 7"),
        ("holding:3", "hr:0x3"),
        ('"int16"', '"INT"'),
        ("[[inputs]]", "[input]"),
        ('[[outputs]]\nname = "temp"', '[outputs.temp]\nunit = "°C"'),
        ("max = 100", 'u_max = "100"'),
    ],
)
def test_the_stored_sample_and_its_spellings(rig_file, old, new):
    assert meaning(read_rig_file(rig_file(SAMPLE_RIG.replace(old, new)))) == MEANING


@pytest.mark.parametrize(
    ("connect", "identity", "rtu"),
    [
        ("modbus://localhost", (("localhost", 502), 1), False),
        ("modbus://[::1]:503/17", (("::1", 503), 17), False),
        ("modbus-rtu://127.0.0.1:4001", (("127.0.0.1", 4001), 1), True),
        ("modbus-rtu:///dev/none?baud=9600&parity=E&unit=2", ("/dev/none", 2), True),
        ("modbus+rtu://COM3", ("COM3", 1), True),
        ("modbus:///dev/none", ("/dev/none", 1), True),
        ("/dev/none", ("/dev/none", 1), True),
    ],
)
def test_the_ways_to_name_a_modbus_device(rig_file, connect, identity, rtu):
    driver = read_rig_file(rig_file(SAMPLE_RIG.replace(CONNECT, connect))).driver
    assert (driver.identity, driver._rtu) == (identity, rtu)


@pytest.mark.parametrize(
    ("top", "own", "short", "long"),
    [
        ('byte_order = "DCBA"', "", Order(), Order(True, True)),
        ('byte_order = "little"', "", Order(True, False), Order(True, False)),
        ('word_order = "little"', "", Order(False, True), Order(False, True)),
        ('byte_order = "CDAB"', 'word_order = "big"', Order(), Order()),
    ],
)
def test_a_devices_order_is_its_signals_default(rig_file, top, own, short, long):
    text = f"{top}\n" + SAMPLE_RIG.replace('"uint16"', f'"float32"\n{own}')
    rig = read_rig_file(rig_file(text))
    assert (rig.outputs[0].place.order, rig.inputs[0].point.place.order) == (short, long)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("version = 1", "version = 2", "upgrade rtmatch"),
        ("version = 1", "", "version is missing"),
        ("version = 1", "version = ", "not valid TOML"),
        ("sample_time", "sampel_time", "did you mean it by 'sampel_time'"),
        ("0.5", "0", "write seconds"),
        ("0.5", "nan", "finite number"),
        ("0.5", "true", "finite number"),
        ("offset", "ofset", "output 'temp': unknown key 'ofset'; did you mean 'offset'"),
        ("version = 1", "version = 1\nbaud = 9600", "unknown key 'baud'"),
        (CONNECT, "mqtt://127.0.0.1", "connect is not understood"),
        (CONNECT, "modbus://127.0.0.1:99999", "connect is not understood"),
        (CONNECT, "modbus-rtu:///dev/none?unit=0", "from 1 to 255"),
        ('"holding:3"', "40004", 'is "holding:3"'),
        ("holding:3", "holding:-3", "not understood"),
        ("holding:3", "holding:65536", "the last address"),
        ("holding:3", "input:3", "can only be read"),
        ("holding:3", "coil:3", "one bit"),
        ('type = "uint16"', "", "type is missing"),
        ('"uint16"', '"unit16"', "did you mean 'uint16'"),
        ('"uint16"', '"uint8"', "16 bits"),
        ("max = 100", "max = 700", "holds 0 to 655.35"),
        ("min = 0", "min = -1", "min = -1 does not fit"),
        ("max = 100", "max = 0.005", "no two values"),
        ("max = 100", "max = inf", "finite"),
        ("max = 100", "max = -5", "not below"),
        ("max = 100", "", "max is missing"),
        ("max = 100", "max = 100\nu_max = 90", "mean the same"),
        ("safe = 0", "safe = 101", "outside min and max"),
        ("safe = 0", "", "safe is missing"),
        ("scale = 0.01", "scale = 0", "scale is 0"),
        ("offset = 50.0", "max = 80", "--y-max"),
        ('"heater"', '"Temp"', "two signals"),
        ('"heater"', '"7"', "a letter"),
        ("[[outputs]]", "[[scheduling]]", "outputs is missing"),
        ("version = 1", 'version = 1\nheartbeat = "holding:3"', "overlap"),
        ("version = 1", 'version = 1\nheartbeat = {address="holding:2", type="int32"}', "overlap"),
    ],
)
def test_a_mistake_is_named(rig_file, old, new, message):
    with pytest.raises(RtmatchError, match=r"rig\.toml") as refusal:
        read_rig_file(rig_file(SAMPLE_RIG.replace(old, new)))
    assert message in str(refusal.value)


@pytest.mark.parametrize(
    "line",
    [
        'connect = "opc.tcp://me:hunter2@127.0.0.1"',
        'connect = "opc.tcp://me:a?hunter2@127.0.0.1"',
        'connect = "opc.tcp://127.0.0.1?password=hunter2"',
        'connect = "opc.tcp://127.0.0.1"\nPassword = "hunter2"',
        'connect = "opc.tcp://127.0.0.1"\npassword_env = "hunter2"',
        'connect = "opc.tcp://127.0.0.1"\npassword_file = "hunter2"',
    ],
)
def test_a_secret_in_the_file_is_refused_and_not_repeated(rig_file, line):
    with pytest.raises(RtmatchError, match="password") as refusal:
        read_rig_file(rig_file(SAMPLE_RIG.replace(f'connect = "{CONNECT}"', line)))
    assert "hunter2" not in str(refusal.value)


def test_decimal_scales_are_exact():
    point = Point("u", "", None, frozenset(), TYPES["uint16"], exact(0.1))
    assert Actuator(point, 0.3, 0.7, 0.3, None).raw_limits() == (3, 7)
    assert point.value(7) == 0.7


DECIMALS = st.decimals(-300, 300, places=3).map(float)


@given(
    st.sampled_from(["int16", "uint16", "int32", "float32", "float64"]),
    st.tuples(DECIMALS.filter(bool), DECIMALS, DECIMALS, DECIMALS),
    st.floats(allow_nan=False, allow_infinity=False) | DECIMALS,
)
def test_no_raw_value_lies_outside_the_limits(kind, numbers, u):
    scale, offset, *limits = numbers
    low, high = sorted(limits)
    point = Point("u", "", None, frozenset(), TYPES[kind], exact(scale), exact(offset))
    actuator = Actuator(point, low, high, low, None)
    try:
        raw = actuator.raw(u)
    except RtmatchError:
        assume(False)
    assert TYPES[kind].low <= raw <= TYPES[kind].high
    assert low <= point.value(raw) <= high
    step = 1 if TYPES[kind].is_whole else float(np.spacing(np.float32(abs(raw))))
    error = Fraction(raw) * point.scale + point.offset - Fraction(min(max(u, low), high))
    assert abs(error) <= abs(scale) * step + math.ulp(300)
