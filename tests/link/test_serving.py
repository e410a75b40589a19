"""`python -m plants` and the Client, as real processes."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import plants
from rtmatch import LinkError
from rtmatch.link.client import Client
from rtmatch.link.serving.child import PlantProcess
from tests.link.marks import needs_ipc


@pytest.mark.parametrize(
    ("name", "endpoint"), [("lpv", None), ("four-tanks", "tcp://127.0.0.1:*"), ("disk", None)]
)
def test_a_served_plant_equals_the_same_plant_in_process(name, endpoint):
    twin = plants.make(name, noise=0.01, load=0.1, seed=4)
    inputs = twin.recipe.excitation.rows(30, twin.n_inputs, 0)
    flags = "--noise", 0.01, "--load", 0.1, "--seed", 4, "--deadline", "inf"
    with PlantProcess(name, *flags, endpoint=endpoint) as plant:
        with Client(plant.endpoint, timeout=60) as client:
            assert client.claim().sample_time == twin.sample_time
            applied = twin.initial_input
            for t, u in enumerate(inputs):
                sample = client.receive()
                assert sample.sequence == t
                np.testing.assert_array_equal(sample.y, twin.measure())
                np.testing.assert_array_equal(sample.applied, applied)
                if name == "lpv":
                    np.testing.assert_array_equal(sample.p, twin.scheduling())
                client.send(u)
                twin.apply(applied := u)
        assert plant.stop()["missed"] == 0


def test_a_plant_that_cannot_start_says_why():
    with pytest.raises(LinkError, match="no plant 'pendulm'; choose from"):
        PlantProcess("pendulm")


def test_serving_does_not_import_numba():
    script = (
        "import sys, threading, plants, plants.__main__, rtmatch\n"
        "stop = threading.Event()\n"
        "threading.Timer(0.2, stop.set).start()\n"
        "rtmatch.serve(plants.make('pendulum'), 'tcp://127.0.0.1:*', paced=True, stop=stop)\n"
        "assert 'numba' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", script], check=True)


OWN_PLANT = """
class Heater:
    n_inputs = n_outputs = 1
    sample_time = 1.0
    safe_input = 0.5

    def __init__(self, gain=1.0):
        self.gain, self.heat = gain, 20.0

    def measure(self):
        return self.heat

    def apply(self, u):
        print("applied", u[0], file=__import__("sys").stderr)
        if u[0] == 13:
            raise OSError("the fuse blew")
        self.heat += self.gain * u[0]

heater = Heater()
"""


@pytest.fixture
def own_module(tmp_path, monkeypatch):
    (tmp_path / "rig.py").write_text(OWN_PLANT)
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize(("words", "heat"), [("rig:heater", 22), ("rig:Heater --set gain=3", 26)])
def test_a_users_own_object_is_served(own_module, words, heat):
    with (
        PlantProcess(*words.split(), "--deadline", "inf") as plant,
        Client(plant.endpoint, timeout=60) as client,
    ):
        client.claim()
        client.receive()
        client.send(2.0)
        assert client.receive().y == heat


def test_a_plant_that_fails_gets_its_safe_input_and_says_why(own_module):
    with (
        PlantProcess("rig:heater", "--deadline", "inf") as plant,
        Client(plant.endpoint, timeout=60) as client,
    ):
        client.claim()
        client.receive()
        client.send(13.0)
        assert plant.process.wait() == 1
        assert plant.messages.endswith(
            "applied 0.5\nError: the plant's apply() failed with OSError: the fuse blew\n"
        )


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("rig:cooler", "cannot load rig:cooler"),
        ("os:sep", "str is not a plant: it has no n_inputs"),
        ("rig:heater --noise 1", "already made"),
        ("pendulum --safe-input 11", "choose finite values from"),
        ("pendulum --paced --deadline 1", "at most a sample"),
        ("pendulum --speed 2", "paced plant only"),
    ],
)
def test_a_bad_plant_or_flag_is_explained(own_module, words, message):
    with pytest.raises(LinkError, match=message):
        PlantProcess(*words.split())


@needs_ipc
def test_a_plant_ends_with_a_parent_that_is_killed(endpoint, until):
    script = (
        "import os; from rtmatch.link.serving.child import PlantProcess\n"
        f"plant = PlantProcess('pendulum', endpoint={endpoint!r}); print('up', flush=True)\n"
        "os.kill(os.getpid(), 9)"
    )
    socket = Path(endpoint.removeprefix("ipc://"))
    settings = {"capture_output": True, "env": os.environ | {"TMPDIR": str(socket.parent)}}
    assert subprocess.run([sys.executable, "-c", script], **settings).stdout == b"up\n"
    until(lambda: not socket.exists())
