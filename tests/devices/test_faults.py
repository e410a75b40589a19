"""Every protocol, through the faults that a real device has."""

import math
import time

import pytest

from rtmatch import RtmatchError
from tests.devices.cables import until
from tests.devices.emulated import Uno, impatient


def cycle(plant, u):
    """One sample, as the server takes it. Return whether all of it worked."""
    return not math.isnan(plant.measure()[0]) and plant.apply(u)


def good_reading(plant):
    readings = []
    until(
        lambda: readings and not math.isnan(readings[-1]), lambda: readings.extend(plant.measure())
    )
    return readings[-1]


def drive(plant, device, u):
    until(lambda: cycle(plant, u))
    until(lambda: device.heater == pytest.approx(u))
    good_reading(plant)
    assert plant.read_inputs() == [pytest.approx(u)]


def test_nothing_is_written_but_by_apply(device, connect):
    plant = connect(device.rig)
    assert plant.measure() == [pytest.approx(20, abs=0.6)]
    assert plant.read_inputs() == [0]
    plant.close()
    assert device.writes == getattr(device, "beats", []) == []
    assert b"set" not in device.cable.sent


def test_nothing_outside_the_limits_is_written(device, connect):
    plant = connect(device.rig)
    for u, written in [(1e300, 90), (-5, 10), (90.3, 90), (44, 44)]:
        until(lambda u=u: cycle(plant, u))
        until(lambda written=written: device.heater == pytest.approx(written))
    for u in (math.nan, math.inf):
        with pytest.raises(RtmatchError):
            plant.apply(u)
    assert (min(device.writes), max(device.writes)) == (10, 90)


def test_a_pulled_cable_is_named_and_survived(device, connect):
    plant = connect(impatient(device.rig))
    drive(plant, device, 40)
    device.cable.pull()
    assert math.isnan(plant.measure()[0])
    assert not plant.apply(80)
    assert plant.read_inputs() == [40]
    assert f"the device at {device.connect} is lost" in plant.events[-1]
    until(lambda: plant.lasting_fault(0))
    assert device.connect in plant.lasting_fault(0) and not plant.lasting_fault(1e3)
    device.cable.plug()
    drive(plant, device, 60)
    assert plant.events[-1] == f"the device at {device.connect} is back"
    assert 80 not in device.writes  # it was stale by then
    assert not plant.lasting_fault(0)


def test_a_restart_is_survived(device, connect):
    plant = connect(impatient(device.rig))
    drive(plant, device, 40)
    device.restart()
    assert device.heater == 0
    drive(plant, device, 40)


def test_a_late_reply_is_never_taken_for_another(device, connect):
    """The heater's register and the temperature's give replies of one length."""
    # The board's own watchdog would change the heater's value during the wait.
    watchdog = "watchdog = 600\n" if isinstance(device, Uno) else ""
    plant = connect(watchdog + impatient(device.rig))
    drive(plant, device, 10)
    device.cable.late_by = 2.2
    until(lambda: math.isnan(plant.measure()[0]))
    assert "no reply" in plant.events[-1]
    for _ in range(4):
        assert 19 < good_reading(plant) < 27
        assert plant.read_inputs() == [10]


def test_the_last_input_is_tried_again_at_the_end(device, connect):
    plant = connect(impatient(device.rig))
    drive(plant, device, 80)
    device.cable.pull()
    assert not plant.apply(plant.safe_input)
    device.cable.plug()
    until(lambda: plant._is_back)
    plant.close()
    assert plant.undelivered is None
    until(lambda: device.heater == 20)


@pytest.mark.parametrize("kind", ["modbus_tcp", "modbus_rtu", "opcua"])
def test_an_exception_reply_is_named_once_and_stops_the_heartbeat(kind, request, connect):
    device = request.getfixturevalue(kind)
    plant = connect(device.rig)
    assert cycle(plant, 40) and cycle(plant, 40)
    device.refusing = "writes"
    assert not cycle(plant, 70) and not cycle(plant, 70)
    assert plant.read_inputs() == [40]
    (event,) = plant.events
    assert "refuses to write heater" in event
    assert "device busy" in event or "BadWriteNotSupported" in event
    time.sleep(3 * plant.sample_time)
    assert event in plant.lasting_fault(0)
    device.refusing = True
    assert math.isnan(plant.measure()[0])
    assert "refuses to read temp" in plant.events[1]
    device.refusing = False
    assert cycle(plant, 50)
    assert device.beats == [1, 2, 3]
    assert not plant.lasting_fault(0)


def test_a_value_that_cannot_fit_is_refused_before_any_write(device, connect):
    with pytest.raises(RtmatchError, match=r"max = 1e\+39 does not fit heater"):
        connect(device.rig.replace("max = 90", "max = 1e39"))
    assert device.writes == []


def test_an_absent_device_is_named(device, connect):
    device.cable.close()
    with pytest.raises(RtmatchError, match=f"cannot reach the device at {device.connect}"):
        connect(device.rig)


def test_two_bridges_may_read_but_one_writes(modbus_tcp, connect):
    first, second = connect(modbus_tcp.rig), connect(modbus_tcp.rig)
    assert cycle(first, 30) and not cycle(second, 70)
    assert second.read_inputs() == [30]
    assert "another rtmatch drives heater" in second.lasting_fault(1e3)
    second.close()
    first.close()
    assert cycle(connect(modbus_tcp.rig), 50)
    assert modbus_tcp.writes == [30, 50]
