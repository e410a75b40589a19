"""Compile loops of a few elements well.

Numba's `range` keeps a second counter behind a branch. The optimiser often fails to remove it from
outer loops, where it costs as much as their arithmetic. In a subroutine, `range` is C's `for`.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.compiler_machinery import FunctionPass, register_pass
from numba.core.imputils import RefType, iternext_impl
from numba.core.ir import Assign, Global
from numba.extending import lower_builtin, models, register_model, type_callable

# Marks a function whose loops are short. Vectorised, they run slower; unrolled blindly, no faster.
SHORT_LOOPS = "noimplicitfloat"
_WORD = ir.IntType(64)


class _Counter(types.SimpleIteratorType):
    pass


_counter = _Counter("Counter", types.int64)


@register_model(_Counter)
class _CounterModel(models.StructModel):
    def __init__(self, manager: Any, kind: _Counter) -> None:
        index = types.EphemeralPointer(types.int64)
        members = [("index", index), ("stop", types.int64), ("step", types.int64)]
        super().__init__(manager, kind, members)


def _count(*bounds: int) -> range:
    return range(*bounds)


@type_callable(_count)
def _type_count(context: Any) -> Any:
    def typer(first: Any, stop: Any = None, step: Any = None) -> Any:
        given = [kind for kind in (first, stop, step) if kind is not None]
        return _counter if all(isinstance(kind, types.Integer) for kind in given) else None

    return typer


@lower_builtin(_count, types.VarArg(types.Integer))
def _start(context: Any, builder: Any, call: Any, arguments: Any) -> Any:
    pairs = zip(arguments, call.args, strict=True)
    bounds = [context.cast(builder, value, kind, types.int64) for value, kind in pairs]
    start, stop, step = [*([_WORD(0)] if len(bounds) == 1 else []), *bounds, _WORD(1)][:3]
    index = cgutils.alloca_once(builder, _WORD)
    builder.store(start, index)
    return cgutils.make_anonymous_struct(builder, [index, stop, step])


@lower_builtin("iternext", _Counter)
@iternext_impl(RefType.UNTRACKED)
def _next(context: Any, builder: Any, call: Any, arguments: Any, result: Any) -> None:
    place, stop, step = cgutils.unpack_tuple(builder, arguments[0], 3)
    index, upwards = builder.load(place), builder.icmp_signed(">", step, _WORD(0))
    below, above = (builder.icmp_signed(side, index, stop) for side in "<>")
    result.set_valid(builder.select(upwards, below, above))
    result.yield_(index)
    builder.store(builder.add(index, step, flags=("nsw",)), place)


@register_pass(mutates_CFG=False, analysis_only=False)
class PlainLoops(FunctionPass):
    _name = "rtmatch_plain_loops"

    def __init__(self) -> None:
        super().__init__()

    def run_pass(self, state: Any) -> bool:
        for block in state.func_ir.blocks.values():
            for statement in block.find_insts(Assign):
                if isinstance(statement.value, Global) and statement.value.value is range:
                    statement.value.name, statement.value.value = "_count", _count
        return True


def keep_loops_short(function: ir.Function) -> None:
    """With SHORT_LOOPS, let the optimiser unroll only those loops whose length it knows."""
    if SHORT_LOOPS not in function.attributes:
        return
    node, earlier = function.module.add_metadata, set()
    options = [
        node([f"llvm.loop.{name}.disable"]) for name in ("unroll.runtime", "unswitch.partial")
    ]
    for block in function.blocks:
        earlier.add(block)
        if earlier.intersection(o for o in block.terminator.operands if isinstance(o, ir.Block)):
            loop = node([block.name, function.name])  # a node of its own, which must name itself
            loop.operands = (loop, *options)
            block.terminator.set_metadata("llvm.loop", loop)
