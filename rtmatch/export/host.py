"""Build an export's self-test with this machine's C compiler, and run it."""

import os
import re
import shlex
import shutil
import subprocess
import tempfile
from dataclasses import dataclass
from pathlib import Path

_PATIENCE = 300  # seconds
_REPORT = re.compile(r"(\w+): deviation (\S+) of the range, (\d+) of (\d+) steps differ")


class NotChecked(Exception):
    """Raised with the reason."""


@dataclass(frozen=True)
class Agreement:
    """How far the C is from Python on the rehearsal."""

    passed: bool
    deviation: float  # the largest in any input, as a share of its range
    differing: int  # steps with another status, or an input beyond the tolerance
    samples: int


def compiler() -> list[str] | None:
    """The command in CC, or else one of the usual ones."""
    if given := shlex.split(os.environ.get("CC", ""), posix=os.name == "posix"):
        return given
    return next(([path] for path in map(shutil.which, ("cc", "gcc", "clang")) if path), None)


def run_selftest(name: str, files: dict[str, str]) -> Agreement:
    command = compiler()
    if command is None:
        raise NotChecked("no C compiler was found; name one in CC")
    with tempfile.TemporaryDirectory() as folder:
        for file, text in files.items():
            Path(folder, file).write_text(text, "ascii")
        program = str(Path(folder, "selftest.exe"))
        sources = [file for file in files if file.endswith(".c")]
        flags = ["-std=c99", f"-D{name.upper()}_SELFTEST_MAIN", "-o", program]
        built = _run([*command, *flags, *sources, "-lm"], folder)
        if built.returncode:
            errors = [line for line in built.stderr.splitlines() if "error" in line]
            raise NotChecked(f"{command[0]} failed: {(errors or ['it gave no reason'])[0]}")
        ran = _run([program], folder)
    if not (report := _REPORT.match(ran.stdout)):
        raise NotChecked(f"the self-test ended with code {ran.returncode} and no result")
    return Agreement(report[1] == "passed", float(report[2]), int(report[3]), int(report[4]))


def _run(command: list[str], folder: str) -> subprocess.CompletedProcess[str]:
    try:
        return subprocess.run(
            command, cwd=folder, capture_output=True, text=True, errors="replace", timeout=_PATIENCE
        )
    except (OSError, subprocess.TimeoutExpired) as error:
        reason = getattr(error, "strerror", None) or "it took too long"
        raise NotChecked(
            f"{Path(command[0]).name} did not run ({reason}); CC must build for this machine"
        ) from None
