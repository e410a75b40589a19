"""What happened in a closed loop."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from rtmatch.runs.status import BY_CODE, Status
from rtmatch.signals import Array
from rtmatch.terms.basis import Names


@dataclass(frozen=True, eq=False, kw_only=True)
class Run:
    """One row a sample. `reference` is the wish for the `y` in the same row."""

    time: Array
    reference: Array
    y: Array
    u: Array  # as the plant applied it
    p: Array
    status: NDArray[np.int64]  # codes; `statuses` names them
    step_us: Array
    round_trip_us: Array  # NaN in-process
    u_min: Array
    u_max: Array
    sample_time: float | None
    names: Names

    @property
    def statuses(self) -> list[Status]:
        return [BY_CODE[code] for code in self.status]

    @property
    def rmse(self) -> float:
        """Root mean square of y - reference, over all outputs and all measured samples."""
        errors = (self.y - self.reference)[np.isfinite(self.y) & np.isfinite(self.reference)]
        return float(np.sqrt(np.mean(errors**2))) if errors.size else float("nan")
