"""Modbus over TCP or a serial line, through pymodbus."""

import socket
import time
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

from plants.devices import registers
from plants.devices.driver import Driver, Failure, Location, Lost, describe, library
from plants.devices.points import Point, RawType
from plants.devices.registers import Order, Span
from plants.devices.serial_line import open_port, port_settings
from plants.devices.table import Table

_MOST_IN_A_READ = 125
_READS = {
    "coil": ("read_coils", 1),
    "discrete": ("read_discrete_inputs", 2),
    "holding": ("read_holding_registers", 3),
    "input": ("read_input_registers", 4),
}
_EXCEPTIONS = {
    1: "illegal function",
    2: "illegal data address; addresses count from 0, so a manual's 40001 is holding:0",
    3: "illegal data value",
    4: "device failure",
    5: "acknowledged, but not done",
    6: "device busy",
    10: "the gateway has no path to the device; check unit",
    11: "the device behind the gateway did not answer; check unit",
}


class Modbus(Driver):
    """`target` is a serial port, or a host and a port. With `rtu`, TCP carries RTU frames."""

    def __init__(self, target: str | tuple[str, int], rtu: bool, settings: Table) -> None:
        super().__init__(settings)
        self._target, self._rtu = target, rtu
        units = "unit", "unit_id", "slave", "slave_id", "device_id"
        # On a serial line, unit 0 is a broadcast to every device.
        self._unit = settings.whole(*units, low=int(rtu), high=255, default=1)
        self.identity = target, self._unit
        self._framing = port_settings(settings, 19200) if isinstance(target, str) else {}
        self._order, self._in_letters = registers.read_order(settings, Order())
        self._always_multiple = settings.choice("write_function", among={"6": False, "16": True})
        self._client: Any = None
        self._may_be_behind = False  # a reply to an earlier request may still come

    def locate(self, address: str, given: RawType | None, table: Table, written: bool) -> Location:
        span, kind = registers.find(address, given, table)
        if written and span.area not in ("holding", "coil"):
            raise table.error(f"{address} can only be read; write to holding:N or coil:N")
        # Four letters for a whole device describe its long values, not its single registers.
        inherited = Order() if self._in_letters and span.size == 1 else self._order
        span = span._replace(order=registers.read_order(table, inherited)[0])
        cells = frozenset((span.area, number) for number in range(span.start, span.end))
        return Location(span, cells, kind)

    def open(self) -> None:
        clients = library("pymodbus.client", "modbus")
        framer = library("pymodbus", "modbus").FramerType("rtu" if self._rtu else "socket")
        options = {"framer": framer, "timeout": self.timeout, "retries": 0}
        # pymodbus would connect by itself, but only logs why that failed.
        if isinstance(self._target, str):
            connection = open_port(self._target, self._framing, self.timeout, "modbus")
            self._client = clients.ModbusSerialClient(self._target, **self._framing, **options)
        else:
            try:
                connection = socket.create_connection(self._target, self.timeout)
            except (OSError, UnicodeError) as error:
                raise Lost(describe(error)) from None
            connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            self._client = clients.ModbusTcpClient(self._target[0], port=self._target[1], **options)
        self._client.socket = connection

    def read(self, points: Sequence[Point]) -> list[float | Failure]:
        if self._may_be_behind:
            self._catch_up(points[0].place)
        values: dict[Point, float | Failure] = {}
        for block in _blocks(points):
            values |= self._read_block(block)
        return [values[point] for point in points]

    def write(self, values: Sequence[tuple[Point, float]]) -> list[Failure | None]:
        replies = [self._write(point.place, point.type, raw) for point, raw in values]
        return [reply if isinstance(reply, Failure) else None for reply in replies]

    def close(self) -> None:
        client, self._client = self._client, None
        if client:
            with suppress(OSError):
                client.close()

    def _catch_up(self, span: Span) -> None:
        """An RTU reply does not name its request. So get any reply, and drop what follows it."""
        self._fetch(span)
        time.sleep(self.timeout)
        self.reopen()
        self._may_be_behind = False

    def _read_block(self, block: list[Point]) -> dict[Point, float | Failure]:
        first = block[0].place
        whole = first._replace(size=max(point.place.end for point in block) - first.start)
        words = self._fetch(whole)
        if isinstance(words, Failure):
            if len(block) == 1:
                return {block[0]: words}
            return {point: self._read_block([point])[point] for point in block}
        values: dict[Point, float | Failure] = {}
        for point in block:
            span = point.place
            own = words[span.start - whole.start : span.end - whole.start]
            values[point] = (
                int(own[0]) if span.is_bits else registers.from_words(own, point.type, span.order)
            )
        return values

    def _fetch(self, span: Span) -> list[int] | Failure:
        reply = self._ask(*_READS[span.area], span.start, count=span.size)
        if isinstance(reply, Failure):
            return reply
        words = reply.bits[: span.size] if span.is_bits else reply.registers
        if len(words) != span.size:
            raise self._lost(f"a reply had {len(words)} values in place of {span.size}")
        return list(words)

    def _write(self, span: Span, kind: RawType, raw: float) -> Any:
        if span.is_bits:
            return self._ask("write_coil", 5, span.start, bool(raw))
        words = registers.to_words(raw, kind, span.order)
        if len(words) == 1 and not self._always_multiple:
            return self._ask("write_register", 6, span.start, words[0])
        return self._ask("write_registers", 16, span.start, words)

    def _ask(self, method: str, function: int, *arguments: Any, **keywords: Any) -> Any:
        # Gateways close a connection that idles between slow samples. That is no loss yet.
        for is_last_try in (isinstance(self._target, str), True):
            try:
                reply = getattr(self._client, method)(*arguments, **keywords, device_id=self._unit)
                break
            except Exception as error:  # pymodbus lets its sockets' and decoders' errors through
                if "No response" in str(error):
                    silence = f"no reply from unit {self._unit} within {self.timeout:g} s"
                    raise self._lost(silence) from None
                if is_last_try:
                    cause = describe(error) if isinstance(error, OSError) else "the line broke"
                    raise self._lost(cause) from None
            self.reopen()
        if reply.function_code & 0x7F != function:
            raise self._lost("a reply was for another request")
        if reply.isError():
            code = reply.exception_code
            return Failure(f"Modbus exception {code}, {_EXCEPTIONS.get(code, 'not a usual one')}")
        return reply

    def _lost(self, reason: str) -> Lost:
        self._may_be_behind = self._rtu
        return Lost(reason)


def _blocks(points: Sequence[Point]) -> list[list[Point]]:
    """Group neighbours into one request. A gap ends a block, since a device may refuse it."""
    blocks: list[list[Point]] = []
    for point in sorted(points, key=lambda point: point.place):
        span, block = point.place, blocks[-1] if blocks else []
        if (
            block
            and span.area == block[0].place.area
            and span.start <= block[-1].place.end
            and span.end - block[0].place.start <= _MOST_IN_A_READ
        ):
            block.append(point)
        else:
            blocks.append([point])
    return blocks
