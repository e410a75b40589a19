"""Modbus values, against registers that were worked out by hand."""

import math

import pytest

from rtmatch import RtmatchError


def rig(plc, output, heater, top=""):
    return (
        f'version = 1\nconnect = "{plc.connect}"\nsample_time = 1\ntimeout = 20\n{top}\n'
        f'[[outputs]]\nname = "y"\n{output}\n[[inputs]]\nname = "u"\nsafe = 0\n{heater}\n'
    )


@pytest.mark.parametrize(
    ("kind", "order", "value", "words"),
    [
        ("int16", "ABCD", -2, [0xFFFE]),
        ("uint16", "BADC", 0x1234, [0x3412]),
        ("int32", "ABCD", -0x01020304, [0xFEFD, 0xFCFC]),
        ("uint32", "CDAB", 0x0A0B0C0D, [0x0C0D, 0x0A0B]),
        ("uint32", "BADC", 0x0A0B0C0D, [0x0B0A, 0x0D0C]),
        ("uint32", "DCBA", 0x0A0B0C0D, [0x0D0C, 0x0B0A]),
        ("float32", "ABCD", 123456.0, [0x47F1, 0x2000]),
        ("float32", "CDAB", 123456.0, [0x2000, 0x47F1]),
        ("float32", "BADC", 123456.0, [0xF147, 0x0020]),
        ("float32", "DCBA", 123456.0, [0x0020, 0xF147]),
        ("float64", "CDAB", 123456789.0, [0x0000, 0x5400, 0x6F34, 0x419D]),
    ],
)
def test_each_type_and_order(modbus_tcp, connect, kind, order, value, words):
    layout = f'type = "{kind}"\nbyte_order = "{order}"'
    limits = f"min = {min(0, 2 * value)}\nmax = {max(0, 2 * value)}"
    modbus_tcp.input[12 : 12 + len(words)] = words
    sensor, heater = (
        f'address = "input:12"\n{layout}',
        f'address = "holding:20"\n{layout}\n{limits}',
    )
    plant = connect(rig(modbus_tcp, sensor, heater))
    assert plant.apply(value)
    assert modbus_tcp.holding[19 : 21 + len(words)] == [0, *words, 0]
    assert plant.measure() == plant.read_inputs() == [value]
    assert modbus_tcp.functions == [6 if len(words) == 1 else 16]


def test_coils_and_a_heartbeat_that_toggles(modbus_tcp, connect):
    modbus_tcp.discrete[0] = 0b100
    text = rig(modbus_tcp, 'address = "discrete:2"', 'address = "coil:1"', 'heartbeat = "coil:3"')
    plant = connect(text)
    for u, coils in [(0.6, 0b1010), (0.4, 0b0000), (7, 0b1010), (1, 0b0010)]:
        assert plant.apply(u)
        assert modbus_tcp.coils[0] == coils
    assert plant.measure() == plant.read_inputs() == [1]


def test_a_connection_that_was_closed_while_idle_costs_no_reading(modbus_tcp, connect):
    plant = connect(modbus_tcp.rig)
    modbus_tcp.restart()
    assert plant.measure() == [20]
    assert plant.events == []


def test_neighbours_are_read_in_one_request(modbus_tcp, connect):
    text = modbus_tcp.rig
    for name, address, kind in [("a", 10, "uint32"), ("b", 12, "int16"), ("c", 9, "uint16")]:
        text += f'[[scheduling]]\nname = "{name}"\naddress = "input:{address}"\ntype = "{kind}"\n'
    modbus_tcp.input[9:13] = [5, 1, 2, 0xFFFF]
    plant = connect(text)
    modbus_tcp.cable.sent.clear()
    plant.measure()
    assert plant.scheduling() == [65538, -1, 5]
    assert len(modbus_tcp.cable.sent) == 3 * 12  # holding:3, input:7, and these


@pytest.mark.parametrize(
    ("layout", "words"),
    [('type = "int16"\nmissing = 32767', [0x7FFF]), ('type = "float32"', [0x7F80, 0])],
)
def test_a_broken_sensor_is_a_missing_reading(modbus_tcp, connect, layout, words):
    modbus_tcp.input[12 : 12 + len(words)] = words
    plant = connect(rig(modbus_tcp, f'address = "input:12"\n{layout}', 'address = "coil:0"'))
    assert math.isnan(plant.measure()[0])
    assert "no good reading" in plant.events[0]


@pytest.mark.parametrize(
    ("where", "value"),
    [('"input:12"', 25), ('{address = "input:12", type = "int16"}', 2500), ("false", 30)],
)
def test_an_input_is_read_back_where_the_file_says(modbus_tcp, connect, where, value):
    modbus_tcp.input[12] = 2500
    plant = connect(f"write_function = 16\n{modbus_tcp.rig}read_back = {where}\n")
    plant.apply(30)
    plant.measure()
    assert plant.read_inputs() == [value]
    assert modbus_tcp.functions == [16, 16]


@pytest.mark.parametrize("address", ["input:7", "holding:3", "holding:9"])
def test_an_address_that_the_device_lacks_is_refused_before_any_write(modbus_tcp, connect, address):
    wrong = address.partition(":")[0] + ":40001"
    with pytest.raises(RtmatchError, match=rf"refuses to read \w+ \({wrong}\).*count from 0"):
        connect(modbus_tcp.rig.replace(address, wrong))
    assert modbus_tcp.functions == []
