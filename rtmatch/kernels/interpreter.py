"""Evaluate register programs, so that a new basis compiles nothing and no text is executed."""

import math
from typing import Any

import numpy as np

from rtmatch.kernels import opcodes as op
from rtmatch.kernels.runtime.jit import inlined, subroutine


@inlined
def run_program(code: Any, count: int, table: Any, row: int) -> int:
    """Run `count` instructions on the row that starts at `table[row]`; count guards that fired.

    `code` and `table` are flat arrays or pointers. Operands are offsets from the row's start, so
    a negative one reads an earlier sample.
    """
    faults = 0
    for index in range(count):
        at = index * op.INSTRUCTION_SIZE
        opcode = code[at]
        a = table[row + code[at + 2]]
        if opcode != op.GUARD:
            table[row + code[at + 1]] = _compute(opcode, a, table[row + code[at + 3]])
        elif not math.isfinite(a):
            table[row + code[at + 1]] = 0.0
            faults += 1
    return faults


@inlined
def _compute(opcode: int, a: float, b: float) -> float:
    if opcode == op.MULTIPLY:
        return a * b
    if opcode == op.SIN:
        return math.sin(a)
    if opcode == op.COS:
        return math.cos(a)
    if opcode == op.ADD:
        return a + b
    if opcode == op.SUBTRACT:
        return a - b
    if opcode == op.DIVIDE:
        return a / b
    if opcode == op.SQRT:
        return math.sqrt(a)
    return _compute_rarer(opcode, a, b)


@subroutine
def _compute_rarer(opcode: int, a: float, b: float) -> float:
    if opcode == op.NEGATIVE:
        return -a
    if opcode == op.MIN:
        return a if a < b or a != a else b
    if opcode == op.MAX:
        return a if a > b or a != a else b
    if opcode == op.ABS:
        return abs(a)
    if opcode == op.SIGN:
        return 1.0 if a > 0 else -1.0 if a < 0 else a
    if opcode == op.POWER:
        return a**b
    if opcode == op.CBRT:
        return np.cbrt(a)
    if opcode == op.EXP:
        return math.exp(a)
    if opcode == op.LOG:
        return math.log(a)
    if opcode == op.TAN:
        return math.tan(a)
    if opcode == op.ASIN:
        return math.asin(a)
    if opcode == op.ACOS:
        return math.acos(a)
    if opcode == op.ATAN:
        return math.atan(a)
    if opcode == op.SINH:
        return math.sinh(a)
    if opcode == op.COSH:
        return math.cosh(a)
    if opcode == op.TANH:
        return math.tanh(a)
    if opcode == op.ASINH:
        return math.asinh(a)
    if opcode == op.ATANH:
        return math.atanh(a)
    return a
