"""The other process of `latency.measure`: a model in its plant's place, and a bare echo's far end.

It reads a model file, then takes one JSON request a line on standard input and answers each with
one line. The next request ends a plant that is being served.
"""

import json
import queue
import sys
import threading
import time
from contextlib import suppress
from typing import Any, BinaryIO

import numpy as np
import zmq

from rtmatch.control.controller import Controller
from rtmatch.kernels import codes
from rtmatch.link.serving.child import take_stdin
from rtmatch.link.serving.server import SERVING, serve, served_endpoint
from rtmatch.link.sockets import bound
from rtmatch.model.model import load
from rtmatch.signals import Array

_ECHO_PATIENCE_MS = 60_000


class Predictor:
    """A Plant that obeys a controller's model, from rest at the recording's mean.

    It moves by the controller's own bridging of lost samples. That takes microseconds, where
    `control.stand_in` would set the pace of the whole loop.
    """

    def __init__(self, controller: Controller) -> None:
        model, self._port = controller.model, controller.port
        self.n_inputs, self.n_outputs = model.nu, model.ny
        self.sample_time = model.sample_time or 1.0
        self.scheduling = (lambda: model.p_range.mean) if model.n_p else None
        controller.reset()
        self._port.measurement[:] = model.y_range.mean
        self._port.schedule[:] = model.p_range.mean
        self._port.step(codes.BRIDGE)
        self._port.measurement[:] = np.nan
        self.safe_input = self._port.command.copy()
        workspace = self._port.workspace
        self._outputs = workspace.table[workspace.now, model.nu : model.nu + model.ny]

    def measure(self) -> Array:
        return self._outputs

    def apply(self, u: Array) -> None:
        self._port.applied[:] = u
        self._port.step(codes.BRIDGE | codes.APPLIED)


def _reply(message: Any) -> None:
    print(json.dumps(message), flush=True)


def _serve(plant: Predictor, endpoint: str, rate: float, stop: threading.Event) -> None:
    def announce(line: str) -> None:
        if line.startswith(SERVING):
            _reply(served_endpoint(line))

    pace: dict[str, Any] = {"paced": True, "speed": rate * plant.sample_time} if rate else {}
    serve(plant, endpoint, **pace, max_misses=2**31, stop=stop, notify=announce)


def _time_echoes(endpoint: str, size: int, count: int) -> None:
    """Send frames of a sample's size as a plant does, and do nothing else."""
    more, frame, seconds = int(zmq.SNDMORE), bytes(size), []
    with bound(zmq.ROUTER, endpoint, None) as socket:
        socket.rcvtimeo = _ECHO_PATIENCE_MS
        _reply(socket.getsockopt_string(zmq.LAST_ENDPOINT))
        route, _ = socket.recv_multipart()
        for _ in range(count):
            start = time.perf_counter()
            socket.send(route, more)
            socket.send(frame)
            socket.recv()
            socket.recv()
            seconds.append(time.perf_counter() - start)
    _reply(seconds)


def main(model_file: str, endpoint: str) -> None:
    controller = Controller(load(model_file), move_weight=1.0)
    requests: queue.SimpleQueue[tuple[dict[str, Any], threading.Event] | None] = queue.SimpleQueue()

    def read(parent: BinaryIO) -> None:
        stop = threading.Event()
        for line in parent:
            stop.set()
            requests.put((json.loads(line), stop := threading.Event()))
        stop.set()
        requests.put(None)

    threading.Thread(target=read, args=(take_stdin(),), daemon=True).start()
    while job := requests.get():
        request, stop = job
        if "rate" in request:
            _serve(Predictor(controller), endpoint, request["rate"], stop)
        else:
            _time_echoes(endpoint, **request)


if __name__ == "__main__":
    with suppress(zmq.Again, BrokenPipeError):  # the process that asked has gone
        main(*sys.argv[1:])
