"""Advisory mode, beside a present controller that lives in the device or on the link."""

import threading
from contextlib import contextmanager

import numpy as np
import pytest
from click.testing import CliRunner

import plants
import rtmatch
from rtmatch import LinkError, Loop, RtmatchError
from rtmatch.cli import main
from rtmatch.link.client import Client
from rtmatch.link.serving.child import PlantProcess
from rtmatch.link.serving.gate import Gate


class Device:
    """A pendulum that moves by itself, under an input that its own controller holds at 1."""

    n_inputs = n_outputs = 1
    sample_time, u_min, u_max, safe_input = 0.01, -10, 10, -0.25

    def __init__(self):
        self.pendulum, self.u, self.writes, self.dead = plants.make("pendulum"), 1.0, [], False

    def measure(self):
        self.pendulum.apply([self.u])
        return np.nan if self.dead else self.pendulum.measure()

    def read_inputs(self):
        return self.u

    def apply(self, u):
        self.u = u[0]
        self.writes.append(self.u)


@contextmanager
def serving(endpoint, **options):
    device, stop = Device(), threading.Event()
    options |= {"paced": True, "max_misses": 10**6, "stop": stop}
    thread = threading.Thread(target=rtmatch.serve, args=(device, endpoint), kwargs=options)
    thread.start()
    try:
        yield device
    finally:
        stop.set()
        thread.join()


@pytest.mark.parametrize("read_only", [False, True])
def test_nothing_is_written_at_the_start_the_end_or_a_fault(
    controller_for, endpoint, tmp_path, read_only
):
    log, options = tmp_path / "run.csv", {"mode": "advisory", "timeout": 100, "max_missing": 5}
    with serving(endpoint, read_only=read_only) as device:
        Loop(controller_for(du_max=0.5), endpoint, -2.0, 20, log, **options).run()
        device.dead = True
        with pytest.raises(RtmatchError, match=r"sensor of y1 .* the loop has ended"):
            Loop(controller_for(), endpoint, 0.5, **options).run()
    assert device.writes == []
    run = rtmatch.read_run(log)
    assert (run.u == 1).all()
    assert np.nanmedian(run.advice) == pytest.approx(0.5)  # down from the present input
    assert run.changes[0][1:] == ("mode", "advisory")


def test_the_command_says_that_it_only_advised(model_file, endpoint):
    flags = f"--connect {endpoint} --timeout 100 --reference 0.5 --steps 20 --advisory".split()
    with serving(endpoint) as device:
        result = CliRunner().invoke(main, ["run", str(model_file), *flags])
    assert result.stdout.startswith("Advisory: ")
    assert (result.exit_code, device.writes) == (0, [])


def test_a_read_only_plant_cannot_be_taken(controller_for, endpoint, until):
    with (
        serving(endpoint, read_only=True) as device,
        Loop(controller_for(), endpoint, 0.5, timeout=100, mode="advisory") as loop,
    ):
        seen = until(lambda: loop.status()["samples"])
        with pytest.raises(RtmatchError, match="writes nothing"):
            loop.set_manual(1)
        with pytest.raises(LinkError, match="read-only"):
            loop.set_mode("automatic")
        until(lambda: loop.status()["samples"] > seen + 10)
        assert loop.status()["mode"] == "advisory"
    assert device.writes == []


def test_the_plant_is_taken_without_a_bump_and_handed_back(controller_for, endpoint, engine, until):
    with (
        serving(endpoint) as device,
        Loop(controller_for(), endpoint, 0.5, None, None, engine, 100, mode="advisory") as loop,
    ):
        until(lambda: loop.status()["samples"])
        for _ in range(2):
            loop.set_mode("manual")
            until(lambda: len(device.writes) > 3)
            assert set(device.writes) == {1}
            loop.set_mode("automatic")
            until(lambda: device.u != 1)
            loop.set_mode("advisory")
            assert device.writes[-1] == -0.25
            device.u, device.writes = 1.0, []
            until(lambda: (now := loop.status())["u"] == 1 and np.isfinite(now["advice"]))
            assert device.writes == []


def test_a_controller_on_the_link_is_watched_undisturbed(controller_for, until):
    with (
        PlantProcess("pendulum", "--deadline", "inf") as plant,
        Client(plant.endpoint, timeout=100) as present,
        Loop(controller_for(), plant.endpoint, 0.5, timeout=100, mode="advisory") as loop,
    ):
        present.claim()
        present.receive()

        def drive():
            present.send(0.75)
            assert present.receive().applied == 0.75
            return loop.status()["samples"] > 10

        until(drive)
        loop.stop()
        loop.wait()
        drive()
    assert (loop.result().u == 0.75).all()


def test_a_plant_that_knows_no_watch_is_named(controller_for, endpoint, monkeypatch):
    monkeypatch.setattr(Gate, "_add_watcher", lambda *_: None)
    with serving(endpoint) as device, Client(endpoint, timeout=100) as client:
        client.describe()
        client.timeout = 0.2
        with pytest.raises(LinkError, match="does not answer a request to be watched"):
            client.watch()
    assert device.writes == []


def test_a_safe_input_that_does_not_arrive_is_not_confirmed(endpoint):
    with serving(endpoint) as device, Client(endpoint, timeout=100) as client:
        client.claim()
        while client.receive().applied != 2:
            client.send(2.0)
        device.apply = lambda _: False
        assert not client.release()


def test_read_only_needs_the_inputs_read_back(endpoint):
    with pytest.raises(RtmatchError, match="give it a method read_inputs"):
        rtmatch.serve(plants.make("pendulum"), endpoint, read_only=True)
