"""One C function, compiled once for each set of a block's constants."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any

from numba import types
from numba.core.itanium_mangler import mangle_type

from rtmatch.errors import RtmatchError
from rtmatch.kernels.runtime.block import Block, BlockType
from rtmatch.kernels.runtime.jit import c_function


class Variants:
    """`status = function(block, flags)`, for each of `kinds`: the most special one first."""

    def __init__(self, function: Callable[..., Any], kinds: Sequence[BlockType]) -> None:
        self._function, self._kinds = function, kinds
        self._compiled: dict[BlockType, Any] = {}

    def entry(self, block: Block) -> int:
        """Return the address of the first variant whose constants are those of `block`."""
        return self._address(next(kind for kind in self._kinds if _fits(kind, block)))

    def specialised_entry(self, block: Block, fields: Iterable[str]) -> int:
        """Return the address of a variant in which these fields of `block` are constants."""
        return self._address(BlockType.fixing(block, fields))

    def _address(self, kind: BlockType) -> int:
        if kind not in self._compiled:
            compiled = c_function(self._function, types.int64(kind, types.int64))
            # Two threads may both get here, and the code of the first must stay alive.
            self._compiled.setdefault(kind, compiled)
        compiled = self._compiled[kind]
        # A symbol spells out the types that its code was made for, whatever the cache says.
        if mangle_type(kind) not in compiled.native_name:
            raise RtmatchError(
                f"the compiled {self._function.__name__} was made for another problem than "
                f"{kind}; delete the .nbc files in {compiled._cache.cache_path}, and start again"
            )
        return int(compiled.address)


def _fits(kind: BlockType, block: Block) -> bool:
    constants = kind.constants.items()
    return type(block) is kind.block and all(getattr(block, name) == n for name, n in constants)
