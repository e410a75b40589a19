"""The loop's own thread: the handshake, the compiled loop, and what that hands back to Python."""

import queue
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from contextlib import ExitStack, contextmanager
from typing import Any

import numpy as np

from rtmatch.control.controller import Controller
from rtmatch.errors import LinkError, RtmatchError
from rtmatch.kernels.link import state
from rtmatch.link.client import Client
from rtmatch.link.engine import Engine
from rtmatch.link.sockets import HELLO_SECONDS
from rtmatch.link.transport import Transport
from rtmatch.link.wire import Description

# Beside a plant that is slower than this, the loop says hello between samples to keep its claim.
_LONGEST_QUIET = 0.3
_SILENT_SECONDS = 0.5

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
    """Controls one plant, through any restarts, with limits no wider than the plant's own."""

    def __init__(self, controller: Controller, engine: Engine) -> None:
        self.stopping = threading.Event()
        self.error: BaseException | None = None
        self._silent_after: int | None = None
        self.restarts = 0
        self.unconfirmed = False  # the plant did not say that it has its safe input
        self.dropped = {"stale": 0, "malformed": 0}  # beside those that the engine counts
        self.limits = _limits_of(controller)
        self.changes: queue.SimpleQueue[tuple[dict[str, Any], Future[None]]] = queue.SimpleQueue()
        self._controller = controller
        self._engine = engine
        self._own = self.limits  # as the user gave them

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

    def run(self, client: Client, kind: str, ready: Callable[[Description], object]) -> None:
        """Control the plant until the end. `ready` may still refuse before anything moves."""
        model = self._controller.model
        plant = client.describe()
        plant.require((model.nu, model.ny, model.n_p), model.sample_time, "the model")
        self._own = self.limits = _limits_of(self._controller)
        with ExitStack() as stack:
            stack.callback(lambda: self._controller.update(**self._own))
            self._update(plant, {})
            ready(plant)
            client.claim()
            transport = Transport(client.socket, kind, self.fail)
            self._engine.connect(transport, client.socket.underlying, client.controller_id)
            self._pump(client)
            self.unconfirmed = not client.release()

    def _pump(self, client: Client) -> None:
        engine, link = self._engine, self._engine.link
        waited, last_sample = 0.0, link.now
        while not self.stopping.is_set():
            plant = client.describe()
            quiet = min(HELLO_SECONDS + plant.period, _LONGEST_QUIET, client.timeout + plant.period)
            if client.plant_id != link.plant_id:
                self._update(plant, {})
                engine.meet(client.plant_id, plant)
                link.quiet_ns = int(quiet * 1e9)
            self.restarts = client.restarts
            self.dropped = {"stale": client.stale, "malformed": client.malformed}
            reason = engine.pump()
            if link.now != last_sample:
                waited, last_sample = 0.0, link.now
            if reason == state.FINISHED:
                return
            if reason == state.DESCRIBED:
                client.take_description(engine.description())
            elif reason == state.NEEDS_WISHES:
                engine.top_up()
            elif reason == state.CALLED:
                self._take_changes(plant)
            else:
                # Counted and not clocked, so that a freeze of this process is not held against
                # the plant.
                waited += quiet
                if waited >= client.timeout + plant.period:
                    raise client.silence()
                if waited > plant.period + _SILENT_SECONDS:
                    self._silent_after = link.now
                client.hello()

    def _take_changes(self, plant: Description) -> None:
        self._engine.call(False)
        while not self.changes.empty():
            settings, done = self.changes.get()
            try:
                self._update(plant, settings)
                done.set_result(None)
            except RtmatchError as error:
                done.set_exception(error)

    def _update(self, plant: Description, settings: dict[str, Any]) -> None:
        """Change settings, with the input limits narrowed to the plant's; or change nothing."""
        controller = self._controller
        try:
            controller.update(**{key: settings.get(key, old) for key, old in self._own.items()})
            low, high = controller.u_min, controller.u_max
            limits = {"u_min": np.maximum(low, plant.u_min), "u_max": np.minimum(high, plant.u_max)}
            if (limits["u_min"] > limits["u_max"]).any():
                raise LinkError(
                    f"the plant takes inputs from {plant.u_min} to {plant.u_max}, and the "
                    f"controller from {low} to {high}; choose limits that overlap"
                )
            controller.update(**settings | limits)
        except RtmatchError:
            controller.update(**self.limits)
            raise
        self._own, self.limits = {"u_min": low, "u_max": high}, limits


def _limits_of(controller: Controller) -> dict[str, Any]:
    return {"u_min": controller.u_min, "u_max": controller.u_max}
