"""Read Python floats and NumPy arrays from njit code, through their C layout.

Numba's dispatcher would cost as much as a small solve, and would compile again for each mix of
floats, dimensions and strides. The layouts used here belong to the C ABI of CPython and NumPy.
Where a check at start-up finds that they do not hold, Python describes each object instead.
"""

import ctypes
import sys
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import binding, ir
from numba import types
from numba.core import cgutils
from numba.extending import NativeValue, intrinsic, models, overload, register_model, unbox

from rtmatch.errors import RtmatchWarning
from rtmatch.kernels.runtime.block import Matrix
from rtmatch.kernels.runtime.jit import inlined

_WORD = 8
_BODY = object.__basicsize__
_TYPE = _BODY - _WORD
_DATA, _DIMENSIONS, _SHAPE, _STRIDES, _BASE, _DTYPE = (_BODY + _WORD * i for i in range(6))
_FORMAT = _BODY + _WORD  # in a dtype: its kind, its letter and its byte order

# Where an object's floats lie: dimensions, data address, then length and stride of two axes.
Extent = tuple[int, int, int, int, int, int]
_EXTENT = types.UniTuple(types.int64, 6)
_NONE, _UNREADABLE = -1, -2  # in place of the dimensions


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
def _is_float64(dtype: int) -> bool:
    """An array that was pickled, as by another process, has a dtype object of its own."""
    return (_int_at(dtype + _FORMAT) ^ _int_at(_float_dtype() + _FORMAT)) & 0xFFFFFF == 0


def _extent_in_place(given: Any) -> Extent:
    source = _address(given)
    kind = _word_at(source + _TYPE)
    if kind == _float_type() or kind == _numpy_float_type():
        return 0, source + _BODY, 1, 0, 1, 0
    if kind == _array_type() and _is_float64(_word_at(source + _DTYPE)):
        data, dimensions = _word_at(source + _DATA), _int_at(source + _DIMENSIONS)
        shape, strides = _word_at(source + _SHAPE), _word_at(source + _STRIDES)
        if dimensions == 1:
            return 1, data, _word_at(shape), _word_at(strides), 1, 0
        if dimensions == 2:
            columns, stride = _word_at(shape + _WORD), _word_at(strides + _WORD)
            return 2, data, _word_at(shape), _word_at(strides), columns, stride
    return _NONE if source == _none() else _UNREADABLE, 0, 0, 0, 0, 0


def _extent(given: Any) -> Extent:
    """Describe None or a float64 array, of at most two dimensions, by NumPy's own attributes."""
    if type(given) is not np.ndarray or given.dtype != np.float64 or given.ndim > 2:
        return _NONE if given is None else _UNREADABLE, 0, 0, 0, 0, 0
    shape, strides = (*given.shape, 1, 1), (*given.strides, 0, 0)
    return given.ndim, given.ctypes.data, shape[0], strides[0], shape[1], strides[1]


@overload(_extent, jit_options={"forceinline": True, "no_cfunc_wrapper": True})
def _extent_in_kernels(given: Any) -> Any:
    def described_by_python(given: Any) -> Extent:
        return given

    return _extent_in_place if given == python_object else described_by_python


@inlined
def is_none(given: object) -> bool:
    return _extent(given)[0] == _NONE


@inlined
def word_of(words: object, index: int) -> int:
    """An entry of `as_words`."""
    return _word_at(_extent(words)[1] + _WORD * index)


def as_words(*numbers: int) -> object:
    """Integers for `word_of`, which reads them sooner than Numba converts a Python int."""
    return np.array(numbers, np.int64).view(np.float64)


@inlined
def read_rows(values: object, target: Matrix, rows: int, columns: int) -> int:
    """Copy a float or a float64 array into `target`, holding its last row.

    Return how many rows it had; 0 for any other object, or for a shape that does not fit.
    """
    dimensions, data, given, row_stride, width, column_stride = _extent(values)
    if dimensions == 1 and columns != 1:
        given, row_stride, width, column_stride = 1, 0, given, row_stride
    if width != columns or given == 0:
        return 0
    for column in range(columns):
        for row in range(rows):
            at = data + min(row, given - 1) * row_stride + column * column_stride
            target[row][column] = _float_at(at)
    return given


def layouts_hold() -> bool:
    """Return whether objects of known content are where `_extent_in_place` would read them."""
    if sys.implementation.name != "cpython" or ctypes.sizeof(ctypes.c_void_p) != _WORD:
        return False

    def at(address: int, kind: Any = ctypes.c_int64) -> Any:
        return kind.from_address(address).value

    def pair_at(pointer: int) -> tuple[int, int]:
        return at(at(pointer)), at(at(pointer) + _WORD)

    numbers, array = (-1.25, np.float64(3.5)), np.zeros((6, 10))[1::2, ::2]
    start = id(array)
    # The pointers are followed last, once the fields on both sides of them are known to be right.
    return (
        all(at(id(each) + _TYPE) == id(type(each)) for each in (*numbers, array))
        and all(at(id(number) + _BODY, ctypes.c_double) == number for number in numbers)
        and np.ndarray.__basicsize__ >= _DTYPE + _WORD
        and at(start + _DATA) == array.ctypes.data
        and at(start + _DIMENSIONS, ctypes.c_int32) == array.ndim
        and at(start + _BASE) == id(array.base)
        and at(start + _DTYPE) == id(array.dtype)
        and at(id(array.dtype) + _FORMAT, ctypes.c_char * 3) == b"fd="
        and pair_at(start + _SHAPE) == array.shape
        and pair_at(start + _STRIDES) == array.strides
    )


def without_dispatcher(kernel: Any, kinds: tuple[Any, ...]) -> Callable[..., Any]:
    """Compile `kernel` for these argument types, and return the quickest safe way to call it."""
    if layouts_hold():
        return kernel.compile(kinds)
    warnings.warn(
        f"Python {sys.version.split()[0]} or NumPy {np.__version__} lays out its objects in a way "
        "that rtmatch does not know, so each step takes some microseconds longer; for full speed, "
        "use CPython 3.11 with NumPy 2",
        RtmatchWarning,
        stacklevel=1,
    )
    objects = [kind == python_object for kind in kinds]
    compiled = kernel.compile(tuple(_EXTENT if kind == python_object else kind for kind in kinds))

    def call(*arguments: Any) -> Any:
        # `held` keeps the arrays alive while the kernel reads them.
        held = [np.array(each) if type(each) in (float, np.float64) else each for each in arguments]
        pairs = zip(held, objects, strict=True)
        return compiled(*(_extent(each) if is_object else each for each, is_object in pairs))

    return call
