"""The loop's side of the dashboard: it starts the server's process, feeds it and obeys it."""

from __future__ import annotations

import json
import pickle
import queue
import subprocess
import sys
import threading
import time
import warnings
from contextlib import suppress
from importlib.util import find_spec
from typing import TYPE_CHECKING, Any, Self

from rtmatch.dashboard.actions import Actions
from rtmatch.dashboard.feed import Feed
from rtmatch.errors import RtmatchError, RtmatchWarning
from rtmatch.signals import as_count

if TYPE_CHECKING:
    from rtmatch.link.loop import Loop

_FEED_SECONDS = 0.2
_STALE_SECONDS = 5.0  # a change that has waited longer may no longer be what the operator wants
_END_SECONDS = 10.0


def check_installed() -> None:
    """Raise with the remedy if the extra is missing."""
    if missing := [name for name in ("aiohttp", "plotly") if not find_spec(name)]:
        raise RtmatchError(
            f"the dashboard needs {' and '.join(missing)}; in rtmatch's folder, run "
            'pip install ".[dashboard]"'
        )


class Dashboard:
    """Serves the page of `loop` at `url`, on loopback, for the length of a `with` block.

        with Dashboard(loop) as dashboard:
            print(dashboard.url)
            loop.run()

    Whoever holds `url` can steer the plant. `port` defaults to a free one. The server is a process
    of its own, which gets the same five snapshots a second whatever its pages do.
    """

    url: str

    def __init__(self, loop: Loop, port: int | None = None, title: str = "") -> None:
        check_installed()
        self._port = 0 if port is None else as_count(port, "the dashboard's port", 0, 65535)
        self._loop, self._feed, self._actions = loop, Feed(loop, title), Actions(loop)
        self._changes: queue.SimpleQueue[tuple[float, int, Any] | None] = queue.SimpleQueue()
        self._replies: queue.SimpleQueue[tuple[int, dict[str, Any]] | None] = queue.SimpleQueue()
        self._closing = False

    def __enter__(self) -> Self:
        self._server = subprocess.Popen(
            [sys.executable, "-P", "-m", "rtmatch.dashboard.server", str(self._port)],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            # Ctrl-C reaches the loop first, and the page shows its end. Not a new session: Linux
            # gives each its own share of the processors, whatever the server's niceness.
            process_group=0,
        )
        assert self._server.stdin and self._server.stdout
        self._to_server, self._from_server = self._server.stdin, self._server.stdout
        try:
            self.url = self._await_url()
        except BaseException:
            self._end_server(0)
            self._from_server.close()
            raise
        self._speaker = threading.Thread(target=self._speak, name="rtmatch-page", daemon=True)
        self._speaker.start()
        for work in (self._listen, self._change):
            threading.Thread(target=work, name="rtmatch-page", daemon=True).start()
        return self

    def __exit__(self, *_: object) -> None:
        self._closing = True
        self._changes.put(None)
        self._replies.put(None)
        self._end_server(_END_SECONDS)

    def _await_url(self) -> str:
        greeting = json.loads(self._from_server.readline() or "{}")
        if "url" not in greeting:
            raise RtmatchError(
                greeting.get("error", "the dashboard's server did not start; see the lines above")
            )
        return str(greeting["url"])

    def _end_server(self, patience: float) -> None:
        with suppress(subprocess.TimeoutExpired):
            self._server.wait(patience)
        self._server.kill()
        self._server.wait()
        with suppress(OSError):
            self._to_server.close()

    def _speak(self) -> None:
        """Send snapshots, and replies as they come. A stalled server holds up this thread alone."""
        reply: tuple[int, dict[str, Any]] | None = None
        with suppress(OSError, ValueError), self._to_server:  # the pipe has closed
            while True:
                last = self._closing
                pickle.dump((self._feed.snapshot(), reply), self._to_server)
                self._to_server.flush()
                if last:
                    return
                try:
                    reply = self._replies.get(timeout=_FEED_SECONDS)
                except queue.Empty:
                    reply = None

    def _listen(self) -> None:
        with self._from_server:
            for line in self._from_server:
                number, request = json.loads(line)
                if request.get("action") == "stop":  # never behind a change that waits
                    self._loop.stop()
                    self._replies.put((number, {"notices": []}))
                else:
                    self._changes.put((time.monotonic(), number, request))
        if not self._closing:
            warnings.warn("the dashboard's server has ended; control goes on", RtmatchWarning, 1)

    def _change(self) -> None:
        while change := self._changes.get():
            asked, number, request = change
            reply: dict[str, Any]
            try:
                if time.monotonic() - asked > _STALE_SECONDS:
                    raise RtmatchError("the loop was busy, and this change is dropped; try again")
                reply = {"notices": self._actions.carry_out(request)}
            except RtmatchError as error:
                reply = {"error": str(error)}
            except Exception as error:  # the operator must keep the page whatever went wrong
                reply = {"error": f"a fault in rtmatch itself ({error!r})"}
            self._replies.put((number, reply))
