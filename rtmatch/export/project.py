"""Write a controller's files, and check them against Python."""

import copy
import os
import re
import warnings
from dataclasses import dataclass
from pathlib import Path

from rtmatch.control.controller import Controller
from rtmatch.errors import RtmatchError, RtmatchWarning
from rtmatch.export.host import Agreement, NotChecked, run_selftest
from rtmatch.export.rehearsal import Rehearsal, rehearse
from rtmatch.export.sources import MARK, render, write_sources
from rtmatch.export.target import Target
from rtmatch.export.translator.unit import table_definition
from rtmatch.export.translator.values import Arithmetic
from rtmatch.files import replacing

_NAME = re.compile(r"[A-Za-z](_?[A-Za-z0-9]){0,39}")
# NAME.h would hide one of these headers, or be a device on Windows.
_TAKEN = """
    arduino assert complex ctype errno features fenv float inttypes limits locale math setjmp
    signal stdarg stdbool stddef stdint stdio stdlib string strings time aux con nul prn
    """.split()  # noqa: SIM905
_EDGE_SHARE = 0.05  # of the steps, which may differ in single precision


@dataclass(frozen=True)
class Export:
    files: tuple[Path, ...]
    state_bytes: int
    agreement: Agreement | None  # None if the self-test could not be run here


def export_c(
    controller: Controller,
    folder: str | os.PathLike[str],
    name: str = "controller",
    float32: bool = False,
    *,
    arduino: bool = False,
) -> Export:
    """Write `controller` as C99, with a self-test, and run that if a C compiler is present.

    With `arduino`, `folder` becomes a library for Arduino and PlatformIO.
    """
    _check_arguments(controller, folder, name)
    target = Target(controller, bool(float32))
    sources, rehearsal = write_sources(target, name), rehearse(copy.copy(target.controller))
    code = {
        f"{name}.h": sources.header,
        f"{name}.c": sources.source,
        f"{name}_selftest.c": _selftest(target, name, rehearsal),
    }
    texts = _library(target, name, code, rehearsal) if arduino else code
    files = {Path(folder, file): text for file, text in texts.items()}
    _write(files)
    if controller.port.workspace.budget_ns:
        _warn("the C has no clock, so ignores time_budget; bound its work with max_iterations")
    return Export(tuple(files), sources.state_bytes, _checked(target, name, code))


def _check_arguments(controller: object, folder: object, name: object) -> None:
    if not isinstance(controller, Controller):
        raise RtmatchError(f"controller is a {type(controller).__name__}; pass a Controller")
    if not isinstance(folder, str | os.PathLike):
        raise RtmatchError(f"folder is {folder!r}; pass the path of a folder")
    if not isinstance(name, str) or not _NAME.fullmatch(name):
        raise RtmatchError(
            f"name is {name!r}; pass a C identifier such as motor_speed: a letter, then up to 39 "
            "letters or digits, with single underscores between them"
        )
    if name.lower() in _TAKEN:
        raise RtmatchError(f"{name}.h is a name that the system uses; choose another")


def _selftest(target: Target, name: str, rehearsal: Rehearsal) -> str:
    arithmetic = Arithmetic(target.single)
    return render(
        "selftest.c",
        name,
        target,
        rehearsal=rehearsal,
        may_differ=int(_EDGE_SHARE * len(rehearsal.u)) if target.single else 0,
        number=lambda number: arithmetic.constant(number).code,
        table=lambda table, values: table_definition(table, values, arithmetic, f"{name}_real"),
    )


def _library(
    target: Target, name: str, code: dict[str, str], rehearsal: Rehearsal
) -> dict[str, str]:
    texts = {f"src/{file}": text for file, text in code.items()}
    for file in ("library.properties", "library.json"):
        texts[file] = render(file, name, target)
    for sketch in ("Control", "SelfTest"):
        text = render(f"{sketch}.ino", name, target, samples=len(rehearsal.u))
        texts[f"examples/{sketch}/{sketch}.ino"] = text
    return texts


def _write(files: dict[Path, str]) -> None:
    try:
        for path in filter(Path.exists, files):
            with path.open("rb") as stream:
                if MARK.encode() not in stream.readline(200):
                    raise RtmatchError(
                        f"{path} is not from an export and would be lost; choose another name or "
                        "folder"
                    )
        for path in files:
            path.parent.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise RtmatchError(
            f"cannot write {error.filename}: {error.strerror}; choose another folder"
        ) from None
    for path, text in files.items():
        with replacing(path) as draft:
            draft.write(text.encode("ascii"))


def _checked(target: Target, name: str, code: dict[str, str]) -> Agreement | None:
    try:
        agreement = run_selftest(name, code)
    except NotChecked as reason:
        _warn(f"the C was not compared with Python: {reason}. Run {name}_selftest on the target")
        return None
    if not agreement.passed:
        gap = (
            f"{agreement.differing} of {agreement.samples} steps differ from Python's, by up to "
            f"{agreement.deviation:.2g} of an input's range"
        )
        _warn(
            f"single precision is not enough for this model: {gap}. Export in double precision, "
            "or subtract large offsets from the signals, or sample more slowly"
            if target.single
            else f"this controller amplifies rounding: {gap}. Try it with care, or in track mode "
            "with a larger move weight"
        )
    return agreement


def _warn(message: str) -> None:
    warnings.warn(message, RtmatchWarning, stacklevel=4)
