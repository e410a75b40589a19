"""The plant in plants/plant.c, built and controlled."""

import os
import shutil
import subprocess

import numpy as np
import pytest

import rtmatch
from rtmatch.link.client import Client


@pytest.fixture
def c_plant(tmp_path, endpoint):
    compiler, program = shutil.which(os.environ.get("CC", "cc")), tmp_path / "plant"
    lack = None if compiler else "there is no C compiler"
    if compiler:
        (tmp_path / "probe.c").write_text("#include <zmq.h>\nint main(){return zmq_errno();}\n")
        probe = [compiler, tmp_path / "probe.c", "-o", program, "-lzmq"]
        if subprocess.run(probe, capture_output=True).returncode:
            lack = "libzmq's development files are missing (Debian: libzmq3-dev)"
    if lack:
        (pytest.fail if os.environ.get("RTMATCH_REQUIRE_C_PLANT") == "1" else pytest.skip)(lack)
    subprocess.run([compiler, "-O2", "plants/plant.c", "-o", program, "-lzmq", "-lm"], check=True)
    with subprocess.Popen([program, endpoint, "0.02"]) as process:
        yield process
        process.kill()


def test_a_plant_in_c_is_controlled(c_plant, endpoint, until):
    u, y = np.random.default_rng(0).uniform(0, 2, 300), [0.25]
    for flow in u[:-1]:
        y.append(y[-1] + 0.05 * (flow - y[-1] ** 0.5))
    model = rtmatch.fit(u, y, terms=["sqrt(y1)"], lag=1, sample_time=0.05)
    controller = rtmatch.Controller(model, horizon=10, move_weight=1e-3)
    with rtmatch.Loop(controller, endpoint, 0.8, timeout=100) as loop:
        until(lambda: abs(loop.status()["y"][0] - 0.8) < 1e-3)
        with (
            Client(endpoint, timeout=100) as rival,
            pytest.raises(rtmatch.LinkError, match="another"),
        ):
            rival.claim()
        with Client(endpoint, timeout=100) as watcher:
            watcher.watch()
            assert watcher.receive().y == pytest.approx(0.8, abs=0.1)
    assert loop.result().u.max() == 2  # the limit from the plant's description
    assert loop.status()["malformed"] == 0

    with Client(endpoint, timeout=100) as client:
        client.claim()
        assert client.receive().applied == 0  # the release gave it the safe input
        while (sample := client.receive()).applied != 1.5:
            client.send(1.5)
        while sample.applied == 1.5:
            assert sample.misses <= 5
            sample = client.receive()
        assert (sample.applied, sample.misses - sample.age) == (0, 5)
    c_plant.terminate()
    assert c_plant.wait() == 0


def test_a_new_controller_waits_out_a_dead_ones_lease(c_plant, endpoint):
    with Client(endpoint, timeout=100) as dead, Client(endpoint, timeout=100) as new:
        new.describe()
        dead.claim()  # and says nothing more
        new.claim()
        assert new.receive().sequence >= 0
