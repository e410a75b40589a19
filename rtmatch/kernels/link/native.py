"""Calls through a socket function's address, and memory that threads share without a lock."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

_WORD, _INT = ir.IntType(64), ir.IntType(32)


@intrinsic
def transfer(
    typing_context: Any, function: Any, socket: Any, frame: Any, size: Any, flags: Any
) -> Any:
    """Call `int function(socket, frame, size, int flags)`, the form of zmq_send and zmq_recv."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address, *rest, options = arguments
        shape = ir.FunctionType(_INT, [*(value.type for value in rest), _INT])
        callee = builder.inttoptr(address, shape.as_pointer())
        return builder.sext(builder.call(callee, [*rest, builder.trunc(options, _INT)]), _WORD)

    return types.int64(types.int64, types.int64, frame, types.int64, types.int64), generate


@intrinsic
def load(typing_context: Any, words: Any, index: Any) -> Any:
    """Read `words[index]` afresh, with no other access moved across the read."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        builder.fence("acquire")
        return builder.load_atomic(builder.gep(arguments[0], [arguments[1]]), "acquire", 8)

    return types.int64(words, types.int64), generate


@intrinsic
def store(typing_context: Any, words: Any, index: Any, value: Any) -> Any:
    """Write `words[index]`, with no other write moved across it."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        builder.store_atomic(arguments[2], builder.gep(arguments[0], [arguments[1]]), "release", 8)
        builder.fence("release")
        return context.get_dummy_value()

    return types.none(words, types.int64, types.int64), generate


@intrinsic
def store_at(typing_context: Any, address: Any, word: Any) -> Any:
    """Write eight bytes at an address."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        builder.store(arguments[1], builder.inttoptr(arguments[0], _WORD.as_pointer()))
        return context.get_dummy_value()

    return types.none(types.int64, types.int64), generate


@intrinsic
def socket_option(typing_context: Any, function: Any, socket: Any, option: Any) -> Any:
    """Return an int option through `function`, which has the form of zmq_getsockopt."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        value = cgutils.alloca_once_value(builder, _INT(0))
        size = cgutils.alloca_once_value(builder, _WORD(4))
        shape = ir.FunctionType(_INT, [_WORD, _INT, value.type, size.type])
        callee = builder.inttoptr(arguments[0], shape.as_pointer())
        builder.call(callee, [arguments[1], builder.trunc(arguments[2], _INT), value, size])
        return builder.sext(builder.load(value), _WORD)

    return types.int64(types.int64, types.int64, types.int64), generate
