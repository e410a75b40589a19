"""Checked endpoints, and sockets that are set up in the one way that survives faults."""

import ipaddress
import os
import re
import socket as raw
import stat
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress

import zmq
from zmq.utils import z85

from rtmatch.errors import LinkError
from rtmatch.link.keys import Keys

PLANT_ENDPOINT = "tcp://127.0.0.1:5790"

# No receive blocks for longer, so that a request to stop is seen promptly.
WAKE_MS = 20
# A controller that hears nothing for this long says hello, which also shows that it is alive.
HELLO_SECONDS = 0.1
# An owner that stays silent this long while another controller knocks loses the plant.
LEASE_SECONDS = 1.0

# Plain integers: pyzmq's enums cost a microsecond a call.
_EVENTS, _HAS_MORE = int(zmq.EVENTS), int(zmq.RCVMORE)
_QUEUE_FRAMES = 100
_MAX_MESSAGE_BYTES = 2**24
_TCP = re.compile(r"tcp://(\[[0-9a-fA-F:.]+\]|[\w.-]+|\*):([0-9]{1,5}|\*)", re.ASCII)


def check_endpoint(endpoint: str, *, protected: bool) -> str:
    """Return the endpoint for libzmq. One that leaves this machine has to be `protected`."""
    text = endpoint if isinstance(endpoint, str) else ""
    if text.startswith("ipc://") and text != "ipc://" and "\0" not in text:
        return _check_ipc(text)
    match = _TCP.fullmatch(text)
    if not match or (match[2] != "*" and int(match[2]) > 65535):
        raise LinkError(
            f"{endpoint!r} is not an endpoint; write tcp://127.0.0.1:PORT or ipc://PATH"
        )
    # libzmq cannot bind to a name, and a name could resolve to anywhere.
    host = "127.0.0.1" if match[1].lower() == "localhost" else match[1]
    if not protected and not _is_loopback(host):
        raise LinkError(
            f"{endpoint} is not local, so others on the network could move the plant; make keys "
            "with `rtmatch keygen` and pass --key, or accept the risk with --insecure"
        )
    return f"tcp://{host}:{match[2]}"


def has_ipc() -> bool:
    """Some builds of libzmq offer ipc on Windows, where Python cannot see if a path is in use."""
    return zmq.has("ipc") and hasattr(raw, "AF_UNIX")


def _check_ipc(endpoint: str) -> str:
    if not has_ipc():
        raise LinkError(f"this system has no ipc endpoints; use tcp://, as in {PLANT_ENDPOINT}")
    length = len(os.fsencode(endpoint.removeprefix("ipc://")))
    if length > zmq.IPC_PATH_MAX_LEN > 0:
        raise LinkError(
            f"the path of {endpoint} has {length} bytes, and {zmq.IPC_PATH_MAX_LEN} fit; "
            "choose a shorter one"
        )
    return endpoint


def _is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host.strip("[]")).is_loopback
    except ValueError:
        return False


@contextmanager
def connected(kind: int, endpoint: str, keys: Keys | None) -> Iterator[zmq.Socket]:
    """Yield a socket that keeps connecting to a checked endpoint."""
    with zmq.Context() as context, _new_socket(context, kind, endpoint) as socket:
        # Nothing is queued for a peer that is absent. There is no MAXMSGSIZE on this side,
        # because a socket that trips it never connects again.
        socket.immediate = 1
        socket.reconnect_ivl = WAKE_MS
        if keys:
            socket.curve_secretkey = keys.secret
            socket.curve_publickey = keys.public
            socket.curve_serverkey = keys.peer
        try:
            socket.connect(endpoint)
        except zmq.ZMQError as error:
            raise LinkError(f"cannot connect to {endpoint} ({error}); check it") from None
        yield socket


@contextmanager
def bound(kind: int, endpoint: str, keys: Keys | None) -> Iterator[zmq.Socket]:
    """Yield a socket bound to a checked endpoint. With keys, it admits their peer alone."""
    path = endpoint.removeprefix("ipc://") if endpoint.startswith("ipc://") else None
    if path:
        _require_free(path)
    with ExitStack() as stack:
        context = stack.enter_context(zmq.Context())
        if keys:
            stack.enter_context(_admitting(context, keys.peer))
        socket = stack.enter_context(_new_socket(context, kind, endpoint))
        socket.maxmsgsize = _MAX_MESSAGE_BYTES
        if keys:
            socket.curve_secretkey = keys.secret
            socket.curve_server = True
            socket.zap_domain = b"rtmatch"
        try:
            socket.bind(endpoint)
        except zmq.ZMQError as error:
            reason = zmq.strerror(error.errno or 0)
            raise LinkError(f"cannot bind {endpoint} ({reason}); choose another") from None
        if path:
            stack.callback(_remove, os.path.abspath(path))
        yield socket


def has_frame(socket: zmq.Socket) -> bool:
    """Return whether a frame can be received without waiting."""
    return bool(int(socket.get(_EVENTS)) & 1)


def receive_frame(socket: zmq.Socket, flags: int = 0) -> bytes:
    """Return the next frame. A message in several parts comes out empty, and so malformed."""
    frame = socket.recv(flags)
    while socket.get(_HAS_MORE):
        socket.recv()
        frame = b""
    return frame


def _new_socket(context: zmq.Context, kind: int, endpoint: str) -> zmq.Socket:
    # ZeroMQ's own heartbeats stay off: beside a frozen peer they can abort the process.
    socket = context.socket(kind)
    socket.linger = 0
    socket.rcvtimeo = WAKE_MS
    socket.sndtimeo = 0
    socket.sndhwm = socket.rcvhwm = _QUEUE_FRAMES
    socket.ipv6 = endpoint.startswith("tcp://[")
    return socket


def _require_free(path: str) -> None:
    """libzmq deletes whatever is at an ipc path: a live plant's socket, or a user's file."""
    if not os.path.lexists(path):
        return
    if not stat.S_ISSOCK(os.lstat(path).st_mode):
        raise LinkError(f"{path} exists and is not a socket; choose another path")
    with raw.socket(raw.AF_UNIX) as probe:
        probe.settimeout(1.0)
        try:
            probe.connect(path)
        except (ConnectionRefusedError, FileNotFoundError):
            return  # left behind by a process that was killed
        except OSError:
            pass
    raise LinkError(f"ipc://{path} is already in use; stop its process, or choose another path")


def _remove(path: str) -> None:
    with suppress(OSError):
        if stat.S_ISSOCK(os.lstat(path).st_mode):
            os.unlink(path)


@contextmanager
def _admitting(context: zmq.Context, public_key: bytes) -> Iterator[None]:
    """Without this, CURVE would encrypt but let any client in that knows the server's key.

    It answers libzmq's requests by ZeroMQ RFC 27 (ZAP). pyzmq's own handler needs an asyncio loop
    that can watch sockets, which the one of Windows cannot.
    """
    admitted, done = [b"CURVE", z85.decode(public_key)], threading.Event()

    def answer(handler: zmq.Socket) -> None:
        while not done.is_set():
            if handler.poll(WAKE_MS):
                version, request, _domain, _address, _route, *proof = handler.recv_multipart()
                status = b"200" if proof == admitted else b"400"
                handler.send_multipart([version, request, status, b"", b"", b""])

    with context.socket(zmq.REP) as handler:
        handler.linger = 0
        handler.bind("inproc://zeromq.zap.01")
        thread = threading.Thread(target=answer, args=(handler,), name="rtmatch-keys", daemon=True)
        thread.start()
        try:
            yield
        finally:
            done.set()
            thread.join()
