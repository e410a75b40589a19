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
from functools import partial
from typing import Any, BinaryIO

import zmq

from rtmatch.control.stand_in import StandIn
from rtmatch.link.serving.child import take_stdin
from rtmatch.link.serving.server import SERVING, serve, served_endpoint
from rtmatch.link.sockets import bound
from rtmatch.model.model import load

_ECHO_PATIENCE_MS = 60_000


def _reply(message: Any) -> None:
    print(json.dumps(message), flush=True)


def _serve(plant: StandIn, endpoint: str, rate: float, stop: threading.Event) -> None:
    def announce(line: str) -> None:
        if line.startswith(SERVING):
            _reply(served_endpoint(line))

    pace: dict[str, Any] = {"paced": True, "speed": rate * plant.sample_time} if rate else {}
    resting: dict[str, Any] = {"max_misses": 2**31, "safe_input": plant.initial_input}
    serve(plant, endpoint, **pace, **resting, stop=stop, notify=announce)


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
    model = load(model_file)
    fresh_plant = partial(StandIn.at_mean, model, model.p_range.mean[None])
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
            _serve(fresh_plant(), endpoint, request["rate"], stop)
        else:
            _time_echoes(endpoint, **request)


if __name__ == "__main__":
    with suppress(zmq.Again, BrokenPipeError):  # the process that asked has gone
        main(*sys.argv[1:])
