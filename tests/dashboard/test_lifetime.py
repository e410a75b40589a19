"""The dashboard starts and ends with its command, and its troubles never reach the loop."""

import json
import signal
import socket
import subprocess
import sys
import warnings
from contextlib import contextmanager
from urllib.parse import urlsplit

import pytest
from click.testing import CliRunner

import rtmatch
from rtmatch.cli import main
from rtmatch.dashboard import Dashboard
from rtmatch.link.serving.child import PlantProcess


@contextmanager
def command(*arguments):
    """Start a command with --dashboard, and yield its process and the link that it prints."""
    line = [sys.executable, "-m", "rtmatch", *map(str, arguments), "--dashboard", "--json"]
    with subprocess.Popen(
        line, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True
    ) as process:
        try:
            yield process, next(s for s in process.stderr if s.startswith("Dashboard:")).split()[1]
        finally:
            process.kill()


def is_closed(url):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", urlsplit(url).port)) != 0


def test_the_demo_runs_until_its_page_stops_it(tmp_path, ask, until):
    with command("demo", "-o", tmp_path) as (process, url):
        until(lambda: ask(url, "state").content["status"]["samples"] > 20)
        assert ask(url, "change", {"action": "stop"}).code == 200
        facts = json.loads(process.stdout.read())
        assert process.wait() == 0
    assert facts["samples"] == len(rtmatch.read_run(tmp_path / "demo-run.csv").time) > 20
    assert is_closed(url)


def test_the_server_does_not_outlive_a_killed_run(tmp_path, model_of, ask, until):
    model_of("pendulum").save(tmp_path / "model.npz")
    with PlantProcess("pendulum", "--paced") as plant:
        flags = ("--connect", plant.endpoint, "--reference", 0.5, "--timeout", 120)
        with command("run", tmp_path / "model.npz", *flags) as (_, url):
            until(lambda: ask(url, "state").content["status"]["reference"] == [0.5])
    until(lambda: is_closed(url))


@pytest.mark.skipif(not hasattr(signal, "SIGSTOP"), reason="freezes a process")
def test_control_goes_on_when_the_server_freezes_or_dies(launch, until):
    rig = launch("four-tanks", 10)
    server = rig.dashboard._server

    def goes_on(samples):
        start = rig.loop.status()["samples"]
        until(lambda: rig.loop.status()["samples"] > start + samples)

    server.send_signal(signal.SIGSTOP)
    goes_on(200)  # their snapshots are more than the pipe holds
    rig.loop.update(move_weight=1)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        server.kill()
        until(lambda: any("control goes on" in str(each.message) for each in caught))
    goes_on(10)


def test_a_port_in_use_is_refused_before_the_loop_starts(model_of):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        loop = rtmatch.Loop(rtmatch.Controller(model_of("pendulum")), f"tcp://127.0.0.1:{port}", 0)
        with pytest.raises(rtmatch.RtmatchError, match=f"port {port}"), Dashboard(loop, port):
            pass


def test_a_missing_extra_gets_its_install_command_at_once(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "plotly", None)
    result = CliRunner().invoke(main, ["demo", "--dashboard", "-o", str(tmp_path)])
    assert result.exit_code == 1 and 'pip install ".[dashboard]"' in result.stderr
    assert not list(tmp_path.iterdir())
