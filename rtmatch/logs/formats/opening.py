"""Open a log of any format as a Table. A file's content tells its format, not its name."""

import io
import os
import re
import zipfile
from collections.abc import Mapping
from importlib import import_module
from pathlib import Path
from typing import IO, Any

import numpy as np

from rtmatch.errors import RtmatchError
from rtmatch.limits import MAX_FILE_BYTES
from rtmatch.logs.formats.arrays import from_frame
from rtmatch.logs.formats.hdf5 import is_hdf5, read_hdf5
from rtmatch.logs.formats.libraries import reading
from rtmatch.logs.formats.matlab import is_mat, read_mat
from rtmatch.logs.formats.parquet import read_parquet
from rtmatch.logs.formats.tdms import read_tdms
from rtmatch.logs.formats.variables import from_variables
from rtmatch.logs.formats.workbooks import read_other_workbook, read_xlsx
from rtmatch.logs.table import Dialect, Table, check_size
from rtmatch.logs.text.file import read_text

_PACKED = {rb"\x1f\x8b": "gzip", rb"BZh\d1AY&SY": "bz2", rb"\xfd7zXZ\x00": "lzma"}
_UNREADABLE = {
    b"%PDF": "a PDF document; export the data as CSV",
    b"ARROW1": "an Arrow file; save it as Parquet, or pass it as a DataFrame",
    b"SQLite format": "a database; export the table as CSV",
    b"TDSh": "only the index of a TDMS file; give the .tdms file beside it",
    b"\x28\xb5\x2f\xfd": "compressed with Zstandard; unpack it first",
}


def open_table(source: Any, dialect: Dialect) -> Table:
    """Return the table in a file, a DataFrame or a dict of arrays."""
    if hasattr(source, "iloc") and hasattr(source, "columns"):
        return from_frame(source, "the DataFrame", dialect.decimal)
    if isinstance(source, Mapping):
        return from_variables(source, "the dict", dialect.decimal)
    if not isinstance(source, str | os.PathLike):
        raise RtmatchError(f"a log is a path, a DataFrame or a dict, not {type(source).__name__}")
    name = os.fspath(source)
    content = _unpacked(_read_bytes(Path(name)), name)
    if not content or content.isspace():
        raise RtmatchError(f"{name} is empty; record or export it again")
    for start, problem in _UNREADABLE.items():
        if content.startswith(start):
            raise RtmatchError(f"{name} is {problem}")
    if content.startswith(b"ustar", 257):
        raise RtmatchError(f"{name} is a tar archive; unpack it, and name the logs")
    if content.startswith(b"PK\x03\x04"):
        return _read_archive(content, name, dialect)
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        return read_other_workbook(content, name, dialect)
    if content.startswith(b"\x93NUMPY"):
        with reading(name, "NPY"):
            return from_variables({"": np.load(io.BytesIO(content), allow_pickle=False)}, name)
    if content.startswith(b"PAR1") and not content[4:5].isalnum():
        return read_parquet(content, name, dialect.decimal)
    if content.startswith(b"TDSm"):
        return read_tdms(content, name)
    if is_hdf5(content):
        return read_hdf5(content, name)
    if is_mat(content, name):
        return read_mat(content, name)
    return read_text(content, name, dialect)


def _read_bytes(path: Path) -> bytes:
    try:
        check_size(path.stat().st_size, str(path))
        with path.open("rb") as file:
            return file.read() if path.is_file() else _within_the_limit(file, str(path))
    except OSError as error:
        raise RtmatchError(f"cannot read {path}: {error.strerror}") from None


def _within_the_limit(stream: IO[bytes], name: str) -> bytes:
    content = io.BytesIO()
    while part := stream.read(min(2**24, MAX_FILE_BYTES)):
        content.write(part)
        check_size(content.tell(), name)
    return content.getvalue()


def _unpacked(content: bytes, name: str) -> bytes:
    """Return what a compressed file holds, or a zip archive of one file."""
    for start, module in _PACKED.items():
        if re.match(start, content):
            with reading(name, module), import_module(module).open(io.BytesIO(content)) as stream:
                return _within_the_limit(stream, name)
    if content.startswith(b"PK\x03\x04"):
        with reading(name, "xlsx, NPZ or zip"), zipfile.ZipFile(io.BytesIO(content)) as archive:
            files = [n for n in archive.namelist() if not re.search("/$|^__MACOSX/", n)]
            if len(files) == 1 and not files[0].endswith(".npy"):
                with archive.open(files[0]) as stream:
                    return _within_the_limit(stream, name)
    return content


def _read_archive(content: bytes, name: str, dialect: Dialect) -> Table:
    with reading(name, "xlsx or NPZ"), zipfile.ZipFile(io.BytesIO(content)) as archive:
        check_size(sum(member.file_size for member in archive.infolist()), name)
        members = archive.namelist()
    if "xl/workbook.xml" in members:
        return read_xlsx(content, name, dialect)
    if "content.xml" in members or "xl/workbook.bin" in members:
        return read_other_workbook(content, name, dialect)
    if not all(member.endswith(".npy") for member in members):
        raise RtmatchError(f"{name} is an archive of several files; unpack it, and name the logs")
    with reading(name, "NPZ"), np.load(io.BytesIO(content), allow_pickle=False) as arrays:
        return from_variables({key: _unless_pickled(arrays, key) for key in arrays}, name)


def _unless_pickled(arrays: Any, key: str) -> Any:
    try:
        return arrays[key]
    except ValueError as error:
        if "allow_pickle" not in str(error):
            raise
        return None  # loading it could run code, and no plain signal needs it
