"""Tools for breaking a link on purpose, shared by the soak run and the tests."""

import math
import random
import struct
import threading
from collections import deque
from contextlib import suppress
from pathlib import Path
from typing import Self

import numpy as np
import zmq

from plants.simulated.pendulum import Pendulum
from rtmatch.kernels.link import frames
from rtmatch.link import wire
from rtmatch.link.sockets import WAKE_MS, bound, connected, has_frame
from rtmatch.signals import Array

TO_PLANT, TO_CONTROLLER = "inputs", "samples"
DAMAGE = ("lose", "duplicate", "reorder", "replay", "garble", "misnumber")


class Tape:
    """What a plant really did, in a file that outlives its process. Row 0 is count and state."""

    ROWS = 2**18

    def __init__(self, path: str | Path) -> None:
        mode = "r+" if Path(path).exists() else "w+"
        self.cells = np.asarray(np.memmap(path, float, mode, shape=(1 + self.ROWS, 3)))

    @property
    def count(self) -> int:
        return int(self.cells[0, 0])

    def since(self, start: int = 0) -> tuple[Array, Array]:
        """Return y and u from sample `start` on, as far as the tape goes back."""
        end = self.count
        rows = self.cells[1 + np.arange(max(start, end - self.ROWS + 1, 0), end) % self.ROWS]
        return rows[:, 0], rows[:, 1]


class Witness(Pendulum):
    """A pendulum on a Tape. As a real one would, it keeps its state when its process restarts."""

    def __init__(self, tape: str, safe_input: float = 0.0, dead_from: float = math.inf) -> None:
        super().__init__()
        self.dead_from = dead_from  # the sample at which its sensor fails
        self.tape, self.safe_input = Tape(tape), safe_input
        self.tape.cells.sum()  # maps every page now, so that the tape does not look like a leak
        self.angle, self.velocity = self.tape.cells[0, 1:].tolist()
        if self.tape.count:
            self.initial_input = self.tape.since(self.tape.count - 1)[1]

    def measure(self) -> Array:
        return super().measure() if self.tape.count < self.dead_from else np.full(1, np.nan)

    def apply(self, u: Array) -> None:
        count = self.tape.count
        self.tape.cells[1 + count % Tape.ROWS, :2] = self.angle, u[0]
        super().apply(u)
        self.tape.cells[0] = count + 1, self.angle, self.velocity


class Relay:
    """Stands between a controller and a plant of one input, and damages frames on request."""

    def __init__(self, front: str, plant: str, limit: float, seed: int = 0) -> None:
        self.inputs = 0  # that the controller sent
        self.inadmissible = 0  # of those, how many were not finite or beyond the limit
        self.samples = 0
        self.in_time = 0  # samples which said that the one before had its input
        self._front, self._plant, self._limit = front, plant, limit
        self._random = random.Random(seed)
        self._orders: dict[str, deque[str]] = {TO_PLANT: deque(), TO_CONTROLLER: deque()}
        self._seen: dict[str, deque[bytes]] = {way: deque(maxlen=50) for way in self._orders}
        self._held: dict[str, list[bytes]] = {way: [] for way in self._orders}
        self._stop = threading.Event()
        self._thread = threading.Thread(target=self._run, daemon=True)

    def __enter__(self) -> Self:
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._stop.set()
        self._thread.join()

    def damage(self, way: str, kinds: list[str]) -> None:
        """Treat the next samples or inputs so, one kind each. Other words leave a frame alone."""
        self._orders[way].extend(kinds)

    @property
    def busy(self) -> bool:
        return any(self._orders.values())

    def _run(self) -> None:
        with bound(zmq.ROUTER, self._front, None) as front:
            while not self._stop.is_set():
                with connected(zmq.DEALER, self._plant, None) as back:
                    self._carry(front, back)

    def _carry(self, front: zmq.Socket, back: zmq.Socket) -> None:
        """Carry one controller's frames. The next gets a connection of its own."""
        poller, route = zmq.Poller(), None
        poller.register(front, zmq.POLLIN)
        poller.register(back, zmq.POLLIN)
        while not self._stop.is_set():
            poller.poll(WAKE_MS)
            if has_frame(front):
                sender, frame = front.recv_multipart()
                if route not in (None, sender):
                    return
                route = sender
                for part in self._treat(TO_PLANT, frame):
                    with suppress(zmq.Again):
                        back.send(part)
            if has_frame(back):
                for part in self._treat(TO_CONTROLLER, back.recv()):
                    front.send_multipart([route, part])

    def _treat(self, way: str, frame: bytes) -> list[bytes]:
        header = wire.decode_header(frame)
        if header is None or header.kind not in (frames.SAMPLE, frames.INPUT):
            return [frame]
        if header.kind == frames.INPUT:
            self.inputs += 1
            self.inadmissible += not abs(struct.unpack("<d", frame[-8:])[0]) <= self._limit
        else:
            self.samples += 1
            self.in_time += struct.unpack_from("<q", frame, wire.HEADER_BYTES) == (0,)
        self._seen[way].append(frame)
        kind = self._orders[way].popleft() if self._orders[way] else ""
        if kind in ("lose", "reorder"):
            self._held[way] += [frame] * (kind == "reorder")
            return []
        late, self._held[way] = self._held[way], []
        if kind == "garble":
            return [*self._garbled(frame), frame, *late]
        if kind == "misnumber":
            ahead = header.sequence + self._random.choice([3, 500, 10**9])
            wrong = wire.encode_header(header.kind, header.plant_id, header.controller_id, ahead)
            return [wrong + frame[wire.HEADER_BYTES :], frame, *late]
        if kind == "replay":
            return [self._seen[way][0], frame, *late]
        return [frame] * (1 + (kind == "duplicate")) + late

    def _garbled(self, frame: bytes) -> list[bytes]:
        """Truncated, oversized, random and not finite."""
        return [
            frame[: self._random.randrange(len(frame))],
            frame + bytes(self._random.choice([1, 8, 100_000])),
            self._random.randbytes(len(frame)),
            frame[:-8] + struct.pack("<d", self._random.choice([math.nan, math.inf, -math.inf])),
        ]
