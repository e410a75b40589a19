"""What every format is turned into: named columns that give numbers on demand."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from rtmatch.errors import RtmatchError
from rtmatch.limits import MAX_COLUMNS, MAX_FILE_BYTES
from rtmatch.logs.names import shorten
from rtmatch.logs.text.cells import AmbiguousNumberError
from rtmatch.signals import Array

SAMPLE_TIME_NAMES = ("ts", "dt", "sample_time", "sampling_time", "tinterval")
SAMPLE_RATE_NAMES = ("fs", "sample_rate", "sampling_rate", "samplerate", "sampling_frequency")


@dataclass(frozen=True)
class Dialect:
    """What a file cannot always say about itself."""

    decimal: str | None = None
    encoding: str | None = None
    sheet: str | None = None


@dataclass(frozen=True)
class Places:
    """Says where a row of data is, as the user would look it up. It outlives its table."""

    word: str = "row"
    numbers: Sequence[int] | None = None  # one a row, unless they count from 1
    unfinished: int | None = None  # the number of a last line that was cut short

    def __call__(self, row: int) -> str:
        number = row + 1 if self.numbers is None else self.numbers[row]
        return f"{self.word} {number}" + ", which is unfinished" * (number == self.unfinished)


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
        self.place = Places()
        self.aliases: dict[int, list[str]] = {}  # other names that a column goes by
        self.clocks: dict[int, int] = {}  # a signal's time column, where the format says so
        self.advice = ""  # for a user who misses a column
        self.after_breaks: list[int] = []  # rows after a message that may stand for a lost sample
        self.is_capture = False  # whether it shows the marks of a serial terminal
        self.is_simulation = False  # whether its repeated times are surely a solver's events
        self.arrival: int | None = None  # the column of a terminal's own stamps
        self.as_cells: Callable[[], Table] | None = None  # a capture, read as a plain table

    @abstractmethod
    def numbers(self, columns: Sequence[int]) -> Array:
        """Return (rows, len(columns)) values, NaN where one is missing."""

    @abstractmethod
    def texts(self, column: int) -> list[str]:
        """Return a column's cells as text."""

    @abstractmethod
    def first_text(self, column: int) -> str:
        """Return an early cell that is not missing, to tell what the column holds."""

    def early_texts(self, column: int) -> list[str]:
        """Return a column's first cells, without a pass over a text file."""
        return self.texts(column)[:1000]

    def aligned(self, column: int, other: int) -> bool:
        """Whether two columns have the same rows."""
        return True

    def typed_seconds(self, column: int) -> Array | None:
        """Return a column of dates or durations in seconds, if that needs no parsing."""
        return None

    def label(self, column: int) -> str:
        return f"column {shorten(self.names[column]) if self.names[column] else column + 1}"

    def bad_cell(self, row: int, column: int, cell: str, error: ValueError) -> RtmatchError:
        problem = "is not a number; correct it, or empty the cell to mark it as missing"
        if isinstance(error, AmbiguousNumberError):
            problem = "may be a fraction or a thousand; pass --decimal ',' or --decimal '.'"
        where = f"{self.source}, {self.place(row)}, {self.label(column)}"
        return RtmatchError(f"{where}: {shorten(cell)} {problem}")


def check_size(size: int, source: str) -> None:
    if size > MAX_FILE_BYTES:
        raise RtmatchError(
            f"{source} holds at least {size / 2**20:.0f} MiB of data, and the limit is "
            f"{MAX_FILE_BYTES / 2**20:.0f} MiB; export fewer rows or columns"
        )


def check_width(columns: int, source: str) -> None:
    if columns > MAX_COLUMNS:
        raise RtmatchError(
            f"{source} has {columns} columns, and the limit is {MAX_COLUMNS}; "
            "a log has one row a sample and one column a signal"
        )
