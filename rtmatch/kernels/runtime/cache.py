"""Compiled code on disk: one sealed file for each function, signature and kind of machine.

Numba's own cache numbers a function's variants in an index that it writes before their code, so
after a failed write one variant's entry can lead to another's code. It also misses an edit to a
callee in another file, and stops at a damaged file. Here a file starts with a digest of its code
and of all that the code was made from. A file that does not match its digest is compiled anew.
"""

import hashlib
import inspect
import pickle
import sys
import warnings
from collections.abc import Callable
from functools import cached_property
from pathlib import Path
from typing import Any

import llvmlite
import numba
from numba.core.caching import CompileResultCacheImpl, NullCache
from numba.core.serialize import dumps
from numba.core.sigutils import normalize_signature

from rtmatch.errors import RtmatchError, RtmatchWarning
from rtmatch.files import replacing


def _digest(*parts: bytes) -> bytes:
    return hashlib.sha256(b"".join(hashlib.sha256(part).digest() for part in parts)).digest()


SOURCES = _digest(*map(Path.read_bytes, sorted(Path(__file__).parents[1].rglob("*.py"))))
_TOOLS = f"{sys.version} {numba.__version__} {llvmlite.__version__}"


class KernelCache(NullCache):
    """Takes the place of Numba's cache of one function. No fault of the disk stops a start."""

    def __init__(self, function: Callable[..., Any]) -> None:
        if function.__closure__:
            raise TypeError(
                f"{function.__qualname__} is a closure, whose variables the cache cannot see; "
                "specialise it by the constants of a BlockType"
            )
        self._function = function
        self._sources = _digest(SOURCES, Path(inspect.getfile(function)).read_bytes())

    @cached_property
    def _format(self) -> Any:
        """Numba's choice of folder and its form of the code; None if no folder is writable."""
        try:
            return CompileResultCacheImpl(self._function)
        except RuntimeError:
            return None

    @property
    def cache_path(self) -> str | None:
        return self._format and self._format.locator.get_cache_path()

    def load_overload(self, signature: Any, context: Any) -> Any:
        context.refresh()
        if self._format is None:
            return None
        path, key = self._place(signature, context.codegen())
        try:
            content = path.read_bytes()
        except OSError:
            return None
        seal, code = content[: len(key)], content[len(key) :]
        if seal != _digest(key, code):
            return None
        return self._format.rebuild(context, pickle.loads(code))

    def save_overload(self, signature: Any, compiled: Any) -> None:
        if self._format is None:
            _warn_unsaved("no cache folder can be written")
        elif self._format.check_cachable(compiled):
            path, key = self._place(signature, compiled.codegen)
            code = dumps(self._format.reduce(compiled))
            try:
                with replacing(path) as stream:
                    stream.write(_digest(key, code) + code)
            except RtmatchError as error:
                cause = getattr(error.__context__, "strerror", None) or "the write failed"
                _warn_unsaved(f"{path.parent}: {cause}")

    def _place(self, signature: Any, codegen: Any) -> tuple[Path, bytes]:
        """Return the file and its key. Newer sources keep the name, so no old files pile up."""
        function = f"{self._function.__module__}.{self._function.__qualname__}"
        variant = repr((function, normalize_signature(signature), codegen.magic_tuple(), _TOOLS))
        name = f"{self._function.__name__}-{_digest(variant.encode()).hex()[:16]}.nbc"
        return Path(str(self.cache_path), name), _digest(variant.encode(), self._sources)


def _warn_unsaved(cause: str) -> None:
    warnings.warn(
        f"compiled code was not saved ({cause}), so the next start will compile it again; "
        "set NUMBA_CACHE_DIR to a writable folder with free space",
        RtmatchWarning,
        stacklevel=1,  # one place, so that the warning shows once for all kernels
    )
