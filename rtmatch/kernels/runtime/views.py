"""Bare vectors and matrices for kernels: a pointer, or a pointer and a row stride.

`v[i]` is an element and `m[i]` a row, as with arrays. There are no slices: `vector_at`, `rows_at`
and `block_at` move the pointer, and a negative index or move goes backwards from the start. Views
carry no shape and no reference count, which on loops of a few elements would cost more than the
arithmetic. Whoever allocates them owns their bounds.
"""

import operator
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.typeconv import Conversion
from numba.core.typing.templates import AbstractTemplate, infer_global, signature
from numba.extending import intrinsic, lower_builtin, lower_cast, models, register_model

from rtmatch.kernels.runtime.loops import SHORT_LOOPS


class _View(types.Type):
    """With `field`, the compiler knows that views of other fields never overlap this one."""

    def __init__(self, dtype: Any, field: str = "") -> None:
        self.dtype, self.field = dtype, field
        super().__init__(f"{type(self).__name__}({dtype}{field and ', '}{field})")

    def unify(self, context: Any, other: Any) -> Any:
        alike = type(other) is type(self) and other.dtype == self.dtype
        return type(self)(self.dtype) if alike else None

    def can_convert_to(self, context: Any, other: Any) -> Any:
        return Conversion.safe if other == type(self)(self.dtype) else None


class VectorView(_View):
    pass


class MatrixView(_View):
    pass


@lower_cast(_View, _View)
def _forget_field(context: Any, builder: Any, source: Any, target: Any, value: Any) -> Any:
    return value


def within(field: str, access: Any) -> Any:
    """Mark a load or a store as one in `field`, by LLVM's type-based alias analysis."""
    if field:
        node, start = access.module.add_metadata, ir.IntType(64)(0)
        kind = node([field, node(["rtmatch fields"]), start])
        access.set_metadata("tbaa", node([kind, kind, start]))
    return access


@register_model(VectorView)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, view: VectorView) -> None:
        super().__init__(manager, view, manager.lookup(view.dtype).get_data_type().as_pointer())


@register_model(MatrixView)
class _MatrixModel(models.StructModel):
    def __init__(self, manager: Any, view: MatrixView) -> None:
        super().__init__(manager, view, [("data", VectorView(view.dtype)), ("stride", types.int64)])


@infer_global(operator.getitem)
class _Read(AbstractTemplate):
    def generic(self, arguments: Any, keywords: Any) -> Any:
        view, index = arguments
        if not isinstance(view, VectorView | MatrixView):
            return None
        if isinstance(index, types.Integer):
            item = (
                view.dtype if isinstance(view, VectorView) else VectorView(view.dtype, view.field)
            )
            return signature(item, view, types.int64)
        return None


@infer_global(operator.setitem)
class _Write(AbstractTemplate):
    def generic(self, arguments: Any, keywords: Any) -> Any:
        view, index, _ = arguments
        if isinstance(view, VectorView) and isinstance(index, types.Integer):
            return signature(types.none, view, types.int64, view.dtype)
        return None


def _advance(builder: Any, pointer: Any, count: Any) -> Any:
    builder.function.attributes.add(SHORT_LOOPS)
    return builder.gep(pointer, [count], inbounds=True)


@lower_builtin(operator.getitem, VectorView, types.Integer)
def _element(context: Any, builder: Any, call: Any, arguments: Any) -> Any:
    return within(call.args[0].field, builder.load(_advance(builder, *arguments)))


@lower_builtin(operator.setitem, VectorView, types.Integer, types.Any)
def _set_element(context: Any, builder: Any, call: Any, arguments: Any) -> Any:
    vector, index, value = arguments
    within(call.args[0].field, builder.store(value, _advance(builder, vector, index)))
    return context.get_dummy_value()


@lower_builtin(operator.getitem, MatrixView, types.Integer)
def _row(context: Any, builder: Any, call: Any, arguments: Any) -> Any:
    data, stride = cgutils.unpack_tuple(builder, arguments[0], 2)
    return _advance(builder, data, builder.mul(arguments[1], stride))


@intrinsic
def vector_at(typing_context: Any, vector: Any, start: Any) -> Any:
    """The vector whose element 0 is `vector[start]`: in C, `vector + start`."""

    def generate(context: Any, builder: Any, call: Any, arguments: Any) -> Any:
        return _advance(builder, *arguments)

    return vector(vector, types.int64), generate


@intrinsic
def rows_at(typing_context: Any, matrix: Any, row: Any) -> Any:
    """The matrix whose row 0 is `matrix[row]`."""

    def generate(context: Any, builder: Any, call: Any, arguments: Any) -> Any:
        return builder.insert_value(arguments[0], _row(context, builder, call, arguments), 0)

    return matrix(matrix, types.int64), generate


@intrinsic
def block_at(typing_context: Any, matrix: Any, row: Any, column: Any) -> Any:
    """The matrix whose entry [0][0] is `matrix[row][column]`."""

    def generate(context: Any, builder: Any, call: Any, arguments: Any) -> Any:
        corner = _advance(builder, _row(context, builder, call, arguments), arguments[2])
        return builder.insert_value(arguments[0], corner, 0)

    return matrix(matrix, types.int64, types.int64), generate
