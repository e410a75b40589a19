"""What a user asks of a log."""

import math
from dataclasses import dataclass
from numbers import Real
from typing import Any

from rtmatch.errors import RtmatchError
from rtmatch.logs.columns import Columns, listed
from rtmatch.logs.table import Dialect
from rtmatch.logs.time.clock import SECONDS_IN


@dataclass(frozen=True)
class Request:
    """The arguments of `read_log`, checked."""

    inputs: Columns
    outputs: Columns
    scheduling: Columns = ()
    time: str | int | None = None
    time_unit: str | None = None
    sample_time: float | None = None
    resample: float | None = None
    rows: slice | None = None
    decimal: str | None = None
    encoding: str | None = None
    sheet: str | None = None

    def __post_init__(self) -> None:
        for role in ("inputs", "outputs", "scheduling"):  # an iterator serves only once
            object.__setattr__(self, role, listed(getattr(self, role)))
        if self.time_unit not in (None, *SECONDS_IN):
            raise RtmatchError(
                f"time_unit is {self.time_unit!r}; choose from {', '.join(SECONDS_IN)}"
            )
        check_sample_time(self.sample_time)
        check_sample_time(self.resample, "the step to resample at")
        rows = self.rows
        if rows is not None and not (isinstance(rows, slice) and rows.step in (None, 1)):
            raise RtmatchError(
                f"rows is {rows!r}; pass a slice without a step, such as slice(0, 5000)"
            )
        if self.decimal not in (None, ".", ","):
            raise RtmatchError(f"decimal is {self.decimal!r}; pass '.' or ','")

    @property
    def wanted(self) -> list[list[str | int]]:
        """The inputs, the outputs and the scheduling signals."""
        return [listed(self.inputs), listed(self.outputs), listed(self.scheduling)]

    @property
    def signals(self) -> list[str | int]:
        return [one for role in self.wanted for one in role]

    @property
    def dialect(self) -> Dialect:
        return Dialect(self.decimal, self.encoding, self.sheet)

    @property
    def ignores_time(self) -> bool:
        return str(self.time).lower() == "none" and self.time is not None


def check_sample_time(seconds: Any, name: str = "the sample time") -> None:
    if seconds is not None and not (isinstance(seconds, Real) and 0 < float(seconds) < math.inf):
        raise RtmatchError(f"{name} is {seconds!r}; give seconds, above 0")
