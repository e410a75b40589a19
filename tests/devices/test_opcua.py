"""OPC UA: the tags' own types, quality, users and certificates."""

import logging
import math
import time

import pytest

from plants.devices.rig_file import read_rig_file
from rtmatch import RtmatchError
from tests.devices.emulated import impatient


def channel(plc, server="server"):
    files = {"certificate": "client.der", "private_key": "client.pem"}
    files["server_certificate"] = f"{server}.der"
    return "".join(f"{key} = '{plc.folder / name}'\n" for key, name in files.items())


@pytest.mark.parametrize(("tag", "u", "stored"), [("byte", 33.4, 33), ("count", 89.9, 90)])
def test_a_write_has_the_tags_own_type(opcua, connect, tag, u, stored):
    assert connect(opcua.rig.replace("s=heater", f"s={tag}")).apply(u)
    assert opcua.stored == {tag: stored}


def test_a_boolean_tag(opcua, connect):
    limits = "min = 0\nmax = 1\nsafe = 0"
    text = opcua.rig.replace("s=heater", "s=relay").replace("min = 10\nmax = 90\nsafe = 20", limits)
    plant = connect(text)
    assert plant.read_inputs() == [0]
    assert plant.apply(0.7)
    assert opcua.stored["relay"] is True


@pytest.mark.parametrize("quality", ["BadSensorFailure", "UncertainLastUsableValue"])
def test_poor_quality_is_a_missing_reading(opcua, connect, quality):
    opcua.quality = quality
    plant = connect(opcua.rig)
    assert math.isnan(plant.measure()[0])
    assert quality in plant.events[0]
    time.sleep(3 * plant.sample_time)
    assert not plant.lasting_fault(0)
    opcua.quality = "GoodLocalOverride"
    assert plant.measure() == [20]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("s=heater", "s=heeter", "BadNodeIdUnknown"),
        ("s=heater", "s=label", "holds String"),
        ("s=temp", "s=curve", "an array"),
        ("ns=2;s=temp", "i=85", "not a variable"),
        ("ns=2;s=temp", "Oven.Temp", "write a node id"),
        ("s=heater", "s=temp", "may not write heater"),
        ("s=heater", "s=relay", "does not fit heater"),
        ("min = 10", 'type = "int16"\nmin = 10', "is Float, not int16"),
    ],
)
def test_a_tag_that_does_not_suit_is_refused(opcua, connect, old, new, message):
    with pytest.raises(RtmatchError, match=message):
        connect(opcua.rig.replace(old, new))
    assert not (opcua.writes or opcua.beats or opcua.stored)


@pytest.mark.parametrize("login", ["environment", "file", "certificate"])
def test_a_login_leaves_no_secret_behind(opcua, connect, login, tmp_path, monkeypatch, caplog):
    caplog.set_level(logging.DEBUG)
    monkeypatch.setenv("PLC_SECRET", opcua.PASSWORD)
    (tmp_path / "secret").write_text(opcua.PASSWORD + "\n")
    keys = {
        "environment": 'user = "operator"\npassword_env = "PLC_SECRET"\n',
        "file": 'user = "operator"\npassword_file = "secret"\n',
        "certificate": f"user_certificate = '{opcua.folder / 'user.der'}'\n"
        f"user_private_key = '{opcua.folder / 'user.pem'}'\n"
        'private_key_password_env = "PLC_SECRET"\n',
    }
    opcua.login_required = True
    assert connect(channel(opcua) + keys[login] + opcua.rig).apply(40)
    assert opcua.writes == [40]
    assert opcua.PASSWORD not in caplog.text
    assert opcua.PASSWORD.encode() not in opcua.cable.sent and b"heater" not in opcua.cable.sent


def test_a_wrong_password_is_refused(opcua, connect, monkeypatch):
    monkeypatch.setenv("PLC_SECRET", "hunter2")
    opcua.login_required = True
    with pytest.raises(RtmatchError, match=r"BadUserAccessDenied.*check user") as refusal:
        connect('user = "operator"\npassword_env = "PLC_SECRET"\n' + opcua.rig)
    assert "hunter2" not in str(refusal.value)


def test_a_server_with_another_certificate_is_refused(opcua, connect):
    with pytest.raises(RtmatchError, match="certificate"):
        connect(channel(opcua, server="user") + impatient(opcua.rig))


def test_a_password_leaves_this_computer_unprotected_only_by_choice(opcua, rig_file, monkeypatch):
    monkeypatch.setenv("PLC_SECRET", "hunter2")
    text = 'user = "me"\npassword_env = "PLC_SECRET"\n' + opcua.rig
    text = text.replace("127.0.0.1", "plc.invalid")  # it is read, and never opened
    with pytest.raises(RtmatchError, match="could read the password"):
        read_rig_file(rig_file(text))
    assert read_rig_file(rig_file('security = "none"\n' + text)).names["inputs"] == ["heater"]
