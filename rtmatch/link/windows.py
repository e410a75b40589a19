"""The console events and the timer of Windows. On other systems, nothing here has any effect."""

import _thread
import ctypes
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

_CTRL_C, _CTRL_BREAK = 0, 1  # the other events are a closed console, a log-off and a shutdown

_stops: list[Callable[[], object]] = []


@contextmanager
def stopping_on_console_events(stop: Callable[[], object]) -> Iterator[None]:
    """Call `stop` and raise SIGBREAK on Ctrl-Break and when the console closes.

    A handler of SIGBREAK alone would not do. It runs only once the main thread wakes, and Windows
    ends a process whose console has closed before that.
    """
    _install_handler()
    _stops.append(stop)
    try:
        yield
    finally:
        _stops.remove(stop)


@contextmanager
def millisecond_timer() -> Iterator[None]:
    """Make waits end within a millisecond of their time, in place of the usual 15.6 ms."""
    if sys.platform == "win32":
        ctypes.windll.winmm.timeBeginPeriod(1)
    try:
        yield
    finally:
        if sys.platform == "win32":
            ctypes.windll.winmm.timeEndPeriod(1)


def _on_console_event(event: int) -> bool:
    """Return whether the event was dealt with. Windows calls this on a thread of its own."""
    stops = list(_stops)
    if sys.platform == "win32" and stops and event != _CTRL_C:
        _thread.interrupt_main(signal.SIGBREAK)
        for stop in stops:
            stop()
        if event != _CTRL_BREAK:
            # To return is to be ended. Until then, the process has 5 s to end by itself.
            threading.Event().wait()
        return True
    return False


@cache
def _install_handler() -> Any:
    """The handler stays for good: a call to remove it would wait for it to return."""
    if sys.platform == "win32":
        handler = ctypes.WINFUNCTYPE(ctypes.c_int, ctypes.c_uint)(_on_console_event)
        if not ctypes.windll.kernel32.SetConsoleCtrlHandler(handler, True):
            raise ctypes.WinError()
        return handler
