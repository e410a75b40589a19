"""The compiled step, and the way in from Python."""

from collections.abc import Callable
from functools import cache
from typing import Any

from numba import types
from numba.extending import intrinsic

from rtmatch.kernels import codes
from rtmatch.kernels.runtime.block import BlockType
from rtmatch.kernels.runtime.foreign import call_step
from rtmatch.kernels.runtime.jit import kernel
from rtmatch.kernels.runtime.objects import (
    is_none,
    python_object,
    read_rows,
    without_dispatcher,
    word_of,
)
from rtmatch.kernels.runtime.variants import Variants
from rtmatch.kernels.solver.step import step
from rtmatch.kernels.solver.workspace import STRUCTURE, Workspace

_ANY_SIZE = BlockType(Workspace)
# The same source again, with the loops over channels compiled away.
_ONE_BY_ONE = BlockType(Workspace, nu=1, ny=1)
_STEPS = Variants(step, [_ONE_BY_ONE, _ANY_SIZE])


def step_entry(workspace: Workspace) -> int:
    """The address of the C function `status = step(workspace, flags)` that fits this workspace."""
    if workspace.specialised:
        return _STEPS.specialised_entry(workspace, STRUCTURE)
    return _STEPS.entry(workspace)


@cache
def python_step() -> Callable[[object, object, object, object, object], bool]:
    """`_step_with`, without its dispatcher."""
    return without_dispatcher(_step_with, (python_object,) * 5)


@intrinsic
def _workspace_at(typing_context: Any, address: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.inttoptr(arguments[0], context.get_value_type(_ANY_SIZE))

    return _ANY_SIZE(types.int64), generate


@kernel()
def _step_with(target: object, y: object, reference: object, p: object, applied: object) -> bool:
    """Step on these objects. Return False, with no step, unless all are well-shaped floats.

    `target` holds the addresses of the step and of its workspace.
    """
    entry, address = word_of(target, 0), word_of(target, 1)
    w = _workspace_at(address)
    if read_rows(y, w.measurement, 1, w.ny) != 1:
        return False
    if not read_rows(reference, w.reference, w.horizon, w.ny):
        return False
    if not (read_rows(p, w.schedule, w.horizon + 1, w.n_p) if w.n_p else is_none(p)):
        return False
    flags = 0 if is_none(applied) else codes.APPLIED
    if flags and read_rows(applied, w.applied, 1, w.nu) != 1:
        return False
    call_step(entry, address, flags)
    return True
