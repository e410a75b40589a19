"""Four floats in one vector register, or in two where the processor's are narrower.

The solver's rows hold 3 to 100 elements. The compiler's own vector loops start to pay at about 30,
and their masked stores are slow on some processors, so `arithmetic.py` writes its own.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, register_model

from rtmatch.kernels.runtime.views import within

LANES = 4
_FLOATS = ir.VectorType(ir.DoubleType(), LANES)
_INDEX = ir.IntType(32)
_ALIGNMENT = 8


class _LanesType(types.Type):
    pass


_lanes = _LanesType("Lanes")


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _LanesType) -> None:
        super().__init__(manager, kind, _FLOATS)


def _call(builder: Any, name: str, result: Any, arguments: list[Any], **options: Any) -> Any:
    shape = ir.FunctionType(result, [argument.type for argument in arguments])
    function = cgutils.get_or_insert_function(builder.module, shape, name)
    return builder.call(function, arguments, **options)


def _repeated(builder: Any, value: Any) -> Any:
    vector = builder.insert_element(ir.VectorType(value.type, LANES)(None), value, _INDEX(0))
    return builder.shuffle_vector(vector, vector, ir.VectorType(_INDEX, LANES)(None))


@intrinsic
def load(typing_context: Any, vector: Any, start: Any) -> Any:
    """The elements of `vector` from `start` on."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        values = builder.load(_place(builder, *arguments), align=_ALIGNMENT)
        return within(vector.field, values)

    return _lanes(vector, types.int64), generate


@intrinsic
def store(typing_context: Any, vector: Any, start: Any, values: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        place = _place(builder, *arguments[:2])
        within(vector.field, builder.store(arguments[2], place, align=_ALIGNMENT))
        return context.get_dummy_value()

    return types.none(vector, types.int64, _lanes), generate


def _place(builder: Any, pointer: Any, start: Any) -> Any:
    return builder.bitcast(builder.gep(pointer, [start], inbounds=True), _FLOATS.as_pointer())


@intrinsic
def lengths_known(typing_context: Any, vector: Any) -> Any:
    """Whether this is a specialised kernel, in which a few scalars would stay in registers."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return context.get_constant(types.boolean, bool(vector.field))

    return types.boolean(vector), generate


@intrinsic
def repeat(typing_context: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return _repeated(builder, arguments[0])

    return _lanes(types.float64), generate


@intrinsic
def multiply_add(typing_context: Any, a: Any, b: Any, c: Any) -> Any:
    """a b + c, lane by lane."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return _call(builder, f"llvm.fmuladd.v{LANES}f64", _FLOATS, list(arguments))

    return _lanes(_lanes, _lanes, _lanes), generate


@intrinsic
def transposed(typing_context: Any, a: Any, b: Any, c: Any, d: Any) -> Any:
    """The columns of the matrix that has these four rows."""

    def generate(context: Any, builder: Any, signature: Any, rows: Any) -> Any:
        def pick(first: Any, second: Any, *lanes: int) -> Any:
            return builder.shuffle_vector(first, second, ir.VectorType(_INDEX, LANES)(list(lanes)))

        even = pick(*rows[:2], 0, 4, 2, 6), pick(*rows[2:], 0, 4, 2, 6)
        odd = pick(*rows[:2], 1, 5, 3, 7), pick(*rows[2:], 1, 5, 3, 7)
        halves = (0, 1, 4, 5), (2, 3, 6, 7)
        columns = [pick(*pair, *half) for half in halves for pair in (even, odd)]
        return context.make_tuple(builder, signature.return_type, columns)

    return types.UniTuple(_lanes, LANES)(_lanes, _lanes, _lanes, _lanes), generate


@intrinsic
def lane_sum(typing_context: Any, values: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        name, start = f"llvm.vector.reduce.fadd.v{LANES}f64", ir.DoubleType()(-0.0)
        return _call(builder, name, start.type, [start, arguments[0]], fastmath=("reassoc",))

    return types.float64(_lanes), generate
