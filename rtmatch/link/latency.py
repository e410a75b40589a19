"""Time the link for a controller, with its own model as the plant in another process."""

import copy
import json
import subprocess
import sys
import tempfile
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import zmq

from rtmatch.control.controller import Controller
from rtmatch.errors import LinkError
from rtmatch.kernels.link import frames, state
from rtmatch.link.journal import percentiles
from rtmatch.link.loop import Loop
from rtmatch.link.process import positive
from rtmatch.link.serving.child import SHIELDED, end_process, private_endpoint
from rtmatch.link.sockets import connected
from rtmatch.link.transport import choose_engine
from rtmatch.references.reference import Reference
from rtmatch.signals import Array, as_count

# A rate is sustained if at most this share of the inputs is late.
SUSTAINED = 0.01

_ROUNDS = 20
_ROUND_SECONDS = 0.25  # a slow controller is timed over fewer samples
_SLOWEST_RATE = 100.0  # a slower plant is paced faster, to have enough samples in `seconds`
_RATE_STEP = 0.75
_PERIOD_SAMPLES = 200
_PATIENCE = 60.0


def measure(
    controller: Controller,
    samples: int = 5000,
    seconds: float = 1.0,
    *,
    engine: str = "auto",
    tcp: bool = False,
    progress: Callable[[str, float], object] = lambda *_: None,
) -> dict[str, Any]:
    """Return the figures of docs/link.md. The controller itself is left as it is.

    Each round trip is timed over `samples` samples in lockstep, in rounds that take turns. Each
    paced run lasts `seconds`. Times are in microseconds, as {"p50", "p99", "max"}.
    """
    block = as_count(samples, "samples", _ROUNDS, 10**6) // _ROUNDS
    seconds, engine = positive(seconds, "seconds"), choose_engine(engine)
    with _rehearsal(controller, engine, tcp) as stage:
        guess = 1e-6 * percentiles(stage.run(10)[0][:, state.ROUND_TRIP_US])["p50"]
        block = min(block, max(int(_ROUND_SECONDS / guess), 10))
        echoes, alone, beside = [], [], []
        for number in range(_ROUNDS):
            progress("Timing round trips", 0.6 * number / _ROUNDS)
            echoes.append(stage.echo(block))
            alone.append(stage.run(block)[0])
            with _busy_thread():
                # Without the compiled loop, each sample here takes milliseconds.
                beside.append(stage.run(block if engine == "njit" else min(block, 10))[0])
        rows = np.vstack(alone)
        figures = {
            "step_us": percentiles(rows[:, state.STEP_US]),
            "transport_us": percentiles(rows[:, state.ROUND_TRIP_US] - rows[:, state.STEP_US]),
            "round_trip_us": percentiles(rows[:, state.ROUND_TRIP_US]),
            "echo_us": percentiles(np.concatenate(echoes)),
            "busy_round_trip_us": percentiles(np.vstack(beside)[:, state.ROUND_TRIP_US]),
        }
        round_trip = figures["round_trip_us"]["p50"]
        progress("Pacing", 0.6)
        easy_rate = min(_SLOWEST_RATE, 0.25e6 / round_trip)
        paced = stage.pace(max(1 / (controller.model.sample_time or 1), easy_rate), seconds)
        progress("Finding the highest rate", 0.7)
        highest = _highest_rate(stage, 1e6 / round_trip, seconds)
    return {
        "engine": engine,
        "transport": stage.endpoint.partition(":")[0],
        **figures,
        "echo_ratio": round_trip / figures["echo_us"]["p50"],
        "busy_ratio": figures["busy_round_trip_us"]["p50"] / round_trip,
        "paced": paced,
        "highest_rate_hz": highest,
    }


class _Stage:
    """This process's end of `link.rehearsal`."""

    def __init__(
        self, controller: Controller, engine: str, endpoint: str, child: subprocess.Popen[str]
    ) -> None:
        self.endpoint = endpoint
        self._controller, self._engine, self._child = controller, engine, child

    def run(self, steps: int, rate: float = 0.0) -> tuple[Array, dict[str, Any]]:
        """Follow a sine within the recorded range. Return the loop's rows and its status."""
        covered = self._controller.model.y_range

        def sine(samples: Any) -> Array:
            wave = np.sin(2 * np.pi * samples / _PERIOD_SAMPLES)
            return covered.mean + 0.5 * np.outer(wave, covered.std)

        controller, endpoint = copy.deepcopy(self._controller), self._ask(rate=rate)
        course = (Reference(sine), steps, None, self._engine, _PATIENCE)
        # At a rate that is too high the stand-in may run away, which must not end the timing.
        loop = Loop(controller, endpoint, *course, max_missing=frames.MAX_SEQUENCE)
        loop.run()
        return loop._journal.rows(), loop.status()

    def pace(self, rate: float, seconds: float) -> dict[str, Any]:
        """Run by the clock."""
        steps = max(round(rate * seconds), 10)
        rows, status = self.run(steps, rate)
        lateness = rows[:, state.LATENESS_US]
        return {
            "rate_hz": rate,
            "samples": steps,
            "missed": min(status["missed"], steps),
            "jitter_us": percentiles(lateness),
            "response_us": percentiles(lateness + rows[:, state.ROUND_TRIP_US]),
        }

    def echo(self, count: int) -> Array:
        """Send frames straight back with pyzmq, and return the round trips that the far end saw."""
        model = self._controller.model
        size = (frames.SAMPLE_WORDS + model.ny + model.nu + model.n_p) * frames.WORD
        with connected(zmq.DEALER, self._ask(size=size, count=count), None) as socket:
            socket.sndtimeo = socket.rcvtimeo = int(1e3 * _PATIENCE)
            try:
                socket.send(b"")
                for _ in range(count):
                    socket.send(socket.recv())
            except zmq.Again:
                raise LinkError("the bare echo's other end has stopped; try again") from None
            return 1e6 * np.array(self._answer())

    def _ask(self, **request: float) -> str:
        print(json.dumps(request), file=self._child.stdin, flush=True)
        return str(self._answer())

    def _answer(self) -> Any:
        assert self._child.stdout
        if line := self._child.stdout.readline():
            return json.loads(line)
        raise LinkError(f"the stand-in for the plant ended with code {self._child.wait()}")


@contextmanager
def _rehearsal(controller: Controller, engine: str, tcp: bool) -> Iterator[_Stage]:
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="rtmatch-")))
        controller.model.save(folder / "model.npz")
        endpoint = "tcp://127.0.0.1:*" if tcp else private_endpoint(folder)
        command = [sys.executable, "-P", "-W", "ignore", "-m", "rtmatch.link.rehearsal"]
        child = subprocess.Popen(
            [*command, str(folder / "model.npz"), endpoint],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
            **SHIELDED,
        )
        stack.enter_context(child)
        stack.callback(end_process, child)
        yield _Stage(controller, engine, endpoint, child)


@contextmanager
def _busy_thread() -> Iterator[None]:
    done = threading.Event()

    def spin() -> None:
        while not done.is_set():
            pass

    thread = threading.Thread(target=spin, daemon=True)
    thread.start()
    try:
        yield
    finally:
        done.set()
        thread.join()


def _highest_rate(stage: _Stage, rate: float, seconds: float) -> float | None:
    """Slow down from `rate` until it is sustained. None if not even the slowest is."""
    while True:
        trial = stage.pace(rate, seconds)
        if trial["missed"] <= SUSTAINED * trial["samples"]:
            return rate
        rate *= _RATE_STEP
        if rate * seconds < 10:
            return None
