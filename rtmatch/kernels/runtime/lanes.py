"""A vector register of floats, loaded and stored under a mask.

The solver's rows hold 3 to 100 elements. The compiler's own vector loops start to pay at about 30,
and spend the rest on tests for overlap and on scalar remainders. A mask needs neither.
"""

from typing import Any

from llvmlite import binding, ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, register_model


def _width() -> int:
    """Without masks in the hardware each lane is a branch, so few lanes are best."""
    try:
        features = binding.get_host_cpu_features()
    except RuntimeError:
        return 2
    return 8 if features.get("avx512f") else 4 if features.get("avx") else 2


LANES = _width()
_FLOATS = ir.VectorType(ir.DoubleType(), LANES)
_INDEX = ir.IntType(32)
_ALIGNMENT = _INDEX(8)
_ZEROS = _FLOATS([0.0] * LANES)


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


def _place(builder: Any, pointer: Any, count: Any) -> list[Any]:
    """Where a masked load or store goes, and which lanes it touches."""
    positions = ir.VectorType(count.type, LANES)(list(range(LANES)))
    mask = builder.icmp_signed("<", positions, _repeated(builder, count))
    return [builder.bitcast(pointer, _FLOATS.as_pointer()), _ALIGNMENT, mask]


@intrinsic
def load(typing_context: Any, vector: Any, count: Any) -> Any:
    """Up to `count` elements from the start of `vector`. The other lanes are zero."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        name = f"llvm.masked.load.v{LANES}f64.p0"
        return _call(builder, name, _FLOATS, [*_place(builder, *arguments), _ZEROS])

    return _lanes(vector, types.int64), generate


@intrinsic
def store(typing_context: Any, vector: Any, count: Any, values: Any) -> Any:
    """Write up to `count` lanes to the start of `vector`."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        name = f"llvm.masked.store.v{LANES}f64.p0"
        _call(builder, name, ir.VoidType(), [arguments[2], *_place(builder, *arguments[:2])])
        return context.get_dummy_value()

    return types.none(vector, types.int64, _lanes), generate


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
def lane_sum(typing_context: Any, values: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        name, start = f"llvm.vector.reduce.fadd.v{LANES}f64", ir.DoubleType()(-0.0)
        return _call(builder, name, start.type, [start, arguments[0]], fastmath=("reassoc",))

    return types.float64(_lanes), generate
