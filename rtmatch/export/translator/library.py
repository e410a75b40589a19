"""The functions that kernels may call besides each other, and their C."""

import ast
import math
import operator
from dataclasses import replace
from functools import reduce
from typing import Any

import numpy as np

from rtmatch.export.translator.values import (
    BOOL,
    INT,
    REAL,
    UNARY,
    Arithmetic,
    Pointer,
    Scalar,
    Value,
    c_type,
    truth,
)
from rtmatch.kernels.runtime import lanes, views

_SAME_NAME = (
    *("sqrt", "cbrt", "exp", "expm1", "log", "log1p", "log10", "fabs", "hypot", "copysign", "pow"),
    *("sin", "cos", "tan", "asin", "acos", "atan", "atan2", "sinh", "cosh", "tanh"),
    *("asinh", "atanh", "floor", "ceil"),
)
_MATHEMATICS: dict[Any, str] = {getattr(math, name): name for name in _SAME_NAME}
_MATHEMATICS |= {np.cbrt: "cbrt", np.floor: "floor", np.rint: "rint", ast.Pow: "pow"}
_QUICKER = {"sinf": "sine", "cosf": "cosine"}
_TESTS = {math.isfinite: "is_finite", math.isnan: "is_nan", math.isinf: "is_inf"}
_WHOLE: dict[Any, tuple[Any, str]] = {
    ast.FloorDiv: (operator.floordiv, "floor_divide"),
    ast.Mod: (operator.mod, "modulo"),
}


def library_call(arithmetic: Arithmetic, callee: Any, arguments: list[Value]) -> Value | None:
    """The C for a function, or for an operator that C lacks. None if there is none."""
    numbers = [argument for argument in arguments if isinstance(argument, Scalar)]
    if len(numbers) == len(arguments) > 0:
        return _on_numbers(arithmetic, callee, numbers)
    if len(numbers) == len(arguments) - 1 and isinstance(view := arguments[0], Pointer):
        if callee is lanes.lengths_known:
            return arithmetic.constant(True)
        if callee is views.vector_at:
            return arithmetic.moved(view, elements=numbers[0])
        if callee is views.rows_at or callee is views.block_at:
            return arithmetic.moved(view, *numbers)
    return None


def _on_numbers(arithmetic: Arithmetic, callee: Any, numbers: list[Scalar]) -> Scalar | None:
    def call(name: str, kind: str, python: Any, *operands: Scalar) -> Scalar:
        if python and all(operand.known is not None for operand in operands):
            return arithmetic.constant(python(*(operand.known for operand in operands)))
        return Scalar(kind, f"{name}({', '.join(operand.code for operand in operands)})")

    def extreme(a: Scalar, b: Scalar) -> Scalar:
        kind, a, b = arithmetic.alike(a, b)
        return call(f"{callee.__name__}_{c_type(kind)}", kind, callee, a, b)

    first, reals = numbers[0], [arithmetic.converted(number, REAL) for number in numbers]
    whole = all(number.kind != REAL for number in numbers)
    if callee is min or callee is max:
        return reduce(extreme, numbers)
    if callee is abs:
        return call("abs_int" if whole else f"fabs{arithmetic.suffix}", first.kind, abs, first)
    if callee is float:
        return reals[0]
    if callee is bool:
        return truth(first)
    if callee is int:
        cast = Scalar(INT, f"(int){first.within(UNARY)}", UNARY)
        return replace(first, kind=INT) if whole else cast
    if callee is ast.Pow and numbers[1].known == 2 and "(" not in first.code:
        return arithmetic.binary(first, "*", first)
    if callee in _TESTS:
        return call(_TESTS[callee], BOOL, callee, *reals)
    if callee in _MATHEMATICS and not (whole and callee is ast.Pow):
        name = _MATHEMATICS[callee] + arithmetic.suffix
        return call(_QUICKER.get(name, name), REAL, None, *reals)
    if callee in _WHOLE and whole:
        python, name = _WHOLE[callee]
        if callee is ast.FloorDiv and numbers[1].known == 1:
            return first
        return call(name, INT, python if numbers[1].known else None, *numbers)
    return None
