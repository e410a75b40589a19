"""Expressions to register programs over a table with one row a sample.

A row holds the signals, then constants and registers. `kernels.interpreter` runs the programs.
"""

from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from rtmatch.kernels import opcodes
from rtmatch.signals import Array
from rtmatch.terms.expression import Call, Constant, Expression, Variable

Cell = tuple[int, int]  # column, and shift in rows

_LARGEST_UNROLLED_POWER = 16


class Table:
    """The columns that several programs share. Ask for offsets once every program is built."""

    def __init__(self, signals: Mapping[str, int]) -> None:
        self.start: dict[str, int] = {}
        self.width = 0
        for kind, count in signals.items():
            self.start[kind] = self.width
            self.width += count
        self._constants: dict[float, int] = {}

    def new_column(self) -> int:
        self.width += 1
        return self.width - 1

    def cell(self, leaf: Constant | Variable) -> Cell:
        if isinstance(leaf, Variable):
            return self.start[leaf.kind] + leaf.index, leaf.shift
        if leaf.value not in self._constants:
            self._constants[leaf.value] = self.new_column()
        return self._constants[leaf.value], 0

    def offset(self, cell: Cell, shift: int = 0) -> int:
        """Distance from the start of a row to `cell`, read `shift` rows later."""
        return cell[0] + (cell[1] + shift) * self.width

    def allocate(self, rows: int) -> Array:
        table = np.zeros((rows, self.width))
        table[:, list(self._constants.values())] = list(self._constants)
        return table


class Program:
    """Instructions for one row. With `after`, it reuses what that program has computed."""

    def __init__(self, table: Table, after: "Program | None" = None) -> None:
        self._table = table
        self._known: dict[Expression, Cell] = dict(after._known) if after else {}
        self._instructions: list[tuple[int, Cell, Cell, Cell]] = []

    def __len__(self) -> int:
        return len(self._instructions)

    def add(self, expression: Expression) -> Cell:
        """Compute `expression`, and return the cell that holds it."""
        if not isinstance(expression, Call):
            return self._table.cell(expression)
        if expression not in self._known:
            self._known[expression] = self._emit_call(expression)
        return self._known[expression]

    def guard(self, cell: Cell) -> None:
        """Replace a non-finite value in `cell` by zero."""
        self._instructions.append((opcodes.GUARD, cell, cell, cell))

    def store(self, cell: Cell, target: Variable) -> None:
        self._instructions.append((opcodes.COPY, self._table.cell(target), cell, cell))

    def code(self) -> NDArray[np.int64]:
        """The instructions, flat, with cells as offsets."""
        rows = [[opcode, *map(self._table.offset, cells)] for opcode, *cells in self._instructions]
        return np.array(rows, dtype=np.int64).reshape(-1)

    def _emit_call(self, expression: Call) -> Cell:
        match expression:
            case Call("power", (base, Constant(n))) if n in range(2, _LARGEST_UNROLLED_POWER + 1):
                return self._emit_power(self.add(base), int(n))
        operands = [self.add(argument) for argument in expression.arguments]
        return self._emit(getattr(opcodes, expression.operation.upper()), operands[0], operands[-1])

    def _emit_power(self, base: Cell, exponent: int) -> Cell:
        if exponent == 1:
            return base
        half = self._emit_power(base, exponent // 2)
        square = self._emit(opcodes.MULTIPLY, half, half)
        return self._emit(opcodes.MULTIPLY, square, base) if exponent % 2 else square

    def _emit(self, opcode: int, first: Cell, second: Cell) -> Cell:
        target = (self._table.new_column(), 0)
        self._instructions.append((opcode, target, first, second))
        return target
