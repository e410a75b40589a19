"""Read Python floats and NumPy arrays from njit code, through their C layout.

Numba's dispatcher would cost as much as a small solve, and would compile again for each mix of
floats, dimensions and strides. The layouts used here belong to the C ABI of CPython and NumPy.
"""

from typing import Any

import numpy as np
from llvmlite import binding, ir
from numba import types
from numba.core import cgutils
from numba.extending import NativeValue, intrinsic, models, register_model, unbox

from rtmatch.kernels.runtime.block import Matrix
from rtmatch.kernels.runtime.jit import inlined

_WORD = 8
_BODY = object.__basicsize__
_TYPE = _BODY - _WORD
_DATA, _DIMENSIONS, _SHAPE, _STRIDES, _BASE, _DTYPE = (_BODY + _WORD * i for i in range(6))


class _PythonObject(types.Type):
    """Any Python object, as an argument. The caller keeps it alive."""


python_object = _PythonObject("python_object")
register_model(_PythonObject)(models.OpaqueModel)


@unbox(_PythonObject)
def _unbox_object(kind: Any, value: Any, unboxer: Any) -> Any:
    return NativeValue(value)


@intrinsic
def _address(typing_context: Any, source: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.ptrtoint(arguments[0], ir.IntType(64))

    return types.int64(python_object), generate


def _loader(kind: Any) -> Any:
    @intrinsic
    def load(typing_context: Any, address: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            pointer = builder.inttoptr(arguments[0], context.get_value_type(kind).as_pointer())
            return builder.load(pointer, align=1)

        return kind(types.int64), generate

    return load


def _address_of(name: str, target: object) -> Any:
    """The address differs in each process, so cached code has to look it up by name."""
    symbol = f"rtmatch_object_{name}"
    binding.add_symbol(symbol, id(target))

    @intrinsic
    def address(typing_context: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            variable = builder.module.globals.get(symbol) or cgutils.add_global_variable(
                builder.module, ir.IntType(8), symbol
            )
            return builder.ptrtoint(variable, ir.IntType(64))

        return types.int64(), generate

    return address


_word_at, _int_at, _float_at = _loader(types.int64), _loader(types.int32), _loader(types.float64)
_float_type = _address_of("float", float)
_numpy_float_type = _address_of("numpy_float", np.float64)
_array_type = _address_of("array", np.ndarray)
_float_dtype = _address_of("dtype", np.dtype(np.float64))
_none = _address_of("none", None)


@inlined
def is_none(given: object) -> bool:
    return _address(given) == _none()


@inlined
def read_rows(values: object, target: Matrix, rows: int, columns: int) -> int:
    """Copy a float or a float64 array into `target`, holding its last row.

    Return how many rows it had; 0 for any other object, or for a shape that does not fit.
    """
    source = _address(values)
    kind = _word_at(source + _TYPE)
    data, given, width, row_stride, column_stride = source + _BODY, 1, 1, 0, 0
    if kind == _array_type() and _word_at(source + _DTYPE) == _float_dtype():
        data, dimensions = _word_at(source + _DATA), _int_at(source + _DIMENSIONS)
        shape, strides = _word_at(source + _SHAPE), _word_at(source + _STRIDES)
        if dimensions == 2:
            given, row_stride = _word_at(shape), _word_at(strides)
            width, column_stride = _word_at(shape + _WORD), _word_at(strides + _WORD)
        elif dimensions == 1 and columns == 1:
            given, row_stride = _word_at(shape), _word_at(strides)
        elif dimensions == 1:
            width, column_stride = _word_at(shape), _word_at(strides)
        else:
            return 0
    elif kind != _float_type() and kind != _numpy_float_type():
        return 0
    if width != columns or given == 0:
        return 0
    for column in range(columns):
        for row in range(rows):
            at = data + min(row, given - 1) * row_stride + column * column_stride
            target[row][column] = _float_at(at)
    return given
