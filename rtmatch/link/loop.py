"""A controller driving a plant over its socket."""

import threading
import warnings
from contextlib import ExitStack, suppress
from copy import copy
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np
import zmq
from numpy.typing import ArrayLike

from rtmatch.control.controller import Controller
from rtmatch.errors import RtmatchError, RtmatchWarning
from rtmatch.kernels.link import state
from rtmatch.kernels.link.frames import MAX_SEQUENCE
from rtmatch.limits import MAX_RECORDING_SAMPLES
from rtmatch.link import setpoints as remote
from rtmatch.link.client import MAX_MISSING, TIMEOUT, Client, Stopped, check_connection
from rtmatch.link.journal import Journal, Scribe, percentiles
from rtmatch.link.process import real_time, unwinding_on_signals, wait_awake
from rtmatch.link.running.desk import Desk
from rtmatch.link.running.engine import Engine
from rtmatch.link.running.operator import ADVISORY, AUTOMATIC, Input, Operator, check_mode
from rtmatch.link.running.preview import Preview, Signal, as_reference, check_reference
from rtmatch.link.running.session import Session, sole_use
from rtmatch.link.transport import choose_engine
from rtmatch.link.wire import Description
from rtmatch.runs.run import Run
from rtmatch.runs.writer import RunLogWriter
from rtmatch.signals import Array, as_count

KEEP = 100_000
_MOST_KEPT = 1_000_000
_RECENT = 1000
_TICK_SECONDS = 0.05


class Plan(NamedTuple):
    """The path that the controller predicts. Row 0 is the newest sample."""

    time: Array
    y: Array
    u: Array


class Loop:
    """Runs `controller` against the plant at `endpoint`, on a thread that needs no GIL.

    `run()` blocks until the end. In a `with` block the loop runs in the background instead. However
    it ends, the plant gets its safe input and the log is flushed.

    `reference` is a setpoint, rows of which row t is meant for y(t), or text as on the command
    line. `steps` defaults to the reference's length, or no end. The result holds the newest `keep`
    rows (default: `steps` up to a million, or else 100,000); `log` gets them all. After `timeout`
    seconds without a sample, the loop ends with a LinkError. `setpoints` is an endpoint for
    `rtmatch setpoint`. The loop starts in `mode`: see `set_mode`. It ends with an error once a
    sensor has given no usable reading `max_missing` times in a row.

    Any thread may call the methods that read or change the loop; none delays an input.
    """

    def __init__(
        self,
        controller: Controller,
        endpoint: str | Path,
        reference: Signal,
        steps: int | None = None,
        log: str | Path | None = None,
        engine: str = "auto",
        timeout: float = TIMEOUT,
        *,
        mode: str = AUTOMATIC,
        forecast: Signal | None = None,
        max_missing: int = MAX_MISSING,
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
        self._controller, self.model = controller, (model := controller.model)
        reference = as_reference(reference, model, model.sample_time)
        cautions = check_reference(reference, model, controller.output_weight)
        self.steps = (
            reference.length if steps is None else as_count(steps, "steps", 1, MAX_SEQUENCE)
        )
        keep = min(self.steps or KEEP, _MOST_KEPT) if keep is None else keep
        keep = as_count(keep, "keep", 1, MAX_RECORDING_SAMPLES)
        max_missing = as_count(max_missing, "max_missing", 1, MAX_SEQUENCE)
        limits = {"u_min": controller.u_min, "u_max": controller.u_max}
        self._journal = Journal(model, keep, limits, check_mode(mode) == ADVISORY)
        self._engine = Engine(controller, self.steps, max_missing)
        self._preview = Preview(self._engine, model, reference)
        self._operator = Operator(controller, self._engine, self._journal, mode)
        self._session = Session(model, self._engine, self._preview, self._operator)
        self._desk = Desk(model, self._journal, self._preview, self._operator, self._session)
        if forecast is not None:
            self.set_forecast(forecast)
        self._log = log
        self._scribe: Scribe | None = None
        self._real_time = partial(real_time, cpu, priority)
        self._connect = partial(Client, endpoint, timeout=timeout, key=key, insecure=insecure)
        self._listen = partial(remote.listening, setpoints, key, insecure) if setpoints else None
        self._signals = ExitStack()
        self._started = self._error_raised = False
        self._released, self._ended = self._session.over, threading.Event()
        _warn(cautions)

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
            self._operator.begin()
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

    def set_reference(self, reference: Signal) -> list[str]:
        """Follow a new reference, whose time starts now. Return the warnings that it raised."""
        return _warn(self._desk.change(reference=_given(reference, "reference")))

    def set_forecast(self, forecast: Signal | None) -> None:
        """Plan with this forecast of p, written as a reference is. Row 0 is the next sample.

        The plant's own p counts for the present, and after the forecast's end. None ends it now.
        """
        self._desk.change(forecast=remote.NO_FORECAST if forecast is None else forecast)

    def set_mode(self, mode: str, input: Input = None) -> None:
        """Put all inputs, or the one of this name or index, in "manual" or "automatic".

        Manual holds the present value. A loop that started in "advisory" mode, which writes
        nothing, takes the plant with either, and may hand it back with "advisory".
        """
        self._desk.change(mode=check_mode(mode), input=input)

    def set_manual(self, value: ArrayLike, input: Input = None) -> None:
        """Put all inputs, or one, in manual, and move to `value` as fast as `du_max` allows."""
        self._desk.change(manual=_given(value, "the manual value"), input=input)

    def update(self, **settings: Any) -> None:
        """Change weights and limits from the next sample on, as `Controller.update` does."""
        self._desk.change(settings=settings)

    def settings(self) -> dict[str, Any]:
        """Return the weights and limits in force."""
        return self._operator.settings()

    def next_reference(self) -> Array:
        """Return the reference of the next sample. Unlike `status`, it shows a change at once."""
        return self._preview.next_reference()

    def recent(self, count: int = _RECENT) -> Run:
        """Return the newest `count` rows."""
        return self._journal.as_run(as_count(count, "count", 0, MAX_SEQUENCE))

    def latency(self) -> dict[str, dict[str, float]]:
        """Return percentiles of `step_us` and `round_trip_us` over the newest 1,000 rows."""
        rows = self._journal.rows(_RECENT)
        columns = {"step_us": state.STEP_US, "round_trip_us": state.ROUND_TRIP_US}
        return {name: percentiles(rows[:, column]) for name, column in columns.items()}

    def plan(self) -> Plan | None:
        """Return the predicted path, or None before the first sample."""
        sample, twin = self._engine.between_steps(partial(copy, self._controller))
        if sample < 0:
            return None
        u, y = twin.plan
        time = (sample + np.arange(len(y) + 1.0)) * (self._journal.sample_time or 1.0)
        return Plan(time, np.vstack([twin.estimate, y]), np.vstack([u, u[-1]]))

    def status(self) -> dict[str, Any]:
        """Return the state, the newest row, and totals over the whole run (docs/link.md)."""
        session, scribe = self._session, self._scribe
        summary, counts = self._journal.summary(), self._engine.counts()
        for name, count in session.dropped.items():
            counts[name] += count
        phase = "waiting" if not summary["samples"] else "silent" if session.silent else "running"
        overruns, modes = counts.pop("overruns"), self._operator.modes()
        return {
            "state": "ended" if self._ended.is_set() else phase,
            "mode": modes[0] if len(set(modes)) == 1 else "mixed",
            "modes": modes,
            "manual": self._operator.manual_values(),
            "may_advise": self._journal.advising,
            **summary,
            **counts,
            "restarts": session.restarts,
            "unlogged": overruns + (scribe.unlogged if scribe else 0),
            "log_problem": scribe.problem if scribe else None,
            "unconfirmed": session.unconfirmed,
            "error": str(session.error) if session.error else None,
        }

    def result(self) -> Run:
        """Return the kept rows so far. This works after an error or Ctrl-C too."""
        return self._journal.as_run()

    def _control(self) -> None:
        session = self._session
        try:
            # In this order, libzmq's own thread inherits the CPU and the priority.
            with ExitStack() as stack, suppress(Stopped):
                stack.callback(self._operator.end)
                stack.enter_context(self._real_time())
                client = stack.enter_context(self._connect(stop=session.stopping))
                session.run(client, self.engine, self._open_log)
        except BaseException as error:
            session.fail(error)
        finally:
            self._released.set()

    def _open_log(self, plant: Description, limits: dict[str, Array]) -> None:
        journal = self._journal
        journal.sample_time, journal.limits = plant.sample_time, limits
        if self._log is None:
            return
        try:
            heading = self.model.names, plant.sample_time, limits["u_min"], limits["u_max"]
            writer = RunLogWriter(self._log, *heading, journal.advising)
        except OSError as error:
            raise RtmatchError(
                f"cannot write {self._log} ({error.strerror}); choose another place for the log"
            ) from None
        self._scribe = Scribe(writer, self._report_older_log)

    def _report_older_log(self, kept: Path) -> None:
        with suppress(RtmatchWarning):  # raised as an error, it would end the writing
            _warn([f"{self._log} was there already; the older file is now {kept}"])

    def _keep_house(self, socket: zmq.Socket | None, stack: ExitStack) -> None:
        """Do, at ordinary priority, all that need not happen between a sample and its input."""
        try:
            with stack:
                stack.callback(self._finish)
                try:
                    while not self._released.wait(0 if socket else _TICK_SECONDS):
                        if socket and socket.poll(int(_TICK_SECONDS * 1e3)):
                            remote.answer(socket, self._desk.change, self.status, self.settings)
                        self._preview.top_up()
                        self._operator.follow_up()
                        self._collect()
                except BaseException as error:
                    self._session.fail(error)
        finally:
            self._ended.set()

    def _collect(self) -> None:
        with self._operator.lock:  # a change is noted before the rows that it affects
            rows = self._engine.take_rows()
            changes = self._journal.add(rows) if len(rows) else []
        if len(rows) and self._scribe:
            self._scribe.give(self._journal.as_log_rows(rows), changes)

    def _finish(self) -> None:
        self._released.wait()
        self._collect()
        if self._scribe:
            self._scribe.close()


def _given(value: Any, name: str) -> Any:
    if value is None:
        raise RtmatchError(f"{name} is missing; pass its values")
    return value


def _warn(cautions: list[str]) -> list[str]:
    for text in cautions:
        warnings.warn(text, RtmatchWarning, stacklevel=3)
    return cautions
