"""Modbus addresses, and values as 16-bit words in each of the four orders."""

import re
import struct
from collections.abc import Sequence
from typing import NamedTuple

from plants.devices.points import BOOL, RawType
from plants.devices.table import Table, plain
from rtmatch.logs.names import shorten

_AREA_SPELLINGS = {
    "holding": "holding holdingregister holdingregisters hr",
    "input": "input inputregister inputregisters ir",
    "coil": "coil coils co",
    "discrete": "discrete discreteinput discreteinputs di",
}
_AREAS = {word: area for area, words in _AREA_SPELLINGS.items() for word in words.split()}
_MODICON_AREAS = {"0": "coil", "1": "discrete", "3": "input", "4": "holding"}
_ADDRESS = re.compile(r"([a-z_ -]+?) *[:/ ]? *(0x[0-9a-f]{1,8}|[0-9]{1,9})")
_LAST_REGISTER = 65535


class Order(NamedTuple):
    """How a device departs from Modbus's own order, which is most significant first."""

    swap_bytes: bool = False
    swap_words: bool = False


_LETTERS = {
    "ABCD": Order(False, False),
    "CDAB": Order(False, True),
    "BADC": Order(True, False),
    "DCBA": Order(True, True),
}
_IS_LITTLE = {"big": False, "little": True, "big-endian": False, "little-endian": True}


def read_order(table: Table, inherited: Order) -> tuple[Order, bool]:
    """Return a table's order, and whether it was given in four letters."""
    spellings: dict[str, Order | bool] = {**_LETTERS, **_IS_LITTLE}
    byte_order = table.choice("byte_order", "order", among=spellings)
    word_order = table.choice("word_order", among=_IS_LITTLE)
    if isinstance(byte_order, Order):
        if word_order is not None:
            raise table.error("a byte_order of four letters says it all; remove word_order")
        return byte_order, True
    return Order(
        inherited.swap_bytes if byte_order is None else byte_order,
        inherited.swap_words if word_order is None else word_order,
    ), False


class Span(NamedTuple):
    """Where a value lies: `size` registers or bits from `start`."""

    area: str
    start: int
    size: int
    order: Order = Order()

    @property
    def end(self) -> int:
        return self.start + self.size

    @property
    def is_bits(self) -> bool:
        return self.area in ("coil", "discrete")


def split_address(address: str) -> tuple[str, int] | None:
    """Return the area and the number, if this is a Modbus address."""
    found = _ADDRESS.fullmatch(address.lower())
    if not found or plain(found[1]) not in _AREAS:
        return None
    return _AREAS[plain(found[1])], int(found[2], 16 if "x" in found[2] else 10)


def find(address: str, given: RawType | None, table: Table) -> tuple[Span, RawType]:
    """Return the span of an address, in Modbus's own order, and its type."""
    if (parts := split_address(address)) is None:
        remedy = "write holding:N, input:N, coil:N or discrete:N, counting from 0"
        if re.fullmatch(r"[0134][0-9]{4,5}", address) and int(address[1:]):
            meant = f"{_MODICON_AREAS[address[0]]}:{int(address[1:]) - 1}"
            remedy = f'what a manual calls {address} is "{meant}"'
        raise table.error(f"address {shorten(address)} is not understood; {remedy}")
    span = Span(*parts, 1)
    if span.is_bits:
        if given not in (None, BOOL):
            raise table.error(f"{address} is one bit; leave type out")
        kind = BOOL
    else:
        kind = table.require(given, "type", 'add one such as "int16", "uint16" or "float32"')
        if kind.size < 2:
            raise table.error(f"a register has 16 bits, so it cannot be {kind.name}; use uint16")
        span = span._replace(size=kind.size // 2)
    if span.end - 1 > _LAST_REGISTER:
        raise table.error(f"{address} ends past {_LAST_REGISTER}, the last address; count from 0")
    return span, kind


def to_words(raw: float, kind: RawType, order: Order) -> list[int]:
    """Return a value's registers, in the order of their addresses."""
    layout = f"{'<' if order.swap_bytes else '>'}{kind.size // 2}H"
    words = list(struct.unpack(layout, struct.pack(">" + kind.code, raw)))
    return words[::-1] if order.swap_words else words


def from_words(words: Sequence[int], kind: RawType, order: Order) -> float:
    """Undo `to_words`."""
    layout = f"{'<' if order.swap_bytes else '>'}{len(words)}H"
    content = struct.pack(layout, *(words[::-1] if order.swap_words else words))
    raw: float = struct.unpack(">" + kind.code, content)[0]
    return raw
