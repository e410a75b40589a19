"""HDF5 files, and MAT files of version 7.3, which are HDF5 inside, through h5py."""

import io
from typing import Any

import numpy as np

from rtmatch.errors import RtmatchError
from rtmatch.limits import MAX_COLUMNS
from rtmatch.logs.formats.arrays import as_text
from rtmatch.logs.formats.libraries import library, reading
from rtmatch.logs.formats.variables import DEPTH, OBJECTS_ADVICE, from_variables, is_clock
from rtmatch.logs.table import SAMPLE_RATE_NAMES, SAMPLE_TIME_NAMES, Table, check_size

_SIGNATURE = b"\x89HDF\r\n\x1a\n"
_MOST_OBJECTS = 16 * MAX_COLUMNS  # a signal may come with a label, a unit and so on


def is_hdf5(content: bytes) -> bool:
    return any(content.startswith(_SIGNATURE, offset) for offset in (0, 512, 1024, 2048))


def read_hdf5(content: bytes, source: str) -> Table:
    h5py = library("h5py", "hdf5", source, "an HDF5 file or a MAT file of version 7.3")
    with reading(source, "HDF5"), h5py.File(io.BytesIO(content), "r") as file:
        loader = _Loader(h5py, file, source)
        variables = loader.load(file, DEPTH)
        return from_variables(variables, source, advice=OBJECTS_ADVICE * loader.met_objects)


class _Loader:
    """Turns groups into dicts and datasets into arrays, as SciPy does for older MAT files."""

    def __init__(self, h5py: Any, file: Any, source: str) -> None:
        self._h5py, self._file, self._source = h5py, file, source
        self._bytes = self._objects = 0
        self.met_objects = False

    def load(self, node: Any, depth: int) -> Any:
        self._objects += 1
        if self._objects > _MOST_OBJECTS:
            raise RtmatchError(
                f"{self._source} holds over {_MOST_OBJECTS} objects; save only the signals"
            )
        if "MATLAB_object_decode" in node.attrs:
            self.met_objects = True
        elif depth >= 0 and isinstance(node, self._h5py.Group):
            return self._group(node, depth)
        elif depth >= 0 and isinstance(node, self._h5py.Dataset):
            return self._dataset(node, depth)
        return None

    def _group(self, group: Any, depth: int) -> Any:
        # Other kinds of link may lead out of the file.
        fields = {
            key: self.load(group[key], depth - 1)
            for key in group
            if not key.startswith("#")
            and isinstance(group.get(key, getlink=True), self._h5py.HardLink)
        }
        if "pandas_type" in group.attrs and "axis1" in fields:
            return _frame(fields, group["axis1"].attrs.get("kind", b""))
        is_array = fields and all(
            isinstance(value, list) and "MATLAB_class" not in group[key].attrs
            for key, value in fields.items()
        )
        if is_array:  # MATLAB stores a struct array as one list of references a field
            return [dict(zip(fields, v, strict=True)) for v in zip(*fields.values(), strict=True)]
        stated = {
            key: node.attrs[key]
            for node in (group, *(group[key] for key in fields))
            for key in node.attrs
            if key.lower() in SAMPLE_TIME_NAMES + SAMPLE_RATE_NAMES
        }
        named = {_with_unit(key, value, group[key].attrs): value for key, value in fields.items()}
        return named | {key: value for key, value in stated.items() if key not in fields}

    def _dataset(self, dataset: Any, depth: int) -> Any:
        if dataset.external or dataset.is_virtual or not dataset.size:
            return None
        if dataset.attrs.get("MATLAB_empty"):
            return np.empty(0)
        if dataset.ndim > 2 and sum(length > 1 for length in dataset.shape) > 2:
            return None  # images are no signals, and need not count towards the limit
        self._bytes += dataset.size * max(dataset.dtype.itemsize, 8)
        check_size(self._bytes, self._source)
        if self._h5py.check_ref_dtype(dataset.dtype):
            return [self.load(self._file[ref], depth - 1) for ref in np.ravel(dataset[()]) if ref]
        if self._h5py.check_string_dtype(dataset.dtype):
            return dataset.asstr("utf-8", "replace")[()]
        if dataset.attrs.get("MATLAB_class") == b"char":
            return "".join(map(chr, dataset[()].T.ravel()))
        if "MATLAB_class" in dataset.attrs:
            return dataset[()].T
        return _by_column(_unpacked(dataset[()], dataset.attrs), dataset.attrs)


def _texts(attribute: Any) -> list[str]:
    return [as_text(item) for item in np.ravel(attribute).tolist()]


def _with_unit(key: str, values: Any, attributes: Any) -> str:
    """A time's unit is an attribute, such as `ms` or `minutes since 2024-01-01`."""
    stated = attributes.get("units", attributes.get("unit")) if is_clock(key, values) else None
    words = " ".join(_texts(stated)).split()
    return f"{key} ({words[0]})" if words else key


def _unpacked(values: Any, attributes: Any) -> Any:
    """Apply the attributes by which netCDF, and loggers after it, store readings as counts."""
    if values.dtype.kind not in "fiu":
        return values
    for key in ("_FillValue", "missing_value"):
        if key in attributes:
            values = np.where(np.isin(values, attributes[key]), np.nan, values)
    if "scale_factor" in attributes or "add_offset" in attributes:
        scale = np.asarray(attributes.get("scale_factor", 1), np.float64)
        return values * scale + attributes.get("add_offset", 0)
    return values


def _by_column(values: Any, attributes: Any) -> Any:
    for key in ("columns", "column_names", "channels", "channel_names", "names", "labels"):
        names = _texts(attributes.get(key))
        if values.ndim == 2 and 1 < len(set(names)) == len(names) == min(values.shape):
            return dict(zip(names, values if len(values) == len(names) else values.T, strict=True))
    return values


def _frame(fields: dict[str, Any], index_kind: Any) -> dict[str, Any]:
    """Return the columns of a DataFrame that pandas stored in its fixed format."""
    columns: dict[str, Any] = {}
    for key, names in fields.items():
        block = fields.get(key.replace("_items", "_values"), ())
        if key.endswith("_items") and np.ndim(block) == 2:
            columns |= dict(zip(map(str, names), np.transpose(block), strict=True))
    kind = index_kind.decode() if isinstance(index_kind, bytes) else str(index_kind)
    if kind.startswith(("datetime64", "timedelta64")):
        columns.setdefault("time", fields["axis1"].view(kind if "[" in kind else f"{kind}[ns]"))
    return columns
