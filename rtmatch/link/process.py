"""What a loop asks of the operating system: its signals, a CPU and a priority."""

import math
import os
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from numbers import Real
from typing import Any

from rtmatch.errors import RtmatchError
from rtmatch.link.windows import millisecond_timer, stopping_on_console_events
from rtmatch.signals import as_count

_SLICE_SECONDS = 0.05
_ENDING = [
    getattr(signal, name)
    for name in ("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK")
    if hasattr(signal, name)
]


def positive(value: Any, name: str, *, endless: bool = False) -> float:
    """Return `value` as a number above zero, which may be infinite only if `endless`."""
    if not isinstance(value, Real) or not float(value) > 0 or (value == math.inf and not endless):
        raise RtmatchError(f"{name} is {value!r}; pass a number above 0")
    return float(value)


def wait_awake(event: threading.Event, seconds: float | None) -> bool:
    """`event.wait(seconds)`, in slices: on Windows, not even Ctrl-C ends a plain wait."""
    end = time.monotonic() + (math.inf if seconds is None else seconds)
    while not event.wait(min(end - time.monotonic(), _SLICE_SECONDS)):
        if not time.monotonic() < end:
            return False
    return True


@contextmanager
def stopping_on_signals(stop: Callable[[], object]) -> Iterator[list[int]]:
    """Turn each request to end into a call of `stop`, and yield the list of the signals seen.

    They are Ctrl-C, SIGTERM and SIGHUP and, on Windows, Ctrl-Break and closing the console.
    The third signal raises KeyboardInterrupt, as a way out of a call that never returns.
    """
    seen: list[int] = []

    def handle(number: int, _: object) -> None:
        seen.append(number)
        stop()
        if len(seen) > 2:
            raise KeyboardInterrupt

    def is_ours(number: int) -> bool:
        handler = signal.getsignal(number)
        under_nohup = handler == signal.SIG_IGN and number != signal.SIGINT
        return handler is not None and not under_nohup

    with _handling(filter(is_ours, _ENDING), handle, stop):
        yield seen


@contextmanager
def unwinding_on_signals(stop: Callable[[], object]) -> Iterator[None]:
    """Make a signal raise SystemExit, where it would end the process on the spot.

    On Windows no such signal wakes a sleeping main thread, so there `stop` is called too.
    """

    def leave(number: int, _: object) -> None:
        raise SystemExit(128 + number)

    deadly = [number for number in _ENDING if signal.getsignal(number) == signal.SIG_DFL]
    with _handling(deadly, leave, stop):
        yield


@contextmanager
def _handling(
    numbers: Iterable[int], handler: Callable[[int, Any], None], stop: Callable[[], object]
) -> Iterator[None]:
    """Give these signals `handler` for a while. Only the main thread can do that."""

    def restore(number: int, previous: Any) -> None:
        if signal.getsignal(number) is handler:
            signal.signal(number, previous)

    with ExitStack() as stack:
        for number in numbers if threading.current_thread() is threading.main_thread() else ():
            stack.callback(restore, number, signal.signal(number, handler))
            if number == getattr(signal, "SIGBREAK", None):
                stack.enter_context(stopping_on_console_events(stop))
        yield


@contextmanager
def real_time(cpu: int | None, priority: int | None) -> Iterator[None]:
    """Pin the calling thread and give it a SCHED_FIFO priority. Threads it starts inherit both."""
    if cpu is None and priority is None:
        with millisecond_timer():
            yield
        return
    if sys.platform != "linux":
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
