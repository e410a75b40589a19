"""The one way that kernels are compiled and cached."""

import gc
from collections.abc import Callable
from typing import Any

import numba
from numba.core.ccallback import CFunc
from numba.core.sigutils import normalize_signature
from numba.core.types import unliteral

from rtmatch.errors import RtmatchError
from rtmatch.kernels.runtime.cache import KernelCache
from rtmatch.kernels.runtime.deferred import Deferring

if numba.config.DISABLE_JIT:
    raise RtmatchError(
        "NUMBA_DISABLE_JIT is set, but rtmatch's kernels work on raw memory and run only when "
        "compiled; unset NUMBA_DISABLE_JIT, or set it to 0"
    )

# Never "nnan" or "ninf": they would compile the guards against non-finite values away.
SAFE_FAST_MATH = {"contract", "nsz"}

_ARITHMETIC: dict[str, Any] = {"error_model": "numpy", "fastmath": SAFE_FAST_MATH}
_INTERNAL: dict[str, Any] = {"no_cpython_wrapper": True, "pipeline_class": Deferring}


def _compile(function: Callable[..., Any], options: dict[str, Any]) -> Any:
    compiled = numba.njit(**(_ARITHMETIC | {"no_cfunc_wrapper": True} | options))(function)
    # Numba would compile the function again for each constant that a caller passes.
    resolve = compiled.get_call_template
    compiled.get_call_template = lambda given, named: resolve(
        tuple(map(unliteral, given)), {name: unliteral(kind) for name, kind in named.items()}
    )
    return compiled


def c_function(function: Callable[..., Any], signature: Any) -> Any:
    """Compile `function` now, or load it from the cache, as a C function with an `address`."""
    compiled = CFunc(function, normalize_signature(signature), {}, dict(_ARITHMETIC))
    compiled._cache = KernelCache(function)
    collecting = gc.isenabled()
    gc.disable()  # the compiler keeps what it makes, so the collector would search it in vain
    try:
        compiled.compile()
    finally:
        if collecting:
            gc.enable()
    return compiled


def kernel(**options: Any) -> Callable[[Callable[..., Any]], Any]:
    """Decorate a function that Python calls. It is cached on disk with all that it calls."""

    def decorate(function: Callable[..., Any]) -> Any:
        compiled = _compile(function, options)
        compiled._cache = KernelCache(function)
        return compiled

    return decorate


def subroutine(function: Callable[..., Any]) -> Any:
    """Decorate a function that only kernels call: it gets no Python wrapper, so compiles fast."""
    return _compile(function, _INTERNAL)


def inlined(function: Callable[..., Any]) -> Any:
    """Decorate a small subroutine on a hot path."""
    return _compile(function, _INTERNAL | {"forceinline": True})
