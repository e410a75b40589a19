"""Setpoints from another process: one JSON request and one JSON reply (docs/wire-format.md)."""

import json
import math
import re
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import zmq

from rtmatch.errors import LinkError, RtmatchError
from rtmatch.link.client import TIMEOUT
from rtmatch.link.keys import Keys, read_keys
from rtmatch.link.process import positive
from rtmatch.link.sockets import WAKE_MS, bound, check_endpoint, connected

VERSION = 1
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
    socket: zmq.Socket, set_reference: Callable[[str], None], status: Callable[[], dict[str, Any]]
) -> None:
    """Serve the request that is waiting on the socket."""
    *envelope, request = socket.recv_multipart()
    reply: dict[str, Any] = {"version": VERSION}
    try:
        if (text := _reference_in(request)) is not None:
            set_reference(text)
        reply["status"] = {key: _as_json(value) for key, value in status().items()}
    except RtmatchError as error:
        reply["error"] = str(error)
    with suppress(zmq.Again):
        socket.send_multipart([*envelope[:2], json.dumps(reply).encode()])


def _as_json(value: Any) -> Any:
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


def _reference_in(request: bytes) -> str | None:
    text = _decode(request).get("reference")
    if text is None:
        return None
    # A loop opens no file on another process's word.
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
) -> dict[str, Any]:
    """Give the loop at `endpoint` a reference, or None to change nothing. Return its status."""
    timeout = positive(timeout, "timeout", endless=True)
    address = check_endpoint(endpoint, protected=insecure or key is not None)
    with connected(zmq.DEALER, address, _own_keys(key)) as socket:
        # Ask first, so that no setpoint lies in wait for a frozen loop after this has given up.
        status = _ask(socket, None, timeout)
        if status is None:
            raise LinkError(
                f"no loop answered at {endpoint} within {timeout:g} s; start `rtmatch run` with "
                f"--setpoints {endpoint}, and give both the same --key, or neither"
            )
        if reference is not None and (status := _ask(socket, reference, timeout)) is None:
            raise LinkError(f"the loop at {endpoint} did not confirm the setpoint; check on it")
    return status


def _ask(socket: zmq.Socket, reference: str | None, timeout: float) -> dict[str, Any] | None:
    request = json.dumps({"version": VERSION, "reference": reference}).encode()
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
            return dict(reply["status"])
    return None
