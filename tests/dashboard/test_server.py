"""What the server shows and changes, and for whom."""

import re
import socket
from urllib.parse import urlsplit

import numpy as np
import pytest

SETPOINT = {"action": "setpoint", "output": 0, "value": "7"}
STOP = {"action": "stop"}


@pytest.fixture(scope="module")
def rig(launch_once):
    return launch_once("four-tanks", [10, 11, 12, 13])


def test_the_state_holds_every_row_of_the_loop_and_its_plan(rig, until):
    until(lambda: rig.loop.status()["samples"] > 60)
    state = rig.ask("state?samples=50").content
    run = rig.loop.result()
    first = np.searchsorted(run.time, state["rows"]["time"][0])
    for name in ("time", "y", "u", "reference", "status"):
        shown = np.array(state["rows"][name], float)
        assert np.array_equal(shown, getattr(run, name)[first:][: len(shown)], equal_nan=True)
    assert np.shape(state["plan"]["y"])[1] == 4 and len(state["plan"]["time"]) > 1
    assert state["settings"]["y_max"] == [None] * 4
    assert 0 < state["latency"]["step_us"][0] <= state["latency"]["step_us"][2]


@pytest.mark.parametrize("path", ["", "state", "page.js", "plotly.js", "change"])
def test_without_the_link_nothing_is_served(rig, path):
    secret = urlsplit(rig.url).path.strip("/")
    assert re.fullmatch("[0-9a-f]{32}", secret)
    for start in ("/", "/" + secret[:-1] + "/", f"/{'0' * 32}/", "/%C3%A9/"):
        answer = rig.ask(start + path, STOP if path == "change" else None)
        assert answer.code == 403 and secret.encode() not in answer.content
    assert rig.loop.status()["state"] != "ended"


@pytest.mark.parametrize(
    "headers",
    [
        {"Host": "rebound.example"},
        {"Host": "127.0.0.1.example"},
        {"Origin": "http://127.0.0.1:1"},
        {"Origin": "null"},
        {"Sec_Fetch_Site": "same-site"},
        {"Sec_Fetch_Site": "cross-site", "Sec_Fetch_Dest": "iframe"},
    ],
)
def test_another_site_is_refused_even_with_the_link(rig, headers):
    assert rig.ask("state", **headers).code == 403
    assert rig.ask("change", STOP, **headers).code == 403


def test_a_form_cannot_post_and_a_get_changes_nothing(rig):
    assert rig.ask("change", STOP, Content_Type="text/plain").code == 403
    assert rig.ask("change?action=stop").code == 404
    assert rig.ask("..%2Fserver.py").code == 404


def test_the_link_can_be_followed_from_elsewhere_and_through_a_tunnel(rig):
    page = rig.ask("", Sec_Fetch_Site="cross-site", Sec_Fetch_Dest="document")
    assert page.code == 200 and "frame-ancestors 'none'" in page.headers["Content-Security-Policy"]
    assert rig.ask("state", Host="localhost:9", Origin="http://localhost:9").code == 200
    path = urlsplit(rig.url).path
    assert rig.ask(path.rstrip("/")).headers["Location"] == path


def test_it_listens_on_loopback_alone(rig):
    link = urlsplit(rig.url)
    with socket.create_connection((link.hostname, link.port)) as connection:
        assert connection.getpeername()[0] == "127.0.0.1"
    # A server on every address would hold this port on the rest of 127/8 as well.
    with socket.socket() as other:
        other.bind(("127.0.0.2", link.port))


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (SETPOINT | {"value": "0,5"}, "decimal point"),
        (SETPOINT | {"value": "nan"}, "type a number"),
        (SETPOINT | {"value": "README.md"}, "type a number"),
        (SETPOINT | {"value": "1e308"}, ""),
        (SETPOINT | {"output": -1}, "no such channel"),
        ({"action": "manual", "input": 0, "value": "1e6"}, "limit"),
        ({"action": "mode", "mode": "off", "input": None}, "off"),
        ({"action": "settings", "cells": [["u_max", 0, "50"], ["u_min", 1, ""]]}, "type a number"),
        ({"action": "settings", "cells": [["u_max", 0, "50"], ["u_min", 0, "60"]]}, "u_min"),
        ({"action": "settings", "cells": [["move_weight", 0, "none"]]}, "type a number"),
        ({"action": "settings", "cells": [["__class__", 0, "1"]]}, "no such setting"),
        ({"action": ["stop"]}, "no such action"),
        (b"[1]", "JSON object"),
        (b"\xff{", "JSON object"),
    ],
)
def test_a_bad_change_is_named_and_changes_nothing(rig, change, cause):
    before = rig.loop.recent(1).changes, repr(rig.loop.settings()), rig.loop.status()["modes"]
    answer = rig.ask("change", change)
    assert answer.code in (400, 422)
    assert cause in answer.content["error"] and "fault in rtmatch" not in answer.content["error"]
    assert (
        rig.loop.recent(1).changes,
        repr(rig.loop.settings()),
        rig.loop.status()["modes"],
    ) == before


def test_two_setpoints_in_a_row_both_hold_and_leave_the_other_outputs(rig, until):
    assert rig.ask("change", SETPOINT).code == 200
    assert rig.ask("change", SETPOINT | {"output": 1, "value": 8}).code == 200
    until(lambda: rig.loop.status()["reference"].tolist() == [7, 8, 12, 13])


def test_a_limit_of_one_channel_is_set_and_lifted(rig):
    for typed, limit in (("25", 25), ("none", np.inf)):
        assert rig.ask("change", {"action": "settings", "cells": [["y_max", 2, typed]]}).code == 200
        assert rig.loop.settings()["y_max"].tolist() == [np.inf, np.inf, limit, np.inf]
