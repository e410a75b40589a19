"""Changes from another process: one JSON request and one JSON reply (docs/wire-format.md)."""

import json
import math
import re
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import zmq

from rtmatch.errors import LinkError, RtmatchError, RtmatchWarning
from rtmatch.link.client import TIMEOUT
from rtmatch.link.keys import Keys, read_keys
from rtmatch.link.process import positive
from rtmatch.link.sockets import WAKE_MS, bound, check_endpoint, connected

VERSION = 1
NO_FORECAST = "none"
_PARTS = ("reference", "forecast", "settings", "mode", "manual", "input")
_MAX_BYTES = 2**16
_SHAPE = re.compile(r"\s*(steps|sine)\s*:", re.IGNORECASE)


def _own_keys(key: str | Path | None) -> Keys | None:
    """Both ends of this socket prove that they hold the controller's key file."""
    keys = read_keys(key, "controller")
    return Keys(keys.secret, keys.public) if keys else None


@contextmanager
def listening(endpoint: str, key: str | Path | None, insecure: bool) -> Iterator[zmq.Socket]:
    """Yield the loop's socket for requests."""
    address = check_endpoint(endpoint, protected=insecure or key is not None)
    with bound(zmq.ROUTER, address, _own_keys(key)) as socket:
        yield socket


def answer(
    socket: zmq.Socket,
    change: Callable[..., list[str]],
    status: Callable[[], dict[str, Any]],
    settings: Callable[[], dict[str, Any]],
) -> None:
    """Serve the request that is waiting on the socket."""
    *envelope, request = socket.recv_multipart()
    reply: dict[str, Any] = {"version": VERSION}
    try:
        reply["warnings"] = change(**_changes_in(request))
        reply["status"] = _as_json(status() | {"settings": settings()})
    except (RtmatchError, RtmatchWarning) as error:
        reply["error"] = str(error)
    except (ArithmeticError, TypeError, ValueError) as error:  # no request may end the loop
        reply["error"] = f"the request holds an unusable value ({error})"
    with suppress(zmq.Again):
        socket.send_multipart([*envelope[:2], json.dumps(reply).encode()])


def _as_json(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _as_json(item) for key, item in value.items()}
    if hasattr(value, "tolist"):
        return [_as_json(item) for item in value.tolist()]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _decode(frame: bytes) -> dict[str, Any]:
    try:
        message = json.loads(frame) if len(frame) <= _MAX_BYTES else None
    except (ValueError, RecursionError):
        message = None
    if not isinstance(message, dict):
        raise LinkError(f"the message is not a JSON object of at most {_MAX_BYTES} bytes")
    if message.get("version") != VERSION:
        raise LinkError(
            f"the message has version {message.get('version')!r}, and its receiver version "
            f"{VERSION}; upgrade the older one"
        )
    return message


def _changes_in(request: bytes) -> dict[str, Any]:
    message = _decode(request)
    changes = {part: message[part] for part in _PARTS if message.get(part) is not None}
    if "reference" in changes:
        inline(changes["reference"])
    if changes.get("forecast", NO_FORECAST) != NO_FORECAST:
        rows = changes["forecast"]
        changes["forecast"] = rows if isinstance(rows, list) else inline(rows)
    settings = changes.get("settings", {})
    if not isinstance(settings, dict):
        raise RtmatchError('settings must be a JSON object such as {"u_max": 80}')
    return changes


def inline(text: object) -> str:
    """Return a signal's text if it names no file. A loop opens none on another process's word."""
    if not isinstance(text, str) or not all(map(_is_inline, text.split(";"))):
        raise RtmatchError(
            "a setpoint is text that holds numbers, steps:... or sine:...; "
            "a file can be given only when the loop starts"
        )
    return text


def _is_inline(piece: str) -> bool:
    try:
        return bool(_SHAPE.match(piece) or [float(word) for word in piece.split(",")])
    except ValueError:
        return False


def send_setpoint(
    endpoint: str,
    reference: str | None,
    *,
    timeout: float = TIMEOUT,
    key: str | Path | None = None,
    insecure: bool = False,
    **changes: Any,
) -> dict[str, Any]:
    """Give the loop at `endpoint` a reference, or None to keep its own. Return its status.

    `changes` are the other fields of a request: forecast, settings, mode, manual and input.
    """
    for name in changes.keys() - set(_PARTS):
        raise RtmatchError(f"{name} is not a field of a request; use {', '.join(_PARTS)}")
    changes = {name: value for name, value in changes.items() if value is not None}
    timeout = positive(timeout, "timeout", endless=True)
    address = check_endpoint(endpoint, protected=insecure or key is not None)
    with connected(zmq.DEALER, address, _own_keys(key)) as socket:
        # Ask first, so that no setpoint lies in wait for a frozen loop after this has given up.
        status = _ask(socket, {}, timeout)
        if status is None:
            raise LinkError(
                f"no loop answered at {endpoint} within {timeout:g} s; start `rtmatch run` with "
                f"--setpoints {endpoint}, and give both the same --key, or neither"
            )
        if changes and "mode" not in status:
            raise LinkError(f"the loop at {endpoint} takes only setpoints; upgrade its rtmatch")
        changes |= {} if reference is None else {"reference": reference}
        if changes and (status := _ask(socket, changes, timeout)) is None:
            raise LinkError(f"the loop at {endpoint} did not confirm the change; check on it")
    return status


def _ask(socket: zmq.Socket, changes: dict[str, Any], timeout: float) -> dict[str, Any] | None:
    request = json.dumps({"version": VERSION} | changes, default=lambda a: a.tolist()).encode()
    end, sent = time.monotonic() + timeout, False
    while time.monotonic() < end:
        with suppress(zmq.Again):
            if not sent:
                socket.poll(WAKE_MS, zmq.POLLOUT)
                socket.send(request)
                sent = True
            reply = _decode(socket.recv())
            if not isinstance(reply.get("status"), dict):
                raise RtmatchError(f"the loop refused: {reply.get('error')}")
            for text in reply.get("warnings", ()):
                warnings.warn(str(text), RtmatchWarning, stacklevel=3)
            return dict(reply["status"])
    return None
