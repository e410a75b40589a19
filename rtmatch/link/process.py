"""What a loop asks of the operating system: its signals, a CPU and a priority."""

import math
import os
import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from numbers import Real
from typing import Any

from rtmatch.errors import RtmatchError
from rtmatch.signals import as_count

_ENDING = [
    getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP") if hasattr(signal, name)
]


def positive(value: Any, name: str, *, endless: bool = False) -> float:
    """Return `value` as a number above zero, which may be infinite only if `endless`."""
    if not isinstance(value, Real) or not float(value) > 0 or (value == math.inf and not endless):
        raise RtmatchError(f"{name} is {value!r}; pass a number above 0")
    return float(value)


@contextmanager
def stopping_on_signals(stop: Callable[[], object]) -> Iterator[list[int]]:
    """Turn Ctrl-C, SIGTERM and SIGHUP into a call of `stop`, and yield the list of those seen.

    The third signal raises KeyboardInterrupt, as a way out of a call that never returns.
    """
    seen: list[int] = []

    def handle(number: int, _: object) -> None:
        seen.append(number)
        stop()
        if len(seen) > 2:
            raise KeyboardInterrupt

    previous = {}
    if threading.current_thread() is threading.main_thread():
        for number in _ENDING:
            handler = signal.getsignal(number)
            under_nohup = handler == signal.SIG_IGN and number != signal.SIGINT
            if handler is not None and not under_nohup:
                previous[number] = signal.signal(number, handle)
    try:
        yield seen
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler)


@contextmanager
def unwinding_on_signals() -> Iterator[None]:
    """Make SIGTERM and SIGHUP raise SystemExit, where they would end the process on the spot."""

    def leave(number: int, _: object) -> None:
        raise SystemExit(128 + number)

    in_main = threading.current_thread() is threading.main_thread()
    deadly = [
        number for number in _ENDING if in_main and signal.getsignal(number) == signal.SIG_DFL
    ]
    for number in deadly:
        signal.signal(number, leave)
    try:
        yield
    finally:
        for number in deadly:
            if signal.getsignal(number) is leave:
                signal.signal(number, signal.SIG_DFL)


@contextmanager
def real_time(cpu: int | None, priority: int | None) -> Iterator[None]:
    """Pin the calling thread and give it a SCHED_FIFO priority. Threads it starts inherit both."""
    if cpu is None and priority is None:
        yield
        return
    if not hasattr(os, "sched_setaffinity"):
        raise RtmatchError("pinning and real-time priority need Linux; leave out cpu and priority")
    cpus, policy, parameters = (
        os.sched_getaffinity(0),
        os.sched_getscheduler(0),
        os.sched_getparam(0),
    )
    try:
        if cpu is not None:
            _pin(as_count(cpu, "cpu", 0, 2**16), cpus)
        if priority is not None:
            _raise_priority(as_count(priority, "priority", 1, 99))
        yield
    finally:
        os.sched_setaffinity(0, cpus)
        if os.sched_getscheduler(0) != policy:
            os.sched_setscheduler(0, policy, parameters)


def _pin(cpu: int, usual: set[int]) -> None:
    try:
        os.sched_setaffinity(0, {cpu})
    except OSError as error:
        raise RtmatchError(
            f"cannot pin to CPU {cpu} ({error.strerror}); choose from {sorted(usual)}"
        ) from None


def _raise_priority(priority: int) -> None:
    try:
        os.sched_setscheduler(0, os.SCHED_FIFO, os.sched_param(priority))
    except OSError as error:
        raise RtmatchError(
            f"real-time priority {priority} is not allowed here ({error.strerror}); raise "
            "`ulimit -r`, grant CAP_SYS_NICE, or leave the priority out"
        ) from None
