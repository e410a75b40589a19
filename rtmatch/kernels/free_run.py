"""Simulate a recurrence with its inputs given."""

from typing import Any

from rtmatch.kernels.interpreter import run_program
from rtmatch.kernels.opcodes import INSTRUCTION_SIZE
from rtmatch.kernels.runtime.jit import kernel


@kernel()
def free_run(
    table: Any, width: int, rows: tuple[int, int, int], code: Any, taps: tuple[Any, Any, Any]
) -> None:
    """Fill the outputs, which are the first columns of the flat `table`, row by row.

    `rows` holds the first row whose terms have their past, the first unknown row, and the end.
    `taps` holds each output's start, the table offsets and the coefficients.
    """
    first_term, first_unknown, end = rows
    starts, offsets, coefficients = taps
    for index in range(first_term, end):
        row = index * width
        if index >= first_unknown:
            for output in range(len(starts) - 1):
                total = 0.0
                for tap in range(starts[output], starts[output + 1]):
                    total += coefficients[tap] * table[row + offsets[tap]]
                table[row + output] = total
        run_program(code, len(code) // INSTRUCTION_SIZE, table, row)
