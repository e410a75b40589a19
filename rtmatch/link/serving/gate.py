"""The plant's socket: it admits one controller, and lets only the awaited input through."""

import select
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass

import zmq

from rtmatch.kernels.link import frames
from rtmatch.link import wire
from rtmatch.link.sockets import LEASE_SECONDS, WAKE_MS, has_frame, receive_frame

_MOST_WATCHERS = 8
_SEND_MORE = int(zmq.SNDMORE)  # pyzmq's enums cost a microsecond a call


@dataclass
class Dropped:
    """Counts of frames that were not acted on."""

    malformed: int = 0  # truncated, oversized, random, non-finite or in several parts
    stale: int = 0  # well formed, but late, repeated, or not from the plant's controller


class Gate:
    """The plant's side of the protocol, over a bound ROUTER socket."""

    def __init__(
        self,
        socket: zmq.Socket,
        plant: wire.Description,
        notify: Callable[[str], object],
        stop: threading.Event,
        read_only: bool = False,
    ) -> None:
        socket.router_mandatory = True  # so that sending to a dead controller fails, and tells us
        self.codec = wire.Codec(*plant.sizes)
        self.dropped = Dropped()
        self.owner = 0  # the controller's id
        self.engaged = False  # the owner has been heard since the caller last cleared this
        self.released = False  # the owner has asked for the safe input; see `end_release`
        self.stop = stop  # ends every wait
        self.round_trip = 0.0
        self._socket = socket
        self._plant = plant
        self._notify = notify
        self._id = wire.new_id()
        self._route = b""
        self._read_only = read_only
        self._watchers: dict[int, bytes] = {}  # the route of each id, oldest first
        self._former_owner = 0
        self._heard = False
        self._doubted_at: float | None = None
        self._wait_ms = WAKE_MS
        self._open_sample: tuple[int, bytes] | None = None

    def exchange(self, sequence: int, sample: bytes, until: float) -> tuple[float, ...] | None:
        """Send a sample, and return its input if that comes by the time `until`."""
        self.round_trip = 0.0
        frame = wire.encode_header(frames.SAMPLE, self._id, self.owner, sequence) + sample
        sent = time.perf_counter()
        self._tell_owner(frame)
        # What follows overlaps with the controller's work.
        if self._watchers:
            self._tell_watchers(sequence, sample)
        lockstep = not self._plant.period
        self._open_sample = (sequence, sample) if lockstep else None
        awaited = wire.encode_header(frames.INPUT, self._id, self.owner, sequence)
        while message := self._receive(until):
            now = time.perf_counter()
            route, frame = message
            is_awaited = self.owner and frame.startswith(awaited) and (lockstep or now <= until)
            if is_awaited and (u := self.codec.decode_input(frame)):
                self._heard = self.engaged = True
                self._open_sample = None
                self.round_trip = now - sent
                return u
            self._handle(route, frame)
            awaited = wire.encode_header(frames.INPUT, self._id, self.owner, sequence)
        self._open_sample = None
        return None

    def idle(self, until: float) -> None:
        """Answer hellos until the time `until`, or a release."""
        while message := self._receive(until):
            self._handle(*message)

    def await_controller(self) -> None:
        """Answer hellos until a controller is there."""
        while not (self.engaged or self.stop.is_set()):
            if message := self._receive(time.perf_counter() + 1.0):
                self._handle(*message)

    def end_release(self, confirmed: bool) -> None:
        """Forget the owner. If `confirmed`, tell it that the safe input is in force."""
        if confirmed:
            self._tell_owner(wire.encode_header(frames.RELEASE, self._id, self.owner, 0))
        self.released = self.engaged = False
        self.owner = 0

    def _receive(self, until: float) -> tuple[bytes, bytes] | None:
        """Return the next frame and its route. None means that the wait is over."""
        socket = self._socket
        while not (self.released or self.stop.is_set()):
            remaining = until - time.perf_counter()
            if remaining <= 0:
                break
            # libzmq counts whole milliseconds and may overshoot by one; select goes finer.
            wait_ms = int(min(remaining * 1e3 - 1, WAKE_MS))
            if wait_ms < 1:
                if not has_frame(socket):
                    self._sleep_on_socket(remaining)
                    continue
            elif wait_ms != self._wait_ms:
                socket.rcvtimeo = self._wait_ms = wait_ms
            try:
                route = socket.recv()
            except zmq.Again:
                continue
            return route, receive_frame(socket)
        return None

    def _sleep_on_socket(self, seconds: float) -> None:
        try:
            select.select([self._socket.fileno()], [], [], seconds)
        except ValueError:  # the descriptor is too high for select
            time.sleep(min(seconds, 1e-4))

    def _handle(self, route: bytes, frame: bytes) -> None:
        """Deal with any frame but the awaited input."""
        header = wire.decode_header(frame)
        if header is None or header.controller_id == 0:
            self.dropped.malformed += 1
        elif header.kind == frames.HELLO and header.version != frames.VERSION:
            self._describe(route, header, frames.OFFERED)  # its header names our version
        elif not self._is_well_formed(header, frame):
            self.dropped.malformed += 1
        elif header.kind == frames.HELLO:
            self._greet(route, header)
        elif header.kind == frames.WATCH:
            self._add_watcher(route, header)
        elif (header.plant_id, header.controller_id) != (self._id, self.owner):
            self.dropped.stale += 1
        elif header.kind == frames.RELEASE:
            self._route, self._former_owner = route, self.owner
            self.released = self.engaged = True
        else:
            self._heard = self.engaged = True
            self.dropped.stale += 1

    def _is_well_formed(self, header: wire.Header, frame: bytes) -> bool:
        if header.version != frames.VERSION:
            return False
        if header.kind == frames.INPUT:
            return self.codec.decode_input(frame) is not None
        bare = header.kind in (frames.HELLO, frames.WATCH, frames.RELEASE)
        return bare and len(frame) == wire.HEADER_BYTES

    def _add_watcher(self, route: bytes, watch: wire.Header) -> None:
        if watch.plant_id != self._id:
            self._describe(route, watch, frames.OFFERED)
            return
        self._watchers[watch.controller_id] = route
        if len(self._watchers) > _MOST_WATCHERS:
            del self._watchers[next(iter(self._watchers))]
        self._describe(route, watch, frames.WATCHED)

    def _tell_watchers(self, sequence: int, sample: bytes) -> None:
        for watcher, route in list(self._watchers.items()):
            header = wire.encode_header(frames.SAMPLE, self._id, watcher, sequence)
            if not self._send(route, header + sample):
                del self._watchers[watcher]

    def _greet(self, route: bytes, hello: wire.Header) -> None:
        if hello.controller_id == self._former_owner:
            self.dropped.stale += 1  # overtaken by its own release
        elif hello.plant_id != self._id:
            self._describe(route, hello, frames.OFFERED)
        elif self._read_only:
            self._describe(route, hello, frames.BUSY)
        elif hello.controller_id == self.owner or self._is_vacant():
            self._grant(route, hello)
        elif self._heard:
            self._doubted_at = None
            self._describe(route, hello, frames.BUSY)

    def _is_vacant(self) -> bool:
        """Find out, over a challenger's successive hellos, whether the owner is still alive."""
        # The owner asked for no such description and drops it; only the sending matters.
        probe = wire.encode_header(frames.DESCRIPTION, self._id, self.owner, 0)
        self._tell_owner(probe + wire.encode_description(frames.GRANTED, self._plant))
        if not self._route or not self.owner:
            return True
        now = time.perf_counter()
        if self._doubted_at is None or now - self._doubted_at > 2 * LEASE_SECONDS:
            self._doubted_at, self._heard = now, False
        return not self._heard and now - self._doubted_at > LEASE_SECONDS

    def _grant(self, route: bytes, hello: wire.Header) -> None:
        is_new = hello.controller_id != self.owner
        self.owner, self._route = hello.controller_id, route
        self._watchers.pop(self.owner, None)
        self._heard = self.engaged = True
        self._describe(route, hello, frames.GRANTED)
        if self._open_sample:
            sequence, sample = self._open_sample
            self._tell_owner(
                wire.encode_header(frames.SAMPLE, self._id, self.owner, sequence) + sample
            )
        if is_new:
            self._doubted_at = None
            self._notify("a controller has taken the plant")

    def _describe(self, route: bytes, hello: wire.Header, claim: int) -> None:
        header = wire.encode_header(
            frames.DESCRIPTION, self._id, hello.controller_id, hello.sequence
        )
        self._send(route, header + wire.encode_description(claim, self._plant))

    def _tell_owner(self, frame: bytes) -> None:
        if self.owner and self._route and not self._send(self._route, frame):
            self._route = b""

    def _send(self, route: bytes, frame: bytes) -> bool:
        """Send without blocking, and return whether the peer is still connected."""
        try:
            self._socket.send(route, _SEND_MORE)
            self._socket.send(frame)
        except zmq.ZMQError as error:
            return error.errno == zmq.EAGAIN
        return True
