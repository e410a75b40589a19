"""`python -m plants` and the Client, as real processes."""

import subprocess
import sys

import numpy as np
import pytest

import plants
from rtmatch import LinkError
from rtmatch.link.child import PlantProcess
from rtmatch.link.client import Client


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
