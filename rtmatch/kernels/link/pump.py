"""The loop: receive, step, send, record. It needs no GIL, and allocates nothing."""

import ctypes
from functools import cache
from typing import Any, NamedTuple

from numba import types

from rtmatch.kernels.link import frames, sequence, sorting, state
from rtmatch.kernels.link.history import take_sample
from rtmatch.kernels.link.native import load, socket_option, store, transfer
from rtmatch.kernels.link.operating import take_edits
from rtmatch.kernels.link.sorting import sort_frame
from rtmatch.kernels.link.state import Link
from rtmatch.kernels.runtime.block import BlockType
from rtmatch.kernels.runtime.foreign import now_ns
from rtmatch.kernels.runtime.jit import c_function, inlined

DONT_WAIT = 1
_HAS_MORE = 13  # ZMQ_RCVMORE
_INPUT_TAG = frames.tag(frames.INPUT)
_MAX_DRAIN = 1000  # so that a flood of frames cannot keep a sample from its answer


def pump(link: Link) -> int:
    """Answer samples until something needs Python, and return what."""
    drained = 0
    while not load(link.shared, state.ATTENTION):
        pending = link.newest > link.taken
        length = _receive(link, DONT_WAIT if pending else 0)
        take_edits(link)
        kind = sort_frame(link, length)
        if kind == sorting.DESCRIPTION:
            link.length = length
            return state.DESCRIBED
        link.malformed += kind == sorting.MALFORMED
        # The repeat that follows a description was asked for, so it is no fault.
        link.stale += kind == sequence.STALE or (kind == sequence.REPEATED and not link.length)
        if kind != sorting.NOTHING:
            link.length = 0
        drained = drained + 1 if pending else 0
        # A sample that is overtaken gets no answer, but its reading still counts.
        overtaken = kind in (sequence.FRESH, sequence.RENUMBERED)
        if pending and (overtaken or kind == sorting.NOTHING or drained > _MAX_DRAIN):
            if not take_sample(link, not overtaken) and not overtaken:
                return state.NEEDS_PREVIEW
            if link.now >= link.steps:
                return state.FINISHED
            if link.blind:
                return state.BLIND
            if not overtaken:
                _answer(link)
            link.quiet_since_ns = now_ns()
        if kind == sequence.RENUMBERED:
            link.taken = -1
            link.refills += 1
        if overtaken:
            for word in range(link.sample_words):
                link.sample[word] = link.inbox[word]
            link.newest = link.sample[frames.SEQUENCE]
        elif kind == sequence.REPEATED and not pending:
            _answer(link)  # a plant in lockstep asks again when an input is lost
        if link.newest == link.taken and now_ns() - link.quiet_since_ns > link.quiet_ns:
            link.quiet_since_ns = now_ns()
            return state.QUIET
    return state.CALLED


@inlined
def _receive(link: Link, flags: int) -> int:
    """Fill the inbox, and return the frame's length: -1 for none, and 0 for a message in parts."""
    length = transfer(link.receive, link.socket, link.inbox, link.inbox_bytes, flags)
    while length >= 0 and link.option and socket_option(link.option, link.socket, _HAS_MORE):
        length = min(transfer(link.receive, link.socket, link.inbox, 0, DONT_WAIT), 0)
    return length


@inlined
def _answer(link: Link) -> None:
    if link.watching:
        return
    link.outbox[frames.TAG] = _INPUT_TAG
    link.outbox[frames.PLANT_ID] = link.plant_id
    link.outbox[frames.CONTROLLER_ID] = link.controller_id
    link.outbox[frames.SEQUENCE] = link.taken
    for i in range(link.nu):
        link.outbox_reals[frames.HEADER_WORDS + i] = link.input[i]
    size = (frames.HEADER_WORDS + link.nu) * frames.WORD
    transfer(link.send, link.socket, link.outbox, size, DONT_WAIT)


def _read_shared(link: Link, index: int) -> int:
    return load(link.shared, index)


def _write_shared(link: Link, index: int, value: int) -> int:
    store(link.shared, index, value)
    return value


def _take_edits(link: Link) -> int:
    take_edits(link)
    return 0


class Entries(NamedTuple):
    """Python's ways in. Each takes a Link's address first."""

    pump: Any
    read_shared: Any
    write_shared: Any
    take_edits: Any  # only while `pump` does not run
    compiled: list[Any]  # keeps the machine code alive


@cache
def entries() -> Entries:
    """Compile the loop, or load it from the cache."""
    calls, compiled = [], []
    # ctypes lets go of the GIL around a CFUNCTYPE, and keeps it around a PYFUNCTYPE.
    for function, numbers, prototype in (
        (pump, 0, ctypes.CFUNCTYPE),
        (_read_shared, 1, ctypes.PYFUNCTYPE),
        (_write_shared, 2, ctypes.PYFUNCTYPE),
        (_take_edits, 0, ctypes.PYFUNCTYPE),
    ):
        code = c_function(function, types.int64(BlockType(Link), *[types.int64] * numbers))
        shape = prototype(ctypes.c_int64, ctypes.c_void_p, *[ctypes.c_int64] * numbers)
        compiled.append(code)
        calls.append(shape(code.address))
    return Entries(calls[0], calls[1], calls[2], calls[3], compiled)
