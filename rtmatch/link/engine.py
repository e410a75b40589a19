"""Python's side of the compiled loop: its memory, the wishes going in and the rows coming out."""

import threading
import time
from functools import partial

import numpy as np

from rtmatch.control.controller import Controller
from rtmatch.errors import RtmatchError
from rtmatch.kernels.link import frames, state
from rtmatch.kernels.link.pump import entries
from rtmatch.link.transport import Transport
from rtmatch.link.wire import MAX_FRAME_BYTES, Description
from rtmatch.references.reference import Reference
from rtmatch.signals import Array, as_signal

_WISHES_AHEAD = 2**14
_RING_ROWS = 2**15
_COUNTS = ("missed", "lost", "refills", "stale", "malformed", "overruns")


class Engine:
    """One run's memory. `pump` belongs to the loop's thread; wishes and rows to any other."""

    def __init__(self, controller: Controller, reference: Reference, steps: int | None) -> None:
        self._port = controller.port  # owns the memory whose address the loop has
        self.link = link = _allocate(controller)
        link.steps = 2**62 if steps is None else steps
        compiled = entries()
        self.pump = partial(compiled.pump, link.address)
        self._read = partial(compiled.read_shared, link.address)
        self._write = partial(compiled.write_shared, link.address)
        self._filling = threading.Lock()
        self.set_reference(reference)

    def connect(self, transport: Transport, socket: int, controller_id: int) -> None:
        """Give the loop its socket."""
        self._transport = transport
        self.link.receive, self.link.send = transport.receive, transport.send
        self.link.socket, self.link.controller_id = socket, controller_id

    def meet(self, plant_id: int, plant: Description) -> None:
        """Start on a new life of the plant. The last row of the old one is never confirmed."""
        link = self.link
        link.plant_id, link.plant_min, link.plant_max = plant_id, plant.u_min, plant.u_max
        link.newest = link.taken = -1
        link.quiet_since_ns = time.perf_counter_ns()

    def call(self, wanted: bool = True) -> None:
        """Make `pump` return after this sample, or withdraw that request."""
        self._write(state.ATTENTION, wanted)

    def description(self) -> bytes:
        """The frame that made `pump` return DESCRIBED."""
        return self.link.inbox.tobytes()[: self.link.length]

    def counts(self) -> dict[str, int]:
        """What has gone wrong so far."""
        return {name: getattr(self.link, name) for name in _COUNTS}

    def set_reference(self, reference: Reference) -> None:
        """Follow `reference`, whose time starts at the next sample."""
        with self._filling:
            first = self._read(state.NEXT_WISH)
            self._publish(reference, first, first)

    def top_up(self) -> None:
        """Compute more wishes once half of those in force are used."""
        with self._filling:
            first = self._read(state.NEXT_WISH)
            if first - self._first > _WISHES_AHEAD // 2:
                self._publish(self._reference, self._origin, first)

    def take_rows(self) -> Array:
        """Return the rows that were closed since the last call."""
        start, end = self._read(state.READ), self._read(state.WRITTEN)
        rows = self.link.ring.take(np.arange(start, end) % _RING_ROWS, axis=0)
        self._write(state.READ, end)
        return rows

    def _publish(self, reference: Reference, origin: int, first: int) -> None:
        link, count = self.link, self.link.bank_rows
        wishes = as_signal(reference.rows(count, first - origin), "reference", link.ny)
        if len(wishes) != count:
            raise RtmatchError("the reference must give one row for each sample that is asked for")
        edition = self._read(state.EDITION) + 1
        bank = edition & 1
        link.banks[bank * count : (bank + 1) * count] = wishes
        self._write(state.FIRST_WISH + bank, first)
        self._write(state.EDITION, edition)
        self._reference, self._origin, self._first = reference, origin, first


def _allocate(controller: Controller) -> state.Link:
    model, port, link = controller.model, controller.port, state.Link()
    link.nu, link.ny, link.n_p = nu, ny, n_p = model.nu, model.ny, model.n_p
    link.horizon = len(port.reference)
    link.hold = min(model.past // 2, state.MAX_HOLD)
    link.entry, link.workspace = port.entry, port.address
    for name in ("measurement", "applied", "reference", "schedule", "command"):
        setattr(link, name, getattr(port, name))  # shared, not copied

    link.sample_words = frames.SAMPLE_WORDS + ny + nu + n_p
    link.inbox_bytes = MAX_FRAME_BYTES
    for name in ("inbox", "sample", "outbox"):
        words = np.zeros(MAX_FRAME_BYTES // frames.WORD, dtype=np.int64)
        setattr(link, name, words)
        setattr(link, f"{name}_reals", words.view(np.float64))
    link.newest = link.taken = link.now = -1
    link.plant_min, link.plant_max, link.earlier_input = np.zeros((3, nu))

    link.shared = np.zeros(state.SHARED_WORDS, dtype=np.int64)
    needed = state.MAX_BRIDGE + 1 + link.horizon
    link.bank_rows = _WISHES_AHEAD + needed
    link.row_width, link.ring_rows = state.SIGNALS + 2 * ny + nu + n_p, _RING_ROWS
    # Filled now, so that the loop meets no page fault later.
    link.banks = np.full((2 * link.bank_rows, ny), np.nan)
    link.wishes = np.full((needed, ny), np.nan)
    link.row = np.full(link.row_width, np.nan)
    link.ring = np.full((_RING_ROWS, link.row_width), np.nan)
    return link
