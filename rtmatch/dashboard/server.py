"""The dashboard's server, as a process: `python -m rtmatch.dashboard.server PORT`.

It reads pickled snapshots from the process that started it, and writes requests back as JSON lines.
It ends when its input closes, so it cannot outlive the loop.
"""

import asyncio
import itertools
import json
import logging
import os
import pickle
import signal
import socket
import sys
import threading
import time
from contextlib import suppress
from importlib.resources import files
from typing import IO, Any

import numpy as np
from aiohttp import web

from rtmatch.dashboard import access
from rtmatch.dashboard.trends import KEPT_ROWS, Trends

_NICENESS = 10
_REPLY_SECONDS = 10.0
_PAGE_SECONDS = 1.5  # an open page asks at least this often, unless its machine is overloaded
_WATCHED_SECONDS = 5.0  # a page that has been silent for this long counts as closed
_TIMED_ROWS = 1000
_MOST_BYTES = 2**16
_TYPES = {"html": "text/html", "css": "text/css", "js": "text/javascript"}


class Server:
    """Answers pages from the newest snapshot, so that no page can make the loop do any work."""

    def __init__(self) -> None:
        self.secret = access.new_secret()
        self.ready = asyncio.Event()
        self._trends = Trends()
        self._snapshot: dict[str, Any] = {}
        self._fed = self._watched = -np.inf
        self._numbers = itertools.count()
        self._waiting: dict[int, asyncio.Future[dict[str, Any]]] = {}
        own = (files("rtmatch.dashboard") / "static").iterdir()
        self._files = {file.name: file.read_bytes() for file in own if file.is_file()}
        self._files["plotly.js"] = (files("plotly") / "package_data/plotly.min.js").read_bytes()

    def application(self) -> web.Application:
        app = web.Application(middlewares=[access.guard(self.secret)], client_max_size=_MOST_BYTES)
        app.on_response_prepare.append(access.add_headers)
        app.router.add_get("/{secret}", self._complete_link)
        app.router.add_get("/{secret}/state", self._state)
        app.router.add_post("/{secret}/change", self._change)
        app.router.add_get("/{secret}/{name:[^/]*}", self._file)
        return app

    def take(self, snapshot: dict[str, Any], reply: tuple[int, dict[str, Any]] | None) -> None:
        """Take in one message of the loop's process."""
        self._trends.add(snapshot.pop("rows"))
        self._snapshot, self._fed = snapshot, time.monotonic()
        self.ready.set()
        if reply and (waiting := self._waiting.get(reply[0])) and not waiting.done():
            waiting.set_result(reply[1])

    async def let_pages_catch_up(self) -> None:
        """Wait, if any page is open, until all have had the last snapshot."""
        while self._watched <= self._fed and time.monotonic() < self._watched + _WATCHED_SECONDS:
            await asyncio.sleep(0.05)
        if self._watched > self._fed:
            await asyncio.sleep(_PAGE_SECONDS)

    async def _complete_link(self, _: web.Request) -> web.Response:
        raise web.HTTPFound(f"/{self.secret}/")

    async def _file(self, request: web.Request) -> web.Response:
        name = request.match_info["name"] or "index.html"
        kind = _TYPES.get(name.rpartition(".")[2])
        if name not in self._files or not kind:
            raise web.HTTPNotFound
        return web.Response(body=self._files[name], content_type=kind, charset="utf-8")

    async def _state(self, request: web.Request) -> web.Response:
        try:
            count = min(max(int(request.query.get("samples", 1000)), 1), KEPT_ROWS)
        except ValueError:
            raise web.HTTPBadRequest(text="samples must be a whole number\n") from None
        await self.ready.wait()
        self._watched = time.monotonic()
        state = self._snapshot | {
            "age": self._watched - self._fed,
            "rows": self._trends.thinned(count),
            "latency": {name: self._percentiles(name) for name in ("step_us", "round_trip_us")},
        }
        return web.json_response(_plain(state))

    async def _change(self, request: web.Request) -> web.Response:
        try:
            change = json.loads(await request.read())
            line = json.dumps([number := next(self._numbers), {**change}])
        except (ValueError, TypeError, RecursionError):
            return web.json_response({"error": "the request is not a JSON object"}, status=400)
        self._waiting[number] = asyncio.get_running_loop().create_future()
        try:
            print(line, flush=True)
            reply = await asyncio.wait_for(self._waiting[number], _REPLY_SECONDS)
        except OSError:  # a time-out is one
            doubt = "the loop has not confirmed this; check on it in its terminal"
            return web.json_response({"error": doubt}, status=504)
        finally:
            del self._waiting[number]
        return web.json_response(reply, status=422 if "error" in reply else 200)

    def _percentiles(self, name: str) -> list[float] | None:
        timings = self._trends.newest(name, _TIMED_ROWS)
        timings = timings[np.isfinite(timings)]
        return np.percentile(timings, [50, 99, 100]).tolist() if len(timings) else None


def _plain(value: Any) -> Any:
    """Return what strict JSON can hold: arrays become lists, and non-finite numbers null."""
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, np.ndarray | np.number | float):
        return np.where(np.isfinite(value), value, np.array(None)).tolist()
    return value


async def _serve(listener: socket.socket, messages: IO[bytes]) -> None:
    server, events, closed = Server(), asyncio.get_running_loop(), asyncio.Event()

    def read() -> None:
        try:
            with suppress(EOFError, pickle.UnpicklingError):
                while True:
                    events.call_soon_threadsafe(server.take, *pickle.load(messages))
        finally:
            events.call_soon_threadsafe(closed.set)

    runner = web.AppRunner(server.application(), access_log=None, shutdown_timeout=0.2)
    await runner.setup()
    await web.SockSite(runner, listener).start()
    threading.Thread(target=read, daemon=True).start()
    url = f"http://127.0.0.1:{listener.getsockname()[1]}/{server.secret}/"
    print(json.dumps({"url": url}), flush=True)
    await closed.wait()
    await server.let_pages_catch_up()
    await runner.cleanup()


def main(port: int) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # on Windows, Ctrl-C reaches the whole console
    logging.getLogger("aiohttp").setLevel(logging.CRITICAL)  # a bad request is the client's matter
    # On Windows, a thread that waits on standard input itself holds up the loading of libraries.
    messages = os.fdopen(os.dup(0), "rb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    if hasattr(os, "nice"):
        os.nice(_NICENESS)
    try:
        listener = socket.create_server(("127.0.0.1", port))
    except OSError as error:
        cause = os.strerror(error.errno) if error.errno else error
        problem = f"the dashboard cannot listen on port {port} ({cause}); choose another, or none"
        print(json.dumps({"error": problem}), flush=True)
        return
    asyncio.run(_serve(listener, messages))


if __name__ == "__main__":
    main(int(sys.argv[1]))
