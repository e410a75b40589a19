"""A controller's step as compiled callers reach it."""

import ctypes

from rtmatch.kernels.solver.entry import step_entry
from rtmatch.kernels.solver.workspace import Workspace

_STEP = ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_int64, ctypes.c_int64)


class Port:
    """Fill the arrays, call the C function `status = entry(address, flags)`, and read `command`."""

    def __init__(self, workspace: Workspace) -> None:
        self.workspace = workspace
        self.measurement = workspace.measurement[0]  # (ny,)
        self.applied = workspace.applied[0]  # (nu,); read only with the flag APPLIED
        self.reference = workspace.reference  # (horizon, ny)
        self.schedule = workspace.schedule  # (horizon + 1, n_p)
        self.command = workspace.command  # (nu,)
        self.rejected = workspace.rejected  # (ny,); 1 where the step did not use the reading
        self.entry = step_entry(workspace)
        self.address = workspace.address
        self._step = _STEP(self.entry)

    def step(self, flags: int = 0) -> int:
        return int(self._step(self.address, flags))
