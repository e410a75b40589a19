"""Calls from njit code to functions outside it. None needs the GIL."""

import ctypes
import sys
from typing import Any

from llvmlite import binding, ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

_WORD = ir.IntType(64)

# CPython's own counter is `time.perf_counter_ns` on every platform.
_CLOCK_FILLS_ARGUMENT = sys.version_info >= (3, 13)
_CLOCK = "PyTime_PerfCounterRaw" if _CLOCK_FILLS_ARGUMENT else "_PyTime_GetPerfCounter"
binding.add_symbol("rtmatch_clock", ctypes.cast(ctypes.pythonapi[_CLOCK], ctypes.c_void_p).value)


@intrinsic
def now_ns(typing_context: Any) -> Any:
    """The monotonic clock, in nanoseconds."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        if not _CLOCK_FILLS_ARGUMENT:
            shape = ir.FunctionType(_WORD, [])
            clock = cgutils.get_or_insert_function(builder.module, shape, "rtmatch_clock")
            return builder.call(clock, [])
        shape = ir.FunctionType(ir.IntType(32), [_WORD.as_pointer()])
        clock = cgutils.get_or_insert_function(builder.module, shape, "rtmatch_clock")
        result = cgutils.alloca_once(builder, _WORD)
        builder.call(clock, [result])
        return builder.load(result)

    return types.int64(), generate


@intrinsic
def call_step(typing_context: Any, entry: Any, address: Any, flags: Any) -> Any:
    """Run the compiled step at `entry` on the workspace at `address`, and return its status.

    The call is indirect so that callers do not compile the solver again.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        shape = ir.FunctionType(_WORD, [_WORD, _WORD])
        return builder.call(builder.inttoptr(arguments[0], shape.as_pointer()), arguments[1:])

    return types.int64(types.int64, types.int64, types.int64), generate
