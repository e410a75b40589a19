"""The loop's own thread: the handshake, the compiled loop, and what that hands back to Python."""

import queue
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from contextlib import contextmanager, suppress

import numpy as np

from rtmatch.control.controller import Controller
from rtmatch.errors import RtmatchError
from rtmatch.kernels.link import state
from rtmatch.link.client import Busy, Client
from rtmatch.link.running.engine import Engine
from rtmatch.link.running.operator import Operator
from rtmatch.link.running.preview import Preview
from rtmatch.link.sockets import HELLO_SECONDS
from rtmatch.link.transport import Transport
from rtmatch.link.wire import Description
from rtmatch.model.model import Model
from rtmatch.signals import Array

# Beside a plant that is slower than this, the loop says hello between samples to keep its claim.
_LONGEST_QUIET = 0.3
_SILENT_SECONDS = 0.5
_TICK_SECONDS = 0.05

_users: dict[int, object] = {}


@contextmanager
def sole_use(controller: Controller) -> Iterator[None]:
    """Two loops on one workspace would send each other's inputs."""
    token = object()
    if _users.setdefault(id(controller), token) is not token:
        raise RtmatchError("the controller is in use by another Loop; make one for each plant")
    try:
        yield
    finally:
        del _users[id(controller)]


class Session:
    """Controls or watches one plant, through any restarts."""

    def __init__(self, model: Model, engine: Engine, preview: Preview, operator: Operator) -> None:
        self.stopping = threading.Event()
        self.over = threading.Event()  # the plant is released
        self.error: BaseException | None = None
        self._silent_after: int | None = None
        self.restarts = 0
        self.unconfirmed = False  # the plant did not say that it has its safe input
        self.dropped = {"stale": 0, "malformed": 0}  # beside those that the engine counts
        # Requests to enter advisory mode, or to leave it with these manual values.
        self._switches: queue.SimpleQueue[tuple[bool, Array, Future[None]]] = queue.SimpleQueue()
        self._model, self._engine, self._preview, self._operator = model, engine, preview, operator

    @property
    def silent(self) -> bool:
        """Whether a sample is overdue."""
        return self._silent_after == self._engine.link.now

    def stop(self) -> None:
        """Ask the loop to end. Any thread, or a signal handler, may call this."""
        self.stopping.set()
        self._engine.call()

    def fail(self, error: BaseException) -> None:
        """End the loop with this error, unless it has one already."""
        self.error = self.error or error
        self.stop()

    def switch(self, watching: bool, manual: Array) -> None:
        """Have the loop's thread hand the plant back, or take it. Wait for that."""
        if self._engine.link.now < 0:
            raise RtmatchError("the loop has had no sample yet; change its mode once it has")
        done: Future[None] = Future()
        self._switches.put((watching, manual, done))
        self._engine.call()
        while not self.over.is_set():
            with suppress(TimeoutError):
                return done.result(_TICK_SECONDS)
        raise RtmatchError("this Loop has ended; start a new one")

    def run(
        self, client: Client, kind: str, ready: Callable[[Description, dict[str, Array]], object]
    ) -> None:
        """Work until the end. `ready` gets the limits, and may refuse before anything moves."""
        model, link = self._model, self._engine.link
        plant = client.describe()
        plant.require((model.nu, model.ny, model.n_p), model.sample_time, "the model")
        if client.bridge:
            client.bridge.require_order(model.names)
        ready(plant, self._operator.meet(plant))
        client.watch() if link.watching else client.claim()
        transport = Transport(client.socket, kind, self.fail)
        self._engine.connect(transport, client.socket.underlying, client.controller_id)
        self._pump(client)
        if not link.watching:
            self.unconfirmed = not client.release()
        if link.blind:
            raise self._blindness()

    def _pump(self, client: Client) -> None:
        engine, link = self._engine, self._engine.link
        waited, last_sample = 0.0, link.now
        while not self.stopping.is_set():
            plant = client.describe()
            quiet = min(HELLO_SECONDS + plant.period, _LONGEST_QUIET, client.timeout + plant.period)
            if client.plant_id != link.plant_id:
                self._operator.meet(plant)
                engine.meet(client.plant_id, plant)
                link.quiet_ns = int(quiet * 1e9)
            self.restarts = client.restarts
            self.dropped = {"stale": client.stale, "malformed": client.malformed}
            reason = engine.pump()
            if link.now != last_sample:
                waited, last_sample = 0.0, link.now
            if reason in (state.FINISHED, state.BLIND):
                return
            if reason == state.DESCRIBED:
                client.take_description(engine.description())
            elif reason == state.NEEDS_PREVIEW:
                self._preview.top_up()
            elif reason == state.CALLED:
                self._take_switches(client)
            else:
                # Counted and not clocked, so that a freeze of this process is not held against
                # the plant.
                waited += quiet
                if waited >= client.timeout + plant.period:
                    raise client.silence()
                if waited > plant.period + _SILENT_SECONDS:
                    self._silent_after = link.now
                client.hello()

    def _take_switches(self, client: Client) -> None:
        link = self._engine.link
        self._engine.call(False)
        while not self._switches.empty():
            watching, manual, done = self._switches.get()
            try:
                if watching and not link.watching:
                    self.unconfirmed = not client.release()
                    self._operator.switch(watching, manual)
                    client.watch()
                elif link.watching and not watching:
                    client.claim()
                    self._operator.switch(watching, manual)
                link.controller_id = client.controller_id
                done.set_result(None)
            except Busy as error:
                done.set_exception(error)

    def _blindness(self) -> RtmatchError:
        link, names = self._engine.link, self._model.names
        faults = [
            f"the sensor of {name} has given no usable reading for {count} samples"
            for name, count in zip(names.outputs + names.scheduling, link.missing, strict=True)
            if count >= link.max_missing
        ] or [
            f"the sensor of {names.outputs[j]} has been stuck at {link.wild[j]:g} for "
            f"{link.stuck[j]} samples"
            for j in np.flatnonzero(link.stuck >= link.max_stuck)
        ]
        outcome = "the loop has ended" if link.watching else "the plant was sent to its safe input"
        return RtmatchError(
            f"{' and '.join(faults)}, so {outcome}; check the sensor, or for a slow one raise "
            "max_missing (--max-missing)"
        )
