"""On Windows, each way to end a program from its console leaves the safe input."""

import math
import queue
import subprocess
import sys
import threading
import time
from contextlib import contextmanager
from pathlib import Path

import pytest

import plants
import rtmatch
from rtmatch.link.serving.child import SHIELDED
from rtmatch.link.serving.server import SERVING, served_endpoint
from tests.control.rigs import model_of
from tests.platforms.console_event import CLOSE, CTRL_BREAK, CTRL_C

pytestmark = pytest.mark.skipif(sys.platform != "win32", reason="needs Windows, or Wine")

EVENTS = {"Ctrl-C": CTRL_C, "Ctrl-Break": CTRL_BREAK, "closing": CLOSE}
SAFE, BROKEN_OFF = -0.125, 128 + 21  # SIGBREAK is 21

SCRIPT = """
import sys, time, rtmatch
controller = rtmatch.Controller(rtmatch.load("model.npz"), u_min=-10, u_max=10)
with rtmatch.Loop(controller, sys.argv[1], 0.5, timeout=100) as loop:
    {}
"""

HEATER = """
from pathlib import Path

class Heater:
    n_inputs = n_outputs = 1
    sample_time, initial_input, safe_input = 0.01, 50.0, 0.0

    def measure(self):
        return [20.0]

    def apply(self, u):
        Path("power").write_text(str(u[0]))
"""


def until(condition):
    end = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < end, "the condition never came true"
        time.sleep(0.02)


@pytest.fixture
def interrupted(tmp_path):
    """Run a module in a console of its own. Send it an event once `ready()` is true."""
    model_of("pendulum").save(tmp_path / "model.npz")

    @contextmanager
    def run(event, ready, *arguments):
        # A copy beside the test's modules, which Python then finds.
        launcher = tmp_path / "console_event.py"
        launcher.write_bytes(Path(__file__).with_name(launcher.name).read_bytes())
        command = [sys.executable, launcher, str(EVENTS[event]), "trigger", *arguments]
        streams = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
        with subprocess.Popen(command, cwd=tmp_path, text=True, **streams, **SHIELDED) as process:
            try:
                until(lambda: ready() or process.poll() is not None)
                assert process.poll() is None, process.stderr.read()
                (tmp_path / "trigger").touch()
                yield process
            finally:
                process.kill()

    return run


@pytest.fixture
def served():
    """A pendulum whose watchdog never acts by itself: its endpoint, and the inputs it has had."""
    plant, inputs = plants.make("pendulum"), []
    advance, lines, stop = plant.apply, queue.SimpleQueue(), threading.Event()
    plant.apply = lambda u: (inputs.append(u[0]), advance(u), time.sleep(0.005))
    options = {"safe_input": SAFE, "deadline": math.inf, "max_misses": 2**31}
    options |= {"stop": stop, "notify": lines.put}
    server = threading.Thread(target=lambda: rtmatch.serve(plant, "tcp://127.0.0.1:*", **options))
    server.start()
    try:
        line = lines.get(timeout=60)
        assert line.startswith(SERVING)
        yield served_endpoint(line), inputs
    finally:
        stop.set()
        server.join()


@pytest.mark.parametrize("event", EVENTS)
@pytest.mark.parametrize("command", ["run", "record"])
def test_a_command_leaves_the_safe_input_and_its_log(interrupted, served, tmp_path, command, event):
    endpoint, inputs = served
    flags = {
        "run": "run model.npz --reference 0.5 --steps 1000000 --log log.csv",
        "record": "record --samples 100000 -o log.csv",
    }[command].split()
    flags += ["--connect", endpoint, "--timeout", "100"]
    with interrupted(event, lambda: len(inputs) > 20, "rtmatch", *flags) as process:
        assert "Traceback" not in process.communicate(timeout=100)[1]
    assert process.returncode == (130 if event == "Ctrl-C" else BROKEN_OFF)
    until(lambda: inputs[-1] == SAFE)
    assert len((tmp_path / "log.csv").read_text("utf-8").splitlines()) >= len(inputs) - 2


@pytest.mark.parametrize(
    ("event", "body"),
    [("Ctrl-C", "loop.wait()"), ("Ctrl-Break", "time.sleep(999)"), ("closing", "time.sleep(999)")],
)
def test_a_script_that_waits_leaves_the_safe_input(interrupted, served, tmp_path, event, body):
    endpoint, inputs = served
    (tmp_path / "script.py").write_text(SCRIPT.format(body), "utf-8")
    with interrupted(event, lambda: len(inputs) > 20, "script", endpoint):
        until(lambda: inputs[-1] == SAFE)


@pytest.mark.parametrize("event", EVENTS)
def test_a_served_plant_applies_its_safe_input(interrupted, tmp_path, event):
    (tmp_path / "heater.py").write_text(HEATER, "utf-8")
    power, flags = tmp_path / "power", ["heater:Heater", "--paced", "--bind", "tcp://127.0.0.1:*"]
    with interrupted(event, power.exists, "plants", *flags) as process:
        assert process.wait(100) == 0
    assert power.read_text("utf-8") == "0.0"
