"""The controller's end in plain Python: the handshake, and samples and inputs one at a time."""

import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any, Self

import numpy as np
import zmq
from numpy.typing import ArrayLike

from rtmatch.errors import LinkError, RtmatchError
from rtmatch.kernels.link import frames, sequence
from rtmatch.link import wire
from rtmatch.link.keys import Keys, read_keys
from rtmatch.link.process import positive
from rtmatch.link.serving.bridge import Bridge, find_rig_file
from rtmatch.link.sockets import (
    HELLO_SECONDS,
    LEASE_SECONDS,
    WAKE_MS,
    check_endpoint,
    connected,
    has_frame,
    receive_frame,
)
from rtmatch.signals import per_channel

TIMEOUT = 10.0
MAX_MISSING = 50  # readings in a row, after which a loop gives its sensor up
# Of one wait, no more than this counts as the plant's silence: the rest is this end's freeze.
LONGEST_WAIT = 0.25
_RELEASE_SECONDS = 0.5
_BUSY_SECONDS = 1.5 * LEASE_SECONDS  # by then, a dead owner's lease has run out
_MAX_DRAIN = 10_000


class Stopped(Exception):
    """A wait was ended by the client's `stop` event."""


class Busy(LinkError):
    """The plant has refused a claim."""


def check_connection(
    endpoint: str | Path, timeout: float, key: str | Path | None = None, insecure: bool = False
) -> tuple[str, float, Keys | None]:
    """Return a controller's endpoint, timeout and keys, checked. The endpoint may be a rig file."""
    protected = insecure or key is not None
    address = find_rig_file(endpoint) or check_endpoint(str(endpoint), protected=protected)
    return address, positive(timeout, "timeout", endless=True), read_keys(key, "controller")


class Client:
    """A connection to a plant. Leaving its `with` block hands the plant its safe input.

    with Client(endpoint) as client:
        plant = client.claim()
        sample = client.receive()
        client.send(u)

    Every wait raises LinkError after `timeout` seconds of silence. A rig file as the endpoint
    starts a bridge to its device, which ends with the client.
    """

    def __init__(
        self,
        endpoint: str | Path,
        *,
        timeout: float = TIMEOUT,
        key: str | Path | None = None,
        insecure: bool = False,
        stop: threading.Event | None = None,
    ) -> None:
        self.endpoint, self.timeout, self._keys = check_connection(endpoint, timeout, key, insecure)
        self.controller_id = wire.new_id()
        self.plant_id = 0
        self.plant: wire.Description | None = None
        self.hellos = 0
        self.restarts = 0  # how often the plant was found to be a new process
        self.malformed = 0
        self.stale = 0
        self._stop = stop or threading.Event()
        self._claimed = self._watching = self._just_described = False
        self._answered_hello = 0
        self._numbering = sequence.Numbering()
        self._last_input = b""
        self.bridge: Bridge | None = None
        with ExitStack() as stack:
            address = self.endpoint
            if find_rig_file(endpoint):
                self.bridge = stack.enter_context(Bridge(self.endpoint, self.timeout))
                address, self._keys = self.bridge.endpoint, None  # that link is private
            self.socket = stack.enter_context(connected(zmq.DEALER, address, self._keys))
            self._stack = stack.pop_all()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *failure: Any) -> None:
        self._stack.callback(self.release)
        self._stack.__exit__(*failure)

    def describe(self) -> wire.Description:
        """Return what the plant says of itself, without taking it."""
        listening = self._listen(greet_at_once=True)
        while self.plant is None:
            self.take_description(next(listening))
        return self.plant

    def claim(self) -> wire.Description:
        """Take the plant. One that stays busy for longer than a dead owner's lease is an error."""
        plant = self.describe()
        end = time.monotonic() + _BUSY_SECONDS
        while True:
            self._claimed, asked_at = True, time.monotonic()
            try:
                self._await_answer(frames.GRANTED)
                self._watching = False
                return plant
            except Busy:
                if asked_at > end:
                    raise
            if self._stop.wait(HELLO_SECONDS):
                raise Stopped

    def watch(self) -> wire.Description:
        """Receive the plant's samples without taking it. Nothing is ever applied for a watcher."""
        plant = self.describe()
        self._watching = True
        self._await_answer(
            frames.WATCHED,
            f"the plant at {self.endpoint} does not answer a request to be watched; serve it with "
            "this rtmatch, or add the watch frame of docs/wire-format.md to it",
        )
        return plant

    def _await_answer(self, claim: int, unanswered: str | None = None) -> None:
        listening = self._listen(greet_at_once=True, unanswered=unanswered)
        while self.take_description(next(listening)) != claim:
            pass

    def receive(self) -> wire.Sample:
        """Return the newest sample, waiting for one that has not been returned before.

        Samples were lost if its `sequence` jumps, or if `restarts` has grown.
        """
        listening = self._listen(greet_at_once=False)
        while (sample := self._take(next(listening))) is None:
            pass
        for _ in range(_MAX_DRAIN):
            if not has_frame(self.socket):
                break
            sample = self._take(receive_frame(self.socket)) or sample
            if self._numbering.newest < 0:  # the plant has restarted since that sample
                return self.receive()
        return sample

    def send(self, u: ArrayLike) -> None:
        """Answer the newest sample. The next sample says what the plant really applied."""
        values = per_channel(u, "u", self.describe().n_inputs)
        if not np.isfinite(values).all():
            raise RtmatchError(f"u is {values}; send finite inputs")
        body = self._codec.encode_input(values.tolist())
        self._last_input = self._header(frames.INPUT, self._numbering.newest) + body
        self.post(self._last_input)

    def release(self) -> bool:
        """Tell the plant to apply its safe input, and return whether it confirmed that."""
        if not self._claimed:
            return False
        self._claimed = False
        farewell = self._header(frames.RELEASE, 0)
        end = time.monotonic() + _RELEASE_SECONDS
        self.controller_id = wire.new_id()  # the plant ignores the old one from now on
        self.post(farewell)
        while time.monotonic() < end:
            if not self.socket.poll(WAKE_MS):
                self.post(farewell)
            elif receive_frame(self.socket) == farewell:
                return True
        return False

    def post(self, frame: bytes) -> None:
        """Send without blocking. What cannot leave now would be stale later."""
        with suppress(zmq.Again):
            self.socket.send(frame)

    def silence(self) -> LinkError:
        """Return the error for a plant that does not answer."""
        if self.plant is not None and self._watching and not self.plant.period:
            return LinkError(
                f"the plant at {self.endpoint} sends no samples to watch, and in lockstep takes "
                "none without a controller; serve it with --paced, or start its controller"
            )
        if self.plant is not None:
            return LinkError(
                f"the plant at {self.endpoint} has sent no usable sample for {self.timeout:g} s; "
                "check that it is running, or raise the timeout"
            )
        keys = "it has the matching key file" if self._keys else "it does not expect a key"
        return LinkError(
            f"no plant answered at {self.endpoint} within {self.timeout:g} s; "
            f"start one there, and check that {keys}"
        )

    def take_description(self, frame: bytes) -> int | None:
        """Act on the answer to a hello, and return its claim. Any other frame is dropped."""
        header = wire.decode_header(frame)
        if header is None:
            self.malformed += 1
            return None
        if not (
            header.kind == frames.DESCRIPTION
            and header.controller_id == self.controller_id
            and self._answered_hello < header.sequence <= self.hellos
        ):
            self.stale += 1
            return None
        if header.version != frames.VERSION:
            raise LinkError(
                f"the plant at {self.endpoint} speaks protocol version {header.version}, and this "
                f"rtmatch version {frames.VERSION}; upgrade the older one"
            )
        if (decoded := wire.decode_description(frame)) is None or header.plant_id == 0:
            self.malformed += 1
            return None
        self._answered_hello, self._just_described = header.sequence, True
        claim, plant = decoded
        if claim == frames.BUSY and self._claimed:  # else it answers a claim that was given up
            self._claimed = False
            raise Busy(
                f"the plant at {self.endpoint} has another controller, or is served read-only; "
                "stop that one first"
            )
        if header.plant_id != self.plant_id:
            self._meet(header.plant_id, plant)
        return claim

    def _meet(self, plant_id: int, plant: wire.Description) -> None:
        if self.plant is not None:
            plant.require(self.plant.sizes, self.plant.sample_time, "the plant before its restart")
            self.restarts += 1
        self.plant, self.plant_id = plant, plant_id
        self._codec = wire.Codec(*plant.sizes)
        self._numbering = sequence.Numbering()
        self._last_input = b""
        if self._claimed or self._watching:
            self.hello()

    def _take(self, frame: bytes) -> wire.Sample | None:
        header = wire.decode_header(frame)
        if header is None or header.kind != frames.SAMPLE:
            self.take_description(frame)
            return None
        sample = self._codec.decode_sample(frame, header.sequence)
        if sample is None or header.version != frames.VERSION:
            self.malformed += 1
            return None
        ours = (header.plant_id, header.controller_id) == (self.plant_id, self.controller_id)
        asked, self._just_described = self._just_described, False
        verdict = sequence.STALE
        if ours:
            verdict = sequence.place(self._numbering, sample.sequence, sample.misses, asked)
        if verdict in (sequence.FRESH, sequence.RENUMBERED):
            self._numbering.newest = sample.sequence
            self._last_input = b""
            return sample
        self.stale += 1
        if verdict == sequence.REPEATED and self._last_input:
            self.post(self._last_input)  # a plant in lockstep asks again when an input is lost
        return None

    def _listen(self, *, greet_at_once: bool, unanswered: str | None = None) -> Iterator[bytes]:
        """Yield frames, and say hello in between, until the timeout."""
        allowed = self.timeout + (self.plant.period if self.plant else 0.0)
        waited, hello_due = 0.0, 0.0 if greet_at_once else HELLO_SECONDS
        while waited < allowed:
            if self._stop.is_set():
                raise Stopped
            if waited >= hello_due:
                # Before the connection is up a hello cannot leave, so try again at the next wake.
                hello_due = waited + (HELLO_SECONDS if self.hello() else 0.0)
            start = time.monotonic()
            with suppress(zmq.Again):
                yield receive_frame(self.socket)
            waited += min(time.monotonic() - start, LONGEST_WAIT)
        raise LinkError(unanswered) if unanswered else self.silence()

    def hello(self) -> bool:
        """Ask for a description, renewing a claim or a watch. Return whether that was sent."""
        if self.bridge:
            self.bridge.check()
        self.hellos += 1
        wanted = self.plant_id if self._claimed or self._watching else 0
        kind = frames.WATCH if self._watching and not self._claimed else frames.HELLO
        try:
            self.socket.send(wire.encode_header(kind, wanted, self.controller_id, self.hellos))
        except zmq.Again:
            return False
        return True

    def _header(self, kind: int, sequence: int) -> bytes:
        return wire.encode_header(kind, self.plant_id, self.controller_id, sequence)
