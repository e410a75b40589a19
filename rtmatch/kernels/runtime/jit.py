"""The one way that kernels are compiled and cached."""

import hashlib
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import numba

# Never "nnan" or "ninf": they would compile the guards against non-finite values away.
SAFE_FAST_MATH = {"contract", "nsz"}


def source_hash(folder: Path) -> str:
    """Digest every kernel source. Numba alone misses an edit to a callee in another file."""
    digest = hashlib.sha256()
    for path in sorted(folder.rglob("*.py")):
        digest.update(path.read_bytes())
    return digest.hexdigest()[:12]


_SOURCES = source_hash(Path(__file__).parents[1])


_ARITHMETIC: dict[str, Any] = {"error_model": "numpy", "fastmath": SAFE_FAST_MATH}


def _keyed(function: Callable[..., Any]) -> Callable[..., Any]:
    function.__qualname__ = f"{function.__name__}_{_SOURCES}"
    return function


def _compile(function: Callable[..., Any], options: dict[str, Any]) -> Any:
    return numba.njit(**(_ARITHMETIC | {"no_cfunc_wrapper": True} | options))(_keyed(function))


def c_function(function: Callable[..., Any], signature: Any) -> Any:
    """Compile `function` now, or load it from the cache, as a C function with an `address`."""
    try:
        return numba.cfunc(signature, cache=True, **_ARITHMETIC)(_keyed(function))
    except RuntimeError:
        return numba.cfunc(signature, **_ARITHMETIC)(function)


def kernel(**options: Any) -> Callable[[Callable[..., Any]], Any]:
    """Decorate a function that Python calls. It is cached on disk with all that it calls."""

    def decorate(function: Callable[..., Any]) -> Any:
        compiled = _compile(function, options)
        # With no writable cache folder at all, compiling at each start beats not starting.
        with suppress(RuntimeError):
            compiled.enable_caching()
        return compiled

    return decorate


def subroutine(function: Callable[..., Any]) -> Any:
    """Decorate a function that only kernels call: it gets no Python wrapper, so compiles fast."""
    return _compile(function, {"no_cpython_wrapper": True})


def inlined(function: Callable[..., Any]) -> Any:
    """Decorate a small subroutine on a hot path."""
    return _compile(function, {"no_cpython_wrapper": True, "forceinline": True})


def spliced(function: Callable[..., Any]) -> Any:
    """Decorate a large subroutine with one caller, into whose body it is copied before compiling.

    Compiled apart, it would have all that it calls optimised once more, which takes seconds.
    """
    return _compile(function, {"no_cpython_wrapper": True, "inline": "always"})
