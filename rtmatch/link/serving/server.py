"""The plant's end: sample, wait for the input, apply it, in lockstep or by the clock."""

import math
import threading
import time
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import asdict
from pathlib import Path

import zmq
from numpy.typing import ArrayLike

from rtmatch.control.plant import Plant
from rtmatch.errors import RtmatchError
from rtmatch.link.keys import read_keys
from rtmatch.link.process import positive, real_time, stopping_on_signals
from rtmatch.link.serving.gate import Gate
from rtmatch.link.serving.rig import Rig
from rtmatch.link.serving.watchdog import Watchdog
from rtmatch.link.sockets import PLANT_ENDPOINT, bound, check_endpoint
from rtmatch.link.wire import Description
from rtmatch.signals import as_count

MAX_MISSES = 5
LOCKSTEP_DEADLINE = 1.0
SERVING = "serving on "  # a parent process waits for this line
_CATCH_UP_SECONDS = 0.1


def serve(
    plant: Plant,
    endpoint: str = PLANT_ENDPOINT,
    *,
    paced: bool = False,
    speed: float = 1.0,
    deadline: float | None = None,
    max_misses: int = MAX_MISSES,
    safe_input: ArrayLike | None = None,
    read_only: bool = False,
    key: str | Path | None = None,
    insecure: bool = False,
    cpu: int | None = None,
    priority: int | None = None,
    stop: threading.Event | None = None,
    notify: Callable[[str], object] | None = None,
) -> dict[str, int]:
    """Serve `plant` until Ctrl-C, SIGTERM or `stop`; then apply its safe input and close it.

    In lockstep the plant waits for each input. With `paced` it samples by the clock, `speed`
    times faster than its sample time. An input that takes over `deadline` seconds is a miss: the
    last input is held for `max_misses` of them, and then `safe_input` takes over. `notify` gets a
    line for each event. Returns counts of samples, misses, clipped inputs and dropped frames.

    A plant with `read_inputs()` is left to its present controller until an input comes over the
    link. With `read_only` none is admitted, so it can only be watched; that implies `paced`.
    """
    endpoint = check_endpoint(endpoint, protected=insecure or key is not None)
    keys = read_keys(key, "plant")
    rig = Rig(plant, safe_input)
    if read_only and not rig.reads_back:
        raise RtmatchError(
            f"{type(plant).__name__} cannot be served read-only, as it cannot say which inputs it "
            "has; give it a method read_inputs()"
        )
    paced = paced or read_only
    period = _period(rig.sample_time, paced, speed)
    deadline = _deadline(deadline, period)
    limits = rig.u_min.tolist(), rig.u_max.tolist()
    max_misses = as_count(max_misses, "max_misses", 0, 2**31)
    watchdog = Watchdog(limits, rig.initial_input.tolist(), rig.safe_input.tolist(), max_misses)
    sizes = rig.n_inputs, rig.n_outputs, rig.n_scheduling
    description = Description(*sizes, rig.sample_time, period, rig.u_min, rig.u_max, rig.safe_input)
    notify = notify or (lambda _: None)
    with ExitStack() as stack:
        stack.enter_context(real_time(cpu, priority))
        socket = stack.enter_context(bound(zmq.ROUTER, endpoint, keys))
        gate = Gate(socket, description, notify, stop or threading.Event(), read_only)
        stack.enter_context(stopping_on_signals(gate.stop.set))
        stack.callback(rig.close)
        sampler = _Sampler(rig, gate, watchdog, notify)
        stack.callback(sampler.write, tuple(rig.safe_input))
        pace = f"a sample every {period:g} s" if paced else "in lockstep"
        notify(f"{SERVING}{socket.getsockopt_string(zmq.LAST_ENDPOINT)}, {pace}")
        if paced:
            sampler.run_paced(period, deadline)
        else:
            sampler.run_lockstep(deadline)
    counts = {"samples": sampler.sequence, "missed": sampler.missed, "clipped": watchdog.clipped}
    return counts | asdict(gate.dropped)


def served_endpoint(line: str) -> str:
    """Return the endpoint in the line that starts with SERVING."""
    return line.removeprefix(SERVING).rpartition(", ")[0]


def _period(sample_time: float, paced: bool, speed: float) -> float:
    if speed != 1 and not paced:
        raise RtmatchError("speed applies to a paced plant only; add paced, or leave speed out")
    return positive(sample_time / positive(speed, "speed"), "the period") if paced else 0.0


def _deadline(deadline: float | None, period: float) -> float:
    if deadline is None:
        return period or LOCKSTEP_DEADLINE
    if positive(deadline, "deadline", endless=True) > period > 0:
        raise RtmatchError(f"the deadline is {deadline:g} s; choose at most a sample, {period:g} s")
    return deadline


class _Sampler:
    """Takes a plant through its samples."""

    def __init__(
        self, rig: Rig, gate: Gate, watchdog: Watchdog, notify: Callable[[str], object]
    ) -> None:
        self.rig, self.gate, self.watchdog, self.notify = rig, gate, watchdog, notify
        self.sequence = 0
        self.missed = 0
        # A device that reads its inputs back may have a controller of its own.
        self.in_charge = not rig.reads_back

    def write(self, u: tuple[float, ...]) -> bool:
        """Apply `u`, unless the plant is left to another. Return False if the write failed."""
        return not self.in_charge or self.rig.apply(u)

    def run_lockstep(self, deadline: float) -> None:
        """Sample as fast as inputs come. Without a controller, the plant stands still."""
        while True:
            self.gate.await_controller()
            if self.gate.stop.is_set():
                return
            self._sample(deadline, 0.0)

    def run_paced(self, period: float, deadline: float) -> None:
        """Sample on a fixed grid of times, so that delays do not add up."""
        due = time.perf_counter()
        while True:
            self.gate.idle(due)
            if self.gate.stop.is_set():
                return
            lateness = time.perf_counter() - due
            if lateness >= period:
                self._catch_up(int(lateness / period))
            if not 0 <= lateness < period:  # after a stall, or a release between two samples
                due = time.perf_counter()
            self._sample(deadline, max(lateness, 0.0), due)
            due += period

    def _sample(self, deadline: float, lateness: float, due: float | None = None) -> None:
        gate, watchdog = self.gate, self.watchdog
        y, p = self.rig.measure()
        applied = self._read_back() if self.rig.reads_back else watchdog.applied
        sample = gate.codec.encode_sample(
            y, applied, p, watchdog.misses, watchdog.age, gate.round_trip, lateness
        )
        now = time.perf_counter()
        # A sample that leaves late still gives the controller half of its time.
        until = now + deadline if due is None else max(due + deadline, now + deadline / 2)
        u = gate.exchange(self.sequence, sample, until)
        if u is not None:
            watchdog.accept(u)
            self.in_charge = True
            self.write(watchdog.applied)
        elif gate.stop.is_set():
            return
        else:
            self._go_without_input()
        self.sequence += 1

    def _read_back(self) -> tuple[float, ...]:
        pairs = zip(self.rig.read_inputs(), self.watchdog.applied, strict=True)
        applied = tuple(read if math.isfinite(read) else last for read, last in pairs)
        if not self.in_charge:
            self.watchdog.adopt(applied)
        return applied

    def _release(self) -> None:
        if not self.in_charge:
            self.watchdog.hold(1)
            self.gate.end_release(True)
            self.notify("the controller has left; nothing was written")
            return
        self.watchdog.trip()
        arrived = self.write(self.watchdog.applied)
        self.gate.end_release(arrived)
        self.in_charge = not (arrived and self.rig.reads_back)
        outcome = "is applied" if arrived else "has not reached the device"
        self.notify(f"the controller has left; the safe input {outcome}")

    def _go_without_input(self) -> None:
        gate, watchdog = self.gate, self.watchdog
        if gate.released:
            self._release()
            return
        self.missed += gate.engaged
        tripped = watchdog.miss()
        self.write(watchdog.applied)
        if not watchdog.armed:
            gate.engaged = False
        if tripped:
            self.notify(f"no input for {watchdog.misses} samples; the safe input is applied")

    def _catch_up(self, samples: int) -> None:
        """Pass the samples that this process slept through, during which the input was held.

        A real plant has moved on by itself. Stepping lets a simulated one do the same.
        """
        end = time.perf_counter() + _CATCH_UP_SECONDS
        for _ in range(0 if self.rig.reads_back else samples):
            self.rig.measure()
            self.rig.apply(self.watchdog.applied)
            if time.perf_counter() > end:
                break
        self.sequence += samples
        self.missed += samples * self.gate.engaged
        self.watchdog.hold(samples)
        self.gate.round_trip = 0.0
