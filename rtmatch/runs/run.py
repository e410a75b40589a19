"""What happened in a closed loop."""

import re
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from rtmatch.runs.status import BY_CODE, Status
from rtmatch.signals import Array
from rtmatch.terms.basis import Names


class Change(NamedTuple):
    """What an operator changed, in force from the row at `time`."""

    time: float
    name: str  # "reference", "forecast", "mode", "manual", or a setting of the controller
    value: str  # one word a channel, or a description

    @staticmethod
    def text_of(value: Any) -> str:
        """Return a value as words that stay in one cell of one line of a CSV file."""
        words = [value] if isinstance(value, str) else map(repr, np.ravel(value).tolist())
        return re.sub(r"[^\w.:@=+/~-]+", " ", " ".join(words)).strip()[:2000]


@dataclass(frozen=True, eq=False, kw_only=True)
class Run:
    """One row a sample. `reference` is the one for the `y` in the same row."""

    time: Array
    reference: Array
    y: Array
    u: Array  # as the plant applied it
    p: Array
    status: NDArray[np.int64]  # codes; `statuses` names them
    step_us: Array
    round_trip_us: Array  # NaN in-process
    u_min: Array  # at the start; see `limits`
    u_max: Array
    sample_time: float | None
    names: Names
    advice: Array | None = None  # what a loop in advisory mode would have sent
    changes: tuple[Change, ...] = ()

    def limits(self) -> tuple[Array, Array]:
        """Return the lower and the upper input limits in force at each row."""
        rows = {name: np.tile(getattr(self, name), (len(self.u), 1)) for name in ("u_min", "u_max")}
        for change in self.changes:
            if change.name in rows:
                rows[change.name][self.time >= change.time] = np.array(change.value.split(), float)
        return rows["u_min"], rows["u_max"]

    @property
    def statuses(self) -> list[Status]:
        return [BY_CODE[code] for code in self.status]

    @property
    def rmse(self) -> float:
        """Root mean square of y - reference, over all outputs and all measured samples."""
        errors = (self.y - self.reference)[np.isfinite(self.y) & np.isfinite(self.reference)]
        return float(np.sqrt(np.mean(errors**2))) if errors.size else float("nan")
