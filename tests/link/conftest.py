import socket
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack
from functools import cache
from pathlib import Path

import pytest

import plants
import rtmatch
from rtmatch.link.sockets import has_ipc
from tests.link.marks import needs_njit

PATIENCE = 120.0  # only a failing test waits this long


@cache
def _model(name):
    plant = plants.make(name)
    u, y, p = plants.record(plant, plant.recipe.samples)
    return rtmatch.fit(u, y, p=p, sample_time=plant.sample_time, **plant.recipe.fit_keywords)


@pytest.fixture(scope="session")
def controller_for():
    def make(name="pendulum", **settings):
        plant = plants.make(name)
        limits = {"u_min": plant.u_min, "u_max": plant.u_max}
        return rtmatch.Controller(
            _model(name), **plant.recipe.controller_keywords | limits | settings
        )

    return make


@pytest.fixture(params=[pytest.param("njit", marks=needs_njit), "pyzmq"])
def engine(request):
    return request.param


@pytest.fixture
def new_endpoint():
    """Make ipc endpoints, if there are any. pytest's own folders can be too long for one."""
    with ExitStack() as stack:

        def make():
            if has_ipc():
                return f"ipc://{stack.enter_context(tempfile.TemporaryDirectory())}/plant"
            with socket.create_server(("127.0.0.1", 0)) as probe:
                return f"tcp://127.0.0.1:{probe.getsockname()[1]}"

        yield make


@pytest.fixture
def endpoint(new_endpoint):
    return new_endpoint()


@pytest.fixture
def until():
    def wait(condition):
        end = time.monotonic() + PATIENCE
        while not (result := condition()):
            assert time.monotonic() < end, "the condition never came true"
            time.sleep(0.01)
        return result

    return wait


@pytest.fixture
def model_file(tmp_path):
    _model("pendulum").save(tmp_path / "model.npz")
    return tmp_path / "model.npz"


@pytest.fixture
def start():
    """Start `rtmatch ARGUMENTS` as a process, which the test's end kills."""
    with ExitStack() as stack:

        def launch(*arguments, **options):
            streams = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
            command = [sys.executable, "-m", "rtmatch", *map(str, arguments)]
            process = stack.enter_context(subprocess.Popen(command, **streams | options))
            stack.callback(process.kill)
            return process

        yield launch


@pytest.fixture(autouse=True)
def _from_the_root(monkeypatch):
    """Child processes find bench.faults from here."""
    monkeypatch.chdir(Path(__file__).parents[2])
