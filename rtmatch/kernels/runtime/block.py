"""A record of named numbers and arrays that Python fills and kernels reach through one address.

Subclass `Block` and annotate its fields. Python sees NumPy arrays; kernels see the bare views of
`views.py`. Passing one address makes a call from Python cheap, and works without the GIL.
"""

import hashlib
from collections.abc import Callable, Iterable
from functools import cache
from typing import Annotated, Any, get_args, get_type_hints

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.imputils import lower_getattr_generic, lower_setattr_generic
from numba.core.typing.templates import AttributeTemplate, infer_getattr
from numba.extending import models, register_model
from numpy.typing import ArrayLike, NDArray

from rtmatch.kernels.runtime.views import MatrixView, VectorView, within

# Kernels only read an Int or a Float, so the compiler may keep it in a register.
Int = Annotated[int, types.int64]
Float = Annotated[float, types.float64]
IntState = Annotated[int, types.int64, "written by kernels"]
FloatState = Annotated[float, types.float64, "written by kernels"]
Vector = Annotated[NDArray[np.float64], VectorView(types.float64)]
Matrix = Annotated[NDArray[np.float64], MatrixView(types.float64)]
IntVector = Annotated[NDArray[np.int64], VectorView(types.int64)]
IntMatrix = Annotated[NDArray[np.int64], MatrixView(types.int64)]

Layout = dict[str, tuple[int, Any, bool]]
_WORD = ir.IntType(64)
_CACHE_LINE = 64


def _lay_out(block: type) -> Layout:
    """Each field's slot in the header, its Numba type, and whether kernels write it."""
    fields, slot = {}, 0
    for name, hint in get_type_hints(block, include_extras=True).items():
        _, kind, *written = get_args(hint)
        fields[name] = (slot, kind, bool(written))
        slot += 2 if isinstance(kind, MatrixView) else 1
    return fields


_layout: Callable[[type], Layout] = cache(_lay_out)


def aligned(given: ArrayLike) -> NDArray[Any]:
    """A copy that starts on a cache line, so that no group of lanes straddles two."""
    values = np.asarray(given)
    memory = np.empty(values.nbytes + _CACHE_LINE, np.uint8)
    array = np.ndarray(values.shape, values.dtype, memory, -memory.ctypes.data % _CACHE_LINE)
    array[...] = values
    return array


class Block:
    def __init__(self) -> None:
        self.__dict__["_header"] = np.zeros(2 * len(_layout(type(self))), dtype=np.int64)

    @property
    def address(self) -> int:
        return int(self._header.ctypes.data)

    def __setattr__(self, name: str, value: Any) -> None:
        slot, kind, _ = _layout(type(self))[name]
        if not isinstance(kind, VectorView | MatrixView):
            self._header.view(kind.name)[slot] = value
            return
        if name in self.__dict__:
            # A running loop may hold the address, so an array is never replaced.
            self.__dict__[name][...] = value
            return
        array = self.__dict__[name] = np.ascontiguousarray(value, dtype=kind.dtype.name)
        self._header[slot] = array.ctypes.data
        if isinstance(kind, MatrixView):
            self._header[slot + 1] = array.shape[1]

    def __getattr__(self, name: str) -> Any:
        slot, kind, _ = _layout(type(self)).get(name, (0, None, False))
        if not isinstance(kind, types.Number):
            raise AttributeError(name)
        return self._header.view(kind.name)[slot].item()

    def __getstate__(self) -> dict[str, Any]:
        """Values without addresses, so that a copy points at its own arrays."""
        return {name: np.copy(getattr(self, name)) for name in _layout(type(self))}

    def __setstate__(self, state: dict[str, Any]) -> None:
        Block.__init__(self)
        for name, value in state.items():
            setattr(self, name, aligned(value))


class BlockType(types.Type):
    """A block's address. `constants` fixes fields at compile time, to specialise a kernel.

    An Int is given as its value, and an array of integers as a flat tuple. With `strides`, which
    holds the row length of every matrix, the compiler also knows that no two fields overlap.
    """

    def __init__(
        self, block: type, strides: dict[str, int] | None = None, **constants: int | tuple[int, ...]
    ) -> None:
        self.block, self.strides, self.constants = block, strides or {}, constants
        digest = hashlib.sha256(repr((strides, constants)).encode()).hexdigest()[:32]
        super().__init__(f"{block.__name__}({digest if strides else constants})")

    @classmethod
    def fixing(cls, block: Block, names: Iterable[str]) -> "BlockType":
        """The type of just those blocks that agree with `block` in its strides and these fields."""
        fields = _layout(type(block)).items()
        matrices = [name for name, (_, kind, _) in fields if isinstance(kind, MatrixView)]
        strides = {name: getattr(block, name).shape[1] for name in matrices}
        values = {name: np.ravel(getattr(block, name)).tolist() for name in names}
        constants = {k: tuple(v) if k in vars(block) else v[0] for k, v in values.items()}
        return cls(type(block), strides, **constants)


@register_model(BlockType)
class _BlockModel(models.PrimitiveModel):
    def __init__(self, manager: Any, block: BlockType) -> None:
        super().__init__(manager, block, _WORD.as_pointer())


@infer_getattr
class _Fields(AttributeTemplate):
    key = BlockType

    def generic_resolve(self, block: BlockType, name: str) -> Any:
        kind = _layout(block.block)[name][1]
        is_view = isinstance(kind, VectorView | MatrixView)
        return type(kind)(kind.dtype, name) if is_view and block.strides else kind


def _field_pointer(context: Any, builder: Any, header: Any, slot: int, kind: Any) -> Any:
    pointer = builder.gep(header, [context.get_constant(types.int64, slot)], inbounds=True)
    return builder.bitcast(pointer, context.get_value_type(kind).as_pointer())


@lower_getattr_generic(BlockType)
def _read_field(context: Any, builder: Any, block: BlockType, header: Any, name: str) -> Any:
    slot, kind, written = _layout(block.block)[name]
    constant = block.constants.get(name)
    if isinstance(constant, int):
        return context.get_constant(kind, constant)
    value = within(name, builder.load(_field_pointer(context, builder, header, slot, kind)))
    if not written:
        value.set_metadata("invariant.load", builder.module.add_metadata([]))
    if constant:
        entries = ir.ArrayType(_WORD, len(constant))(list(constant))
        table = cgutils.global_constant(builder.module, name, entries)
        start = builder.bitcast(table, _WORD.as_pointer())
        value = builder.insert_value(value, start, 0) if name in block.strides else start
    if name in block.strides:
        value = builder.insert_value(value, _WORD(block.strides[name]), 1)
    return value


@lower_setattr_generic(BlockType)
def _write_field(context: Any, builder: Any, call: Any, arguments: Any, name: str) -> None:
    slot, kind, written = _layout(call.args[0].block)[name]
    if not written:
        raise TypeError(f"kernels may not write {name}; declare it as IntState or FloatState")
    value = context.cast(builder, arguments[1], call.args[1], kind)
    within(name, builder.store(value, _field_pointer(context, builder, arguments[0], slot, kind)))
