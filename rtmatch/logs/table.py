"""What every format is turned into: named columns that give numbers on demand."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass

from rtmatch.errors import RtmatchError
from rtmatch.limits import MAX_COLUMNS
from rtmatch.logs.names import shorten
from rtmatch.logs.text.cells import AmbiguousNumberError
from rtmatch.signals import Array

SAMPLE_TIME_NAMES = ("ts", "dt", "sample_time", "sampling_time")


@dataclass(frozen=True)
class Dialect:
    """What a file cannot always say about itself."""

    decimal: str | None = None
    encoding: str | None = None
    sheet: str | None = None


class Table(ABC):
    """Columns are converted only when asked for, so the unused ones may hold anything."""

    def __init__(self, source: str, names: list[str]) -> None:
        check_width(len(names), source)
        self.source = source
        self.names = names  # empty where a column has none
        self.groups: dict[str, list[int]] = {}  # the columns of each named matrix
        self.facts: dict[str, str] = {}  # the heading of a log that rtmatch wrote
        self.sample_time: float | None = None  # where the file states it
        self.empty_rows: list[str] = []  # places of skipped rows that lie between samples
        self.notices: list[str] = []

    @abstractmethod
    def numbers(self, columns: Sequence[int]) -> Array:
        """Return (rows, len(columns)) values, NaN where one is missing."""

    @abstractmethod
    def texts(self, column: int) -> list[str]:
        """Return a column's cells as text."""

    @abstractmethod
    def first_text(self, column: int) -> str:
        """Return an early cell that is not missing, to tell what the column holds."""

    def aligned(self, column: int, other: int) -> bool:
        """Whether two columns have the same rows."""
        return True

    def place(self, row: int) -> str:
        """Say where a row of data is, as the user would look it up."""
        return f"row {row + 1}"

    def label(self, column: int) -> str:
        return f"column {shorten(self.names[column]) if self.names[column] else column + 1}"

    def bad_cell(self, row: int, column: int, cell: str, error: ValueError) -> RtmatchError:
        problem = "is not a number; correct it, or empty the cell to mark it as missing"
        if isinstance(error, AmbiguousNumberError):
            problem = "may be a fraction or a thousand; pass --decimal ',' or --decimal '.'"
        where = f"{self.source}, {self.place(row)}, {self.label(column)}"
        return RtmatchError(f"{where}: {shorten(cell)} {problem}")


def check_width(columns: int, source: str) -> None:
    if columns > MAX_COLUMNS:
        raise RtmatchError(
            f"{source} has {columns} columns, and the limit is {MAX_COLUMNS}; "
            "a log has one row a sample and one column a signal"
        )
