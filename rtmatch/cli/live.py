"""A loop's status in words: one live line, notices of events, and a summary."""

import math
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

from rtmatch.cli.terminal import notice

Status = dict[str, Any]

_EPISODE_SECONDS = 60.0  # without a mismatch, after which the next gets its own notice
_MISMATCH = (
    "the plant no longer behaves as the model says; look for a stuck or reversed actuator or a "
    "failed sensor, and switch to manual or stop if the error grows"
)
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


def _mode(status: Status) -> str:
    return ",".join(status["modes"]) if status["mode"] == "mixed" else str(status["mode"])


def status_line(status: Status) -> str:
    """Return the newest row, and what has gone wrong so far."""
    if not status["samples"]:
        return "waiting for the plant"
    mode = status.get("mode", "automatic")  # a loop of release 0.1.0 has no other
    shown = ["reference", "y", "u", *["advice"] * (mode == "advisory")]
    signals = [f"{key} {','.join(map(_number, status[key]))}" for key in shown]
    if mode != "automatic":
        signals.append(_mode(status))
    condition = "the plant is silent" if status["state"] == "silent" else status["status"]
    parts = [f"{status['time']:.2f} s", *signals, condition, f"RMSE {_number(status['rmse'])}"]
    return "  ".join([*parts, faults(status)]).rstrip()


def _mismatches(status: Status) -> int:
    return int(status["statuses"].get("model_mismatch", 0))


def _events(before: Status, now: Status) -> Iterator[str]:
    if now["samples"] and now["modes"] != before["modes"]:
        yield f"the mode is now {_mode(now)}"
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
    before, mismatch_at = first, -math.inf

    def show(status: Status) -> None:
        nonlocal before, mismatch_at
        events = list(_events(before, status))
        if _mismatches(status) > _mismatches(before):
            if time.monotonic() - mismatch_at > _EPISODE_SECONDS:
                events.append(f"model_mismatch by {status['time']:.2f} s: {_MISMATCH}")
            mismatch_at = time.monotonic()
        before = status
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
