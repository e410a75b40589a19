"""Open a log of any format as a Table. A file's content tells its format, not its name."""

import io
import math
import os
import warnings
import zipfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from rtmatch.errors import RtmatchError
from rtmatch.limits import MAX_FILE_BYTES
from rtmatch.logs.formats.arrays import as_text, from_frame, from_variables
from rtmatch.logs.names import did_you_mean
from rtmatch.logs.table import Dialect, Table, check_width
from rtmatch.logs.text.delimited import read_text
from rtmatch.logs.text.grid import Grid
from rtmatch.logs.text.layout import trimmed

_UNREADABLE = {
    b"MATLAB 7.3": "a MAT file of version 7.3; save it again with save(name, '-v7')",
    b"\x89HDF": "an HDF5 file; export it as CSV, or pass its arrays to rtmatch.fit",
    b"\xd0\xcf\x11\xe0": "an old or password-protected workbook; save it as plain xlsx or CSV",
    b"\x1f\x8b": "compressed; unpack it first",
    b"PAR1": "a Parquet file; export it as CSV, or pass it as a DataFrame",
    b"%PDF": "a PDF document; export the data as CSV",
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
    content = _read_bytes(Path(name))
    for start, problem in _UNREADABLE.items():
        if content.startswith(start):
            raise RtmatchError(f"{name} is {problem}")
    if content.startswith(b"PK\x03\x04"):
        return _read_archive(content, name, dialect)
    if content.startswith(b"\x93NUMPY"):
        with _reading(name, "NPY"):
            return from_variables({"": np.load(io.BytesIO(content), allow_pickle=False)}, name)
    version_4 = name.lower().endswith(".mat") and 0 in content[:4]
    if version_4 or content[124:128] in (b"\x00\x01IM", b"\x01\x00MI"):
        return _read_mat(content, name)
    return read_text(content, name, dialect)


def _read_bytes(path: Path) -> bytes:
    try:
        _check_size(path.stat().st_size, str(path))
        with path.open("rb") as file:
            content = file.read() if path.is_file() else file.read(MAX_FILE_BYTES + 1)
    except OSError as error:
        raise RtmatchError(f"cannot read {path}: {error.strerror}") from None
    _check_size(len(content), str(path))
    if not content.strip():
        raise RtmatchError(f"{path} is empty; record or export it again")
    return content


def _check_size(size: int, name: str) -> None:
    if size > MAX_FILE_BYTES:
        raise RtmatchError(
            f"{name} holds {size / 2**20:.0f} MiB of data, and the limit is "
            f"{MAX_FILE_BYTES / 2**20:.0f} MiB; export fewer rows or columns"
        )


@contextmanager
def _reading(name: str, kind: str) -> Iterator[None]:
    """The libraries raise errors of every type on a damaged file, and warn about styling."""
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except RtmatchError:
        raise
    except Exception as error:
        raise RtmatchError(f"{name} cannot be read as {kind} ({error}); save it again") from None


def _read_mat(content: bytes, name: str) -> Table:
    from scipy.io import loadmat, whosmat

    with _reading(name, "MAT"):
        _check_size(8 * sum(math.prod(shape) for _, shape, _ in whosmat(io.BytesIO(content))), name)
        return from_variables(loadmat(io.BytesIO(content), simplify_cells=True), name)


def _read_archive(content: bytes, name: str, dialect: Dialect) -> Table:
    with _reading(name, "xlsx or NPZ"), zipfile.ZipFile(io.BytesIO(content)) as archive:
        _check_size(sum(member.file_size for member in archive.infolist()), name)
        members = archive.namelist()
    if "xl/workbook.xml" in members:
        with _reading(name, "xlsx"):
            return _read_workbook(content, name, dialect)
    if not all(member.endswith(".npy") for member in members):
        raise RtmatchError(f"{name} is an archive, but not xlsx or NPZ; unpack it, or save as CSV")
    with _reading(name, "NPZ"), np.load(io.BytesIO(content), allow_pickle=False) as arrays:
        return from_variables({key: _unless_pickled(arrays, key) for key in arrays}, name)


def _unless_pickled(arrays: Any, key: str) -> Any:
    try:
        return arrays[key]
    except ValueError as error:
        if "allow_pickle" not in str(error):
            raise
        return None  # loading it could run code, and no plain signal needs it


def _read_workbook(content: bytes, name: str, dialect: Dialect) -> Table:
    from openpyxl import load_workbook

    book = load_workbook(io.BytesIO(content), read_only=True, data_only=True)
    sheets = {sheet.title: sheet for sheet in book.worksheets}
    if dialect.sheet is not None:
        if dialect.sheet not in sheets:
            raise RtmatchError(
                f"{name} has no sheet {dialect.sheet!r}{did_you_mean(dialect.sheet, sheets)}"
            )
        sheets = {dialect.sheet: sheets[dialect.sheet]}
    visible = [title for title, sheet in sheets.items() if sheet.sheet_state == "visible"]
    filled = {
        title: rows for title in visible or sheets if (rows := _sheet_rows(sheets[title], name))
    }
    # Notes and summaries are short; the recording is the longest sheet.
    title = max(filled, key=lambda title: len(filled[title]), default="")
    table = Grid(name, lambda: iter(filled.get(title, [])), dialect.decimal)
    if len(filled) > 1:
        table.notices.append(f"{name}: read the longest sheet, {title!r}; --sheet picks another")
    return table


def _sheet_rows(sheet: Any, name: str) -> list[tuple[int, list[str]]]:
    sheet.reset_dimensions()  # some programs state a wrong size
    rows: list[tuple[int, list[str]]] = []
    for line, values in enumerate(sheet.iter_rows(values_only=True), start=1):
        if cells := trimmed([as_text(value) for value in values]):
            check_width(len(cells), name)
            if rows and rows[-1][0] < line - 1:
                rows.append((line - 1, []))  # one empty row stands for all before this one
            rows.append((line, cells))
    width = max((len(cells) for _, cells in rows), default=0)
    _check_size(8 * width * len(rows), name)
    for _, cells in rows:
        cells += [""] * (width - len(cells))
    return rows
