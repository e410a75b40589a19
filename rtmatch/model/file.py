"""The model file: a NumPy archive of float arrays and one JSON header. It holds no pickle."""

import io
import json
import math
import os
import tokenize
import zipfile
import zlib
from dataclasses import asdict, astuple, fields, replace
from pathlib import Path
from typing import Any

import numpy as np

from rtmatch.errors import RtmatchError
from rtmatch.files import replacing
from rtmatch.limits import MAX_LAG, MAX_MODEL_BYTES
from rtmatch.model.narx import Narx, NoiseModel, OutputMap, Range
from rtmatch.signals import Array
from rtmatch.terms.basis import Basis, Names, parse_output_curves
from rtmatch.terms.expression import to_text

FORMAT = "rtmatch model"
VERSION = 2

PathLike = str | os.PathLike[str]

# What zipfile, NumPy and json raise on bytes that are not what they expect.
_UNREADABLE = (
    zipfile.BadZipFile,
    zlib.error,
    tokenize.TokenError,
    EOFError,
    OSError,
    RuntimeError,
    SyntaxError,
    TypeError,
    ValueError,
    OverflowError,
)


def save(model: Narx, path: PathLike) -> None:
    """Write beside `path` and then rename, so that a failure leaves any older file whole."""
    arrays: dict[str, Any] = {
        "header": np.frombuffer(json.dumps(_header(model)).encode(), dtype=np.uint8),
        "coefficients": model.coefficients,
        "noise": model.noise,
        "singular_values": model.singular_values,
    }
    tables = {
        name: getattr(model, name) for name in ("u_range", "y_range", "p_range", "noise_model")
    }
    tables["z_range"] = model.output_map and model.output_map.z_range
    arrays |= {name: np.array(astuple(table)) for name, table in tables.items() if table}
    with replacing(path) as stream:
        np.savez(stream, **arrays)


def read(path: PathLike) -> Narx:
    if not Path(path).is_file():
        raise RtmatchError(f"there is no model file {path}; make one with `rtmatch fit`")
    try:
        with zipfile.ZipFile(path) as archive:
            header = _read_header(archive)
            if header["version"] <= VERSION:
                return _read_model(archive, header)
    except PermissionError:
        raise RtmatchError(f"cannot read {path}: permission denied; check its owner") from None
    except KeyError as error:
        raise _damaged(path, f"it lacks {error}") from None
    except _UNREADABLE as error:
        raise _damaged(path, str(error)) from None
    raise RtmatchError(
        f"{path} is a model file of version {header['version']}, newer than the version {VERSION} "
        "that this rtmatch reads; upgrade rtmatch"
    )


def _damaged(path: PathLike, cause: str) -> RtmatchError:
    return RtmatchError(
        f"{path} is damaged or not a model file ({cause[:300]}); make it again with `rtmatch fit`"
    )


def _header(model: Narx) -> dict[str, Any]:
    basis, curves = model.basis, model.output_map
    return {
        "format": FORMAT,
        "version": VERSION,
        "names": asdict(basis.names),
        "terms": [to_text(term) for term in basis.terms],
        "h": [to_text(formula) for formula in basis.h],
        "h_inverse": [to_text(formula) for formula in basis.h_inverse],
        "feedthrough": basis.feedthrough,
        "noise_model": model.noise_model is not None,
        "output_map": curves and [to_text(formula) for formula in curves.forward],
        "output_map_inverse": curves and [to_text(formula) for formula in curves.inverse],
        "angles": list(model.angles),
        "sample_time": model.sample_time,
        "findings": model.findings,
    }


def _read_header(archive: zipfile.ZipFile) -> dict[str, Any]:
    header = json.loads(_read_array(archive, "header", "u1").tobytes())
    if not isinstance(header, dict) or header.get("format") != FORMAT:
        raise ValueError("its header names another format")
    if type(header["version"]) is not int or header["version"] < 1:
        raise ValueError("its version is not a positive whole number")
    return header


def _read_array(archive: zipfile.ZipFile, name: str, kind: str) -> np.ndarray:
    """Read one entry, after checking the type and size that it claims."""
    if f"{name}.npy" not in archive.namelist():
        raise KeyError(name)
    entry = archive.getinfo(f"{name}.npy")
    if entry.file_size > MAX_MODEL_BYTES:
        raise ValueError(f"{name} is larger than the limit of {MAX_MODEL_BYTES} bytes")
    if entry.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise ValueError(f"{name} is compressed in an unknown way")
    with archive.open(entry) as stream:
        data = io.BytesIO(stream.read(MAX_MODEL_BYTES))  # to its end, which checks the checksum
    if np.lib.format.read_magic(data) != (1, 0):
        raise ValueError(f"{name} has an unknown layout")
    shape, is_fortran, dtype = np.lib.format.read_array_header_1_0(data)
    if dtype.str[1:] != kind:
        raise ValueError(f"{name} holds {dtype} values")
    return np.frombuffer(data.read(), dtype).reshape(shape, order="F" if is_fortran else "C")


def _read_floats(archive: zipfile.ZipFile, name: str, *shape: int | None) -> Array:
    values = np.array(_read_array(archive, name, "f8"), dtype=np.float64, order="C")
    if values.ndim != len(shape) or any(
        wanted not in (None, found) for wanted, found in zip(shape, values.shape, strict=True)
    ):
        raise ValueError(f"{name} has shape {values.shape}, which does not suit the header")
    if not np.isfinite(values).all():
        raise ValueError(f"{name} is not finite")
    return values


def _read_range(archive: zipfile.ZipFile, name: str, channels: int) -> Range:
    covered = Range(*_read_floats(archive, name, len(fields(Range)), channels))
    if (covered.low > covered.high).any() or (covered.std < 0).any():
        raise ValueError(f"{name} is not a range")
    return covered


def _read_basis(header: dict[str, Any]) -> Basis:
    if not isinstance(header["names"], dict):
        raise ValueError("its names are not a table")
    groups = [_texts(header["names"], field.name) for field in fields(Names)]
    terms, h, h_inverse = (_texts(header, key) for key in ("terms", "h", "h_inverse"))
    if not isinstance(header["feedthrough"], bool):
        raise ValueError("feedthrough is neither true nor false")
    # Formulas are stored over u1.., y1.., p1.., so no column name may shadow those while parsing.
    nu, ny, n_p = map(len, groups)
    basis = Basis.parse(nu, ny, n_p, terms, h or None, h_inverse or None, header["feedthrough"])
    return replace(basis, names=Names(*groups))


def _texts(section: dict[str, Any], key: str) -> tuple[str, ...]:
    texts = section[key]
    if not isinstance(texts, list) or not all(isinstance(text, str) for text in texts):
        raise ValueError(f"{key} is not a list of texts")
    return tuple(texts)


def _read_model(archive: zipfile.ZipFile, header: dict[str, Any]) -> Narx:
    basis = _read_basis(header)
    coefficients = _read_floats(archive, "coefficients", basis.ny, None, basis.width)
    lag = coefficients.shape[1] - 1
    if not 0 <= lag <= MAX_LAG:
        raise ValueError(f"its lag of {lag} is outside 0 to {MAX_LAG}")
    if coefficients[:, ~basis.allowed(lag)].any():
        raise ValueError("its laws read samples that are not known yet")
    noise = _read_floats(archive, "noise", basis.ny)
    if (noise < 0).any():
        raise ValueError("its noise is negative")
    sample_time = header["sample_time"]
    is_seconds = type(sample_time) in (int, float) and 0 < sample_time < math.inf
    if sample_time is not None and not is_seconds:
        raise ValueError("its sample time is not a positive number")
    if not isinstance(header["findings"], dict):
        raise ValueError("its findings are not a table")
    return Narx(
        basis,
        coefficients,
        noise,
        _read_range(archive, "u_range", basis.nu),
        _read_range(archive, "y_range", basis.ny),
        _read_range(archive, "p_range", basis.n_p),
        None if sample_time is None else float(sample_time),
        _read_floats(archive, "singular_values", None),
        header["findings"],
        *(_read_additions(archive, header, basis) if header["version"] > 1 else (None, None, ())),
    )


def _read_additions(
    archive: zipfile.ZipFile, header: dict[str, Any], basis: Basis
) -> tuple[NoiseModel | None, OutputMap | None, tuple[float, ...]]:
    """What version 2 adds."""
    noise = curves = None
    if header["noise_model"]:
        deviations = _read_floats(archive, "noise_model", len(fields(NoiseModel)), basis.ny)
        if (deviations < 0).any():
            raise ValueError("its noise is negative")
        noise = NoiseModel(*deviations)
    if header["output_map"] is not None:
        texts = (_texts(header, key) for key in ("output_map", "output_map_inverse"))
        forward, inverse = parse_output_curves(Names.numbered(basis.nu, basis.ny), *texts)
        curves = OutputMap(forward, inverse, _read_range(archive, "z_range", basis.ny))
    turns = header["angles"]
    if not isinstance(turns, list) or len(turns) not in (0, basis.ny):
        raise ValueError("its angles are not one an output")
    if not all(type(turn) in (int, float) and 0 <= turn < math.inf for turn in turns):
        raise ValueError("an angle's full turn is not a number of 0 or more")
    return noise, curves, tuple(map(float, turns))
