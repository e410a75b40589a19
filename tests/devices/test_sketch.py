"""The Arduino sketch in an emulated Uno, as a person at a terminal and the bridge see it."""

import pytest
from click.testing import CliRunner

from rtmatch import RtmatchError
from rtmatch.cli import main
from tests.devices.cables import PATIENCE, until


def test_a_person_can_type_the_protocol(arduino):
    import serial

    help_text = "error write hello, get PIN, or set PIN VALUE [SAFE [MILLISECONDS]]"
    with serial.Serial(arduino.connect, 115200, timeout=PATIENCE) as port:
        for typed, reply in [
            ("hello", "ok rtmatch 1"),
            ("get A0 #5", "ok 40 #5"),
            ("SET pwm9 128 0 1e9", "ok"),
            ("get PWM9", "ok 128"),
            ("set D7 1 0 1e9", "ok"),
            ("get D2", "ok 0"),
            ("set PWM9 256", "error out of range"),
            ("set PWM9 1 -1", "error out of range"),
            ("set PWM9 nan", "error not a number"),
            ("set PWM9 12hello #6", "error not a number #6"),
            ("set PWM7 1", "error no such pin"),
            ("set D1 1", "error no such pin"),
            ("get A6", "error no such pin"),
            ("set PWM9 1" + " " * 100 + "0", "error the line is too long or garbled"),
            ("set PWM9 1 0 5 5", help_text),
            ("help", help_text),
        ]:
            port.write(f"{typed}\r\n".encode())
            assert port.readline().decode().strip() == reply
    assert (arduino.changes("PWM9"), arduino.changes("D7")) == ([128], [1])


def test_the_boards_own_watchdog_applies_the_safe_input(arduino, connect):
    relay = '[[inputs]]\nname = "fan"\naddress = "digital:7"\nsafe = 1\n'
    plant = connect(f"watchdog = 0.3\n{arduino.rig}{relay}")
    assert plant.apply([80, 0])
    until(lambda: arduino.changes("D7"), plant.measure)  # reading does not feed it
    assert (arduino.writes, arduino.changes("D7")) == ([80, 20], [1])


def test_the_bridge_waits_for_a_board_that_boots(arduino, connect):
    arduino.cable.late_by = 1.5
    assert connect(arduino.rig).measure() == [pytest.approx(20, abs=0.6)]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("PWM9", "PWM7", r"refuses to read heater \(PWM7\): no such pin"),
        ("PWM9", "A1", "can only be read"),
        ("PWM9", "D9", "does not fit heater"),
        ("A0", "probe", "no such pin"),
        ("A0", "A0 #1\\nset PWM9 255", "not understood"),
        ("version", "watchdog = 0.03\nversion", "would trip"),
    ],
)
def test_a_wrong_pin_is_refused_before_any_write(arduino, connect, old, new, message):
    with pytest.raises(RtmatchError, match=message):
        connect(arduino.rig.replace(f'"{old}"', f'"{new}"').replace(f"{old} =", f"{new} ="))
    assert b"set" not in arduino.cable.sent


def test_a_port_has_one_bridge(arduino, connect):
    connect(arduino.rig)
    with pytest.raises(RtmatchError, match="another program has it"):
        connect(arduino.rig)


def test_an_edited_sketch_is_not_replaced(tmp_path):
    own = tmp_path / f"{tmp_path.name}.ino"
    own.write_text("// mine")
    result = CliRunner().invoke(main, ["sketch", str(tmp_path)])
    assert (result.exit_code, own.read_text()) == (1, "// mine")
