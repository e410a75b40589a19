"""MAT files up to version 7, among them the results of Dymola and OpenModelica."""

import io
import math
import struct
import zlib
from typing import Any

import numpy as np

from rtmatch.limits import MAX_FILE_BYTES
from rtmatch.logs.formats.arrays import Arrays
from rtmatch.logs.formats.libraries import reading
from rtmatch.logs.formats.variables import OBJECTS_ADVICE, from_variables
from rtmatch.logs.table import Table, check_size, check_width

_COMPRESSED = 15  # miCOMPRESSED
_BEST_RATIO = 1032  # of zlib


def is_mat(content: bytes, source: str) -> bool:
    version_4 = ".mat" in source.lower()[-8:] and 0 in content[:4]
    return version_4 or content[20:26] == b"Aclass" or _is_version_5(content)


def _is_version_5(content: bytes) -> bool:
    return content[124:128] in (b"\x00\x01IM", b"\x01\x00MI", b"\x00\x02IM")


def read_mat(content: bytes, source: str) -> Table:
    from scipy.io import loadmat, whosmat

    with reading(source, "MAT"):
        if _is_version_5(content) and _BEST_RATIO * len(content) > MAX_FILE_BYTES:
            _check_unpacked(content, source)
        try:
            shapes = {name: shape for name, shape, _ in whosmat(io.BytesIO(content))}
        except TypeError:  # an object has no shape
            shapes = {}
        check_size(8 * sum(map(math.prod, shapes.values())), source)
        if "Aclass" in shapes:
            return _modelica(loadmat(io.BytesIO(content), chars_as_strings=False), source)
        variables = loadmat(io.BytesIO(content), simplify_cells=True)
        plain = {k: v for k, v in variables.items() if type(v).__name__ != "MatlabOpaque"}
        has_objects = "__function_workspace__" in variables
        return from_variables(plain, source, advice=OBJECTS_ADVICE * has_objects)


def _check_unpacked(content: bytes, source: str) -> None:
    """A struct's shape hides its size, but a compressed variable starts with its length."""
    tag = struct.Struct("<II" if content[126:128] == b"IM" else ">II")
    position, size = 128, 0
    while position + tag.size <= len(content):
        kind, length = tag.unpack_from(content, position)
        position += tag.size
        if kind == _COMPRESSED:
            start = zlib.decompressobj().decompress(content[position : position + 4096], tag.size)
            size += tag.unpack(start)[1]
        position += length
    check_size(size, source)


def _modelica(variables: dict[str, Any], source: str) -> Table:
    """Return the trajectories by name. Parameters, which stand in data_1, are no signals."""
    transposed = "binTrans" in _strings(variables["Aclass"])

    def matrix(name: str) -> Any:
        return variables[name].T if transposed else variables[name]

    if "dataInfo" in variables:
        names, data = _strings(matrix("name")), matrix("data_2")
        places = matrix("dataInfo")[:, :2].astype(int).tolist()
    else:  # version 1.0 has one column a name
        names, data = _strings(matrix("names")), matrix("data")
        places = [[2, column + 1] for column in range(len(names))]
    # A negative column means an alias with the opposite sign.
    signals = [(name, n) for name, (block, n) in zip(names, places, strict=True) if block in (0, 2)]
    check_width(len(signals), source)
    check_size(8 * len(signals) * len(data), source)
    columns = [(name, data[:, n - 1] if n > 0 else -data[:, -n - 1]) for name, n in signals]
    table = Arrays(source, columns)
    table.clocks = dict.fromkeys(range(1, len(columns)), 0)
    table.is_simulation = True
    return table


def _strings(letters: Any) -> list[str]:
    return ["".join(row).strip("\x00 ") for row in np.atleast_2d(letters).tolist()]
