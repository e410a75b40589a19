"""A loop's status in words: one live line, notices of events, and a summary."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

from rtmatch.cli.terminal import notice

Status = dict[str, Any]

_FAULTS = {
    "missed": "inputs missed",
    "lost": "samples lost",
    "refills": "long gaps",
    "restarts": "plant restarts",
    "stale": "stale frames",
    "malformed": "bad frames",
    "unlogged": "rows not logged",
}


def _number(value: float | None) -> str:
    return f"{math.nan if value is None else value:.4g}"


def faults(status: Status) -> str:
    """Name the counts that are not zero."""
    return ", ".join(f"{noun}: {status[key]}" for key, noun in _FAULTS.items() if status[key])


def status_line(status: Status) -> str:
    """Return the newest row, and what has gone wrong so far."""
    if not status["samples"]:
        return "waiting for the plant"
    signals = (f"{key} {','.join(map(_number, status[key]))}" for key in ("reference", "y", "u"))
    condition = "the plant is silent" if status["state"] == "silent" else status["status"]
    parts = [f"{status['time']:.2f} s", *signals, condition, f"RMSE {_number(status['rmse'])}"]
    return "  ".join([*parts, faults(status)]).rstrip()


def _events(before: Status, now: Status) -> Iterator[str]:
    if now["state"] == "silent" != before["state"]:
        yield "the plant is silent; waiting for it"
    if now["restarts"] > before["restarts"]:
        yield "the plant has restarted"
    if before["state"] == "silent" and now["state"] == "running":
        yield "the plant is back"
    if now["log_problem"] and not before["log_problem"]:
        yield f"{now['log_problem']}; control goes on"


@contextmanager
def showing(first: Status) -> Iterator[Callable[[Status], None]]:
    """Yield a function that shows a status: events anywhere, and the live line on a terminal."""
    from rich.console import Console
    from rich.live import Live
    from rich.text import Text

    console = Console(stderr=True)
    live = Live(console=console, transient=True, auto_refresh=False, redirect_stdout=False)
    before = first

    def show(status: Status) -> None:
        nonlocal before
        events, before = list(_events(before, status)), status
        with suppress(OSError):  # a closed terminal must not stop a loop
            for event in events:
                notice(event)
            live.update(Text(status_line(status)), refresh=True)

    if console.is_terminal:
        live.start()
    try:
        yield show
    finally:
        with suppress(OSError):
            live.stop()
