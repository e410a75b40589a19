"""Python's side of the compiled loop: its memory, and the rows coming out."""

import time
from collections.abc import Callable
from functools import partial
from typing import TypeVar

import numpy as np

from rtmatch.control.controller import Controller
from rtmatch.kernels.link import frames, state
from rtmatch.kernels.link.pump import entries
from rtmatch.link.transport import Transport
from rtmatch.link.wire import MAX_FRAME_BYTES, Description
from rtmatch.references.plausibility import FAR, widened_range
from rtmatch.signals import Array

Result = TypeVar("Result")

SAMPLES_AHEAD = 2**14
_RING_ROWS = 2**15
_SPARE_EDITS = 2**12
_READING_TRIES = 10
_COUNTS = ("missed", "lost", "refills", "stale", "malformed", "overruns")


class Engine:
    """One run's memory. `pump` belongs to the loop's thread; `read`, `write` and rows to any."""

    def __init__(self, controller: Controller, steps: int | None, max_missing: int) -> None:
        self._port = controller.port  # owns the memory whose address the loop has
        self.link = link = _allocate(controller)
        link.steps = 2**62 if steps is None else steps
        # Behind a long dead time, a true reading too stands still for a while.
        link.max_missing, link.max_stuck = max_missing, max(max_missing, 2 * controller.model.past)
        compiled = entries()
        self.pump = partial(compiled.pump, link.address)
        self.read = partial(compiled.read_shared, link.address)
        self.write = partial(compiled.write_shared, link.address)
        self.take_edits = partial(compiled.take_edits, link.address)

    def connect(self, transport: Transport, socket: int, controller_id: int) -> None:
        """Give the loop its socket."""
        self._transport = transport
        self.link.receive, self.link.send = transport.receive, transport.send
        self.link.option, self.link.socket = transport.option, socket
        self.link.controller_id = controller_id

    def meet(self, plant_id: int, plant: Description) -> None:
        """Start on a new life of the plant. The last row of the old one is never confirmed."""
        link = self.link
        link.plant_id, link.plant_min, link.plant_max = plant_id, plant.u_min, plant.u_max
        link.newest = link.taken = -1
        link.quiet_since_ns = time.perf_counter_ns()

    def call(self, wanted: bool = True) -> None:
        """Make `pump` return after this sample, or withdraw that request."""
        self.write(state.ATTENTION, wanted)

    def description(self) -> bytes:
        """The frame that made `pump` return DESCRIBED."""
        return self.link.inbox.tobytes()[: self.link.length]

    def counts(self) -> dict[str, int]:
        """What has gone wrong so far."""
        return {name: getattr(self.link, name) for name in _COUNTS}

    def take_rows(self) -> Array:
        """Return the rows that were closed since the last call."""
        start, end = self.read(state.READ), self.read(state.WRITTEN)
        rows = self.link.ring.take(np.arange(start, end) % _RING_ROWS, axis=0)
        self.write(state.READ, end)
        return rows

    def between_steps(self, look: Callable[[], Result]) -> tuple[int, Result]:
        """Return the newest sample's number, and what `look` saw of the workspace after it.

        The loop never waits. If it is too fast for `look`, the result mixes consecutive steps.
        """
        for _ in range(_READING_TRIES):
            ended, seen = self.read(state.STEPS_ENDED), look()
            if self.read(state.STEPS_BEGUN) == ended:
                break
        return ended - 1, seen


def _allocate(controller: Controller) -> state.Link:
    model, port, link = controller.model, controller.port, state.Link()
    link.nu, link.ny, link.n_p = nu, ny, n_p = model.nu, model.ny, model.n_p
    link.horizon = len(port.reference)
    link.hold = min(model.past // 2, state.MAX_HOLD)
    link.entry, link.workspace = port.entry, port.address
    for name in ("measurement", "applied", "reference", "schedule", "command", "rejected"):
        setattr(link, name, getattr(port, name))  # shared, not copied

    link.manual = np.full(nu, np.nan)
    link.u_min, link.u_max, link.du_max = controller.u_min, controller.u_max, controller.du_max
    link.input = np.zeros(nu)
    # Half of the ring holds a change of every word of the workspace.
    link.edit_rows = 2 * (_SPARE_EDITS + sum(a.size for a in vars(port.workspace).values()))
    link.edits = np.zeros((link.edit_rows, 2), dtype=np.int64)

    link.missing, link.stuck = np.zeros(ny + n_p, dtype=np.int64), np.zeros(ny, dtype=np.int64)
    link.wild, link.wander = np.full(ny, np.nan), np.zeros(ny)
    link.plausible_low, link.plausible_high = widened_range(model, FAR)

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
    link.bank_rows = SAMPLES_AHEAD + needed
    link.row_width, link.ring_rows = state.SIGNALS + 2 * (ny + nu) + n_p, _RING_ROWS
    # Filled now, so that the loop meets no page fault later.
    link.banks = np.full((2 * link.bank_rows, ny + n_p), np.nan)
    link.preview = np.full((needed, ny + n_p), np.nan)
    link.row = np.full(link.row_width, np.nan)
    link.ring = np.full((_RING_ROWS, link.row_width), np.nan)
    return link
