"""A controller driving a plant over its socket."""

import threading
import warnings
from concurrent.futures import Future
from contextlib import ExitStack, suppress
from functools import partial
from pathlib import Path
from typing import Any, Self

import numpy as np
import zmq
from numpy.typing import ArrayLike

from rtmatch.control.controller import Controller
from rtmatch.errors import RtmatchError, RtmatchWarning
from rtmatch.kernels.link.frames import MAX_SEQUENCE
from rtmatch.limits import MAX_RECORDING_SAMPLES
from rtmatch.link import setpoints as remote
from rtmatch.link.client import TIMEOUT, Client, Stopped, check_connection
from rtmatch.link.engine import Engine
from rtmatch.link.journal import Journal, Scribe
from rtmatch.link.process import real_time, unwinding_on_signals, wait_awake
from rtmatch.link.session import Session, sole_use
from rtmatch.link.transport import choose_engine
from rtmatch.link.wire import Description
from rtmatch.model.model import Model
from rtmatch.references.reference import Reference, parse_reference
from rtmatch.runs.run import Run
from rtmatch.runs.writer import RunLogWriter
from rtmatch.signals import as_count, as_floats, as_signal

KEEP = 100_000
_MOST_KEPT = 1_000_000
_TICK_SECONDS = 0.05


class Loop:
    """Runs `controller` against the plant at `endpoint`, on a thread that needs no GIL.

    `run()` blocks until the end. In a `with` block the loop runs in the background instead. However
    it ends, the plant gets its safe input and the log is flushed.

    `reference` is a setpoint, rows of which row t is the wish for y(t), or text as on the command
    line. `steps` defaults to the reference's length, or no end. The result holds the newest `keep`
    rows (default: `steps` up to a million, or else 100,000); `log` gets them all. After `timeout`
    seconds without a sample, the loop ends with a LinkError. `setpoints` is an endpoint for
    `rtmatch setpoint`.
    """

    def __init__(
        self,
        controller: Controller,
        endpoint: str,
        reference: ArrayLike | str | Reference,
        steps: int | None = None,
        log: str | Path | None = None,
        engine: str = "auto",
        timeout: float = TIMEOUT,
        *,
        keep: int | None = None,
        setpoints: str | None = None,
        key: str | Path | None = None,
        insecure: bool = False,
        cpu: int | None = None,
        priority: int | None = None,
    ) -> None:
        if not isinstance(controller, Controller):
            raise RtmatchError(
                f"controller is a {type(controller).__name__}; pass an rtmatch.Controller"
            )
        check_connection(endpoint, timeout, key, insecure)
        self.engine = choose_engine(engine)
        self._controller, self._model = controller, controller.model
        wishes = as_reference(reference, self._model, self._model.sample_time)
        self.steps = wishes.length if steps is None else as_count(steps, "steps", 1, MAX_SEQUENCE)
        if keep is None:
            keep = min(self.steps or KEEP, _MOST_KEPT)
        self._journal = Journal(self._model, as_count(keep, "keep", 1, MAX_RECORDING_SAMPLES))
        self._engine = Engine(controller, wishes, self.steps)
        self._session = Session(controller, self._engine)
        self._log = log
        self._scribe: Scribe | None = None
        self._real_time = partial(real_time, cpu, priority)
        self._connect = partial(Client, endpoint, timeout=timeout, key=key, insecure=insecure)
        self._listen = partial(remote.listening, setpoints, key, insecure) if setpoints else None
        self._signals = ExitStack()
        self._started = self._error_raised = False
        self._released, self._ended = threading.Event(), threading.Event()

    def run(self) -> Run:
        """Run to the end, and return what happened."""
        with self:
            self.wait()
        return self.result()

    def __enter__(self) -> Self:
        if self._started:
            raise RtmatchError("this Loop has run already; make a new one")
        with ExitStack() as stack:
            stack.enter_context(sole_use(self._controller))
            socket = stack.enter_context(self._listen()) if self._listen else None
            self._started = True
            self._signals.enter_context(unwinding_on_signals(self.stop))
            for name, work in (
                ("rtmatch-loop", self._control),
                ("rtmatch-keeper", partial(self._keep_house, socket, stack.pop_all())),
            ):
                threading.Thread(target=work, name=name, daemon=True).start()
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        with self._signals:
            self.stop()
            self._ended.wait()
        if self._scribe and self._scribe.problem:
            lost = f"{self._scribe.problem}: {self._scribe.unlogged} rows are not in the log"
            warnings.warn(f"{lost}; control went on", RtmatchWarning, stacklevel=2)
        if self._session.unconfirmed:
            doubt = "the plant did not confirm its safe input; check that its watchdog has acted"
            warnings.warn(doubt, RtmatchWarning, stacklevel=2)
        if kind is None and not self._error_raised:
            self.wait()

    def wait(self, seconds: float | None = None) -> bool:
        """Wait for the end, at most `seconds`, and return whether it came. Raises its error."""
        if not self._started:
            raise RtmatchError("this Loop has not started; call run(), or use it in a with block")
        if not wait_awake(self._ended, seconds):
            return False
        if self._session.error:
            self._error_raised = True
            raise self._session.error
        return True

    def stop(self) -> None:
        """Ask the loop to end, without waiting for that."""
        self._session.stop()

    def set_reference(self, reference: ArrayLike | str | Reference) -> None:
        """Follow a new reference, whose time starts now. The loop does not pause for this."""
        self._engine.set_reference(as_reference(reference, self._model, self._journal.sample_time))

    def update(self, **settings: Any) -> None:
        """Call `Controller.update` between two samples, and wait for that."""
        done: Future[None] = Future()
        self._session.changes.put((settings, done))
        self._engine.call()
        while self._started and not self._released.is_set():
            with suppress(TimeoutError):
                return done.result(_TICK_SECONDS)
        if not done.cancel():
            return done.result()
        raise RtmatchError("this Loop is not running; call update on the controller itself")

    def status(self) -> dict[str, Any]:
        """Return the state, the newest row, and totals over the whole run (docs/link.md)."""
        session, scribe = self._session, self._scribe
        summary, counts = self._journal.summary(), self._engine.counts()
        for name, count in session.dropped.items():
            counts[name] += count
        state = "waiting" if not summary["samples"] else "silent" if session.silent else "running"
        overruns = counts.pop("overruns")
        return {
            "state": "ended" if self._ended.is_set() else state,
            **summary,
            **counts,
            "restarts": session.restarts,
            "unlogged": overruns + (scribe.unlogged if scribe else 0),
            "log_problem": scribe.problem if scribe else None,
        }

    def result(self) -> Run:
        """Return the kept rows so far. This works after an error or Ctrl-C too."""
        return self._journal.as_run(**self._session.limits)

    def _control(self) -> None:
        session = self._session
        try:
            # In this order, libzmq's own thread inherits the CPU and the priority.
            with ExitStack() as stack, suppress(Stopped):
                stack.enter_context(self._real_time())
                client = stack.enter_context(self._connect(stop=session.stopping))
                session.run(client, self.engine, self._open_log)
        except BaseException as error:
            session.fail(error)
        finally:
            self._released.set()

    def _open_log(self, plant: Description) -> None:
        self._journal.sample_time = plant.sample_time
        if self._log is None:
            return
        try:
            writer = RunLogWriter(
                self._log, self._model.names, plant.sample_time, **self._session.limits
            )
        except OSError as error:
            raise RtmatchError(
                f"cannot write {self._log} ({error.strerror}); choose another place for the log"
            ) from None
        self._scribe = Scribe(writer)

    def _keep_house(self, socket: zmq.Socket | None, stack: ExitStack) -> None:
        """Do, at ordinary priority, all that need not happen between a sample and its input."""
        try:
            with stack:
                stack.callback(self._finish)
                try:
                    while not self._released.wait(0 if socket else _TICK_SECONDS):
                        if socket and socket.poll(int(_TICK_SECONDS * 1e3)):
                            remote.answer(socket, self.set_reference, self.status)
                        self._engine.top_up()
                        self._collect()
                except BaseException as error:
                    self._session.fail(error)
        finally:
            self._ended.set()

    def _collect(self) -> None:
        rows = self._engine.take_rows()
        if len(rows):
            self._journal.add(rows)
            if self._scribe:
                self._scribe.give(self._journal.as_log_rows(rows))

    def _finish(self) -> None:
        self._released.wait()
        self._collect()
        if self._scribe:
            self._scribe.close()


def as_reference(
    reference: ArrayLike | str | Reference, model: Model, sample_time: float | None
) -> Reference:
    """Return any form of reference as a wish for every sample."""
    if isinstance(reference, Reference):
        return reference
    if isinstance(reference, str):
        return parse_reference(reference, model.ny, sample_time, names=model.names.outputs)
    rows = as_floats(reference, "reference")
    rows = as_signal(rows if rows.ndim else np.full(model.ny, rows), "reference", model.ny)
    if not len(rows):
        raise RtmatchError("reference is empty; pass a setpoint, or one row a sample")
    length = len(rows) if len(rows) > 1 else None
    return Reference(lambda samples: rows[np.minimum(samples, len(rows) - 1)], length)
