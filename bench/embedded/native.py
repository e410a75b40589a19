"""Exported C, loaded into this process behind the calls of a Controller."""

import ctypes
import subprocess
import tempfile
from pathlib import Path

import numpy as np

from rtmatch.export.host import compiler
from rtmatch.export.sources import write_sources
from rtmatch.export.target import Target
from rtmatch.runs.status import BY_CODE

WARNINGS = ["-Wall", "-Wextra", "-Werror", "-pedantic", "-Wdouble-promotion", "-Wshadow"]


class NativeController:
    def __init__(self, controller, folder: Path, float32: bool = False) -> None:
        folder = Path(tempfile.mkdtemp(dir=folder))  # a library is loaded once for each path
        sources = write_sources(Target(controller, float32), "controller")
        (folder / "controller.h").write_text(sources.header)
        (folder / "controller.c").write_text(sources.source)
        self.model, self.real = controller.model, np.float32 if float32 else np.float64
        library = folder / "controller.so"
        flags = ["-std=c99", *WARNINGS, "-shared", "-fPIC", "-o", library]
        subprocess.run([*compiler(), *flags, folder / "controller.c", "-lm"], check=True)
        self.library = ctypes.CDLL(str(library))
        # Not cleared, as a caller's memory need not be.
        self.state = np.full(sources.state_bytes, 0xFF, np.uint8)
        self.call("init")

    def call(self, name: str, *arguments) -> int:
        """Ints and None go as they are, and the rest as arrays of reals."""
        kept = [
            value
            if value is None or isinstance(value, int)
            else np.asarray(value, self.real, order="C")
            for value in arguments
        ]
        passed = [getattr(value, "ctypes", value) for value in (self.state, *kept)]
        return getattr(self.library, f"controller_{name}")(*passed)

    def step(self, y, reference, p=None, applied=None):
        model = self.model
        if applied is not None:
            self.call("set_applied", np.ravel(applied))
        if not np.ndim(reference):
            reference = np.full(model.ny, reference)
        reference = np.reshape(reference, (-1, model.ny))
        p = None if p is None else np.reshape(p, (-1, model.n_p))
        previews = reference, len(reference), p, 0 if p is None else len(p)
        u = np.zeros(model.nu, self.real)
        self.status = BY_CODE[self.call("step_preview", np.ravel(y), *previews, u)]
        return u.astype(np.float64)

    def reset(self, u_past=None, y_past=None, p_past=None) -> int:
        return self.call("reset", u_past, y_past, p_past, 0 if u_past is None else len(u_past))
