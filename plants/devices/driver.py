"""What every protocol offers: to find, read and write points."""

import logging
from abc import ABC, abstractmethod
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from importlib import import_module
from typing import Any, NamedTuple

from plants.devices.points import Point, RawType
from plants.devices.table import Table
from rtmatch.errors import RtmatchError

REPLY_SECONDS = 1.0


class Lost(RtmatchError):
    """The device did not answer, or the connection broke."""


@dataclass(frozen=True)
class Failure:
    """The device answered for a point, but not with a value or an acknowledgement."""

    reason: str
    is_refusal: bool = True  # else the request was in order, and the sensor's value is bad


class Location(NamedTuple):
    """The fields of a Point that follow from its address."""

    place: Any
    cells: frozenset[Hashable]
    type: RawType


class Driver(ABC):
    """Making one reads its keys from the rig file. Only `write` changes anything on the device."""

    identity: Hashable  # the same for two rig files of one device
    advice = "check its power and cable, and the rig file"  # when it cannot be reached

    def __init__(self, settings: Table) -> None:
        self.timeout = settings.seconds("timeout", "reply_timeout") or REPLY_SECONDS

    @abstractmethod
    def locate(self, address: str, given: RawType | None, table: Table, written: bool) -> Location:
        """Check an address, without touching the device."""

    @abstractmethod
    def open(self) -> None:
        """Connect, or raise Lost."""

    def reopen(self) -> None:
        """Connect again after Lost, such that no late reply is taken for a new one."""
        self.close()
        self.open()

    def inspect(self, read: Sequence[Point], written: Sequence[Point]) -> None:  # noqa: B027
        """Ask a device that describes its points for their types, and refuse the unfit."""

    @abstractmethod
    def read(self, points: Sequence[Point]) -> list[float | Failure]:
        """Return raw values, or raise Lost."""

    @abstractmethod
    def write(self, values: Sequence[tuple[Point, float]]) -> list[Failure | None]:
        """Write raw values, or raise Lost."""

    @abstractmethod
    def close(self) -> None:
        """Disconnect, in whatever state."""


def library(module: str, extra: str) -> Any:
    """Import a protocol's library. Its own log is silenced: it repeats itself, and shows frames."""
    package = module.partition(".")[0]
    logging.getLogger(package).setLevel(logging.CRITICAL + 1)
    try:
        return import_module(module)
    except ImportError as error:
        raise RtmatchError(
            f"this device needs {package} ({error}); in rtmatch's folder, run "
            f'pip install ".[{extra}]"'
        ) from None


def describe(error: BaseException) -> str:
    """Return a library's error as a clause."""
    if isinstance(error, TimeoutError):
        return "no reply in time"
    text = getattr(error, "strerror", None) or str(error) or type(error).__name__
    return " ".join(text.split()).rstrip(".")
