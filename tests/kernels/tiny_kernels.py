"""Kernels that compile in a moment, built like the step. Tests copy this file, and import it."""

from numba import types
from numba.extending import intrinsic

from rtmatch.kernels.runtime.block import Block, BlockType, Int, Matrix
from rtmatch.kernels.runtime.jit import kernel
from rtmatch.kernels.runtime.objects import is_none, read_rows


class Sheet(Block):
    rows: Int
    columns: Int
    cells: Matrix


ANY_WIDTH, ONE_COLUMN = BlockType(Sheet), BlockType(Sheet, columns=1)


def width(sheet, flags):
    return sheet.columns


@kernel()
def doubled(x):
    return 2 * x


@intrinsic
def _sheet_at(typing_context, address):
    def generate(context, builder, signature, arguments):
        return builder.inttoptr(arguments[0], context.get_value_type(ANY_WIDTH))

    return ANY_WIDTH(types.int64), generate


@kernel()
def fill(address, values):
    sheet = _sheet_at(address)
    return -1 if is_none(values) else read_rows(values, sheet.cells, sheet.rows, sheet.columns)
