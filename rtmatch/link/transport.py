"""The functions through which the compiled loop reaches its socket.

They are libzmq's own where those can be found. Otherwise they are callbacks of the same form that
take the GIL and call pyzmq. The loop around them is the same.
"""

import ctypes
from collections.abc import Callable
from functools import cache
from importlib import import_module
from typing import Any

import zmq

from rtmatch.errors import RtmatchError
from rtmatch.link.sockets import has_frame, receive_frame

ENGINES = ("auto", "njit", "pyzmq")

_TRANSFER = ctypes.CFUNCTYPE(
    ctypes.c_int, ctypes.c_void_p, ctypes.c_void_p, ctypes.c_size_t, ctypes.c_int
)


@cache
def find_libzmq() -> tuple[Any, Any, Any] | None:
    """Return zmq_recv, zmq_send and zmq_getsockopt of pyzmq's own library, if it exports them."""
    try:
        library = ctypes.CDLL(import_module("zmq.backend.cython._zmq").__file__)
        version = [ctypes.c_int() for _ in range(3)]
        library.zmq_version(*map(ctypes.byref, version))
        functions = library.zmq_recv, library.zmq_send, library.zmq_getsockopt
    except (ImportError, OSError, AttributeError):
        return None
    return functions if tuple(part.value for part in version) == zmq.zmq_version_info() else None


def choose_engine(engine: str) -> str:
    """Return "njit" or "pyzmq"."""
    if engine not in ENGINES:
        raise RtmatchError(f"engine is {engine!r}; choose from {', '.join(ENGINES)}")
    if engine == "pyzmq" or (engine == "auto" and not find_libzmq()):
        return "pyzmq"
    if not find_libzmq():
        raise RtmatchError("this pyzmq does not export libzmq's functions; use the engine pyzmq")
    return "njit"


class Transport:
    """The addresses `receive`, `send` and `option`, which are valid while this object lives."""

    def __init__(
        self, socket: zmq.Socket, engine: str, fail: Callable[[BaseException], object]
    ) -> None:
        self._socket, self._fail = socket, fail
        native = find_libzmq() if engine == "njit" else None
        self._functions = native or (_TRANSFER(self._receive), _TRANSFER(self._send), 0)
        self.receive, self.send, self.option = (
            int(ctypes.cast(function, ctypes.c_void_p).value or 0) for function in self._functions
        )

    # An exception cannot pass through compiled code, so these two hand theirs to `fail`.

    def _receive(self, _: int, buffer: int, size: int, flags: int) -> int:
        try:
            if flags and not has_frame(self._socket):  # cheaper than an exception
                return -1
            frame = receive_frame(self._socket, flags)
            ctypes.memmove(buffer, frame, min(len(frame), size))
            return min(len(frame), size + 1)
        except zmq.Again:
            pass
        except BaseException as error:
            self._fail(error)
        return -1

    def _send(self, _: int, buffer: int, size: int, flags: int) -> int:
        try:
            self._socket.send(ctypes.string_at(buffer, size), flags)
            return size
        except zmq.Again:
            pass
        except BaseException as error:
            self._fail(error)
        return -1
