"""OPC UA, through asyncua."""

import asyncio
import threading
from collections.abc import Coroutine, Sequence
from contextlib import suppress
from typing import Any

from plants.devices.driver import Driver, Failure, Location, Lost, describe, library
from plants.devices.opcua_login import Login
from plants.devices.points import TYPES, Point, RawType
from plants.devices.table import Table
from rtmatch.errors import RtmatchError
from rtmatch.logs.names import shorten

_VARIANTS = {
    "bool": "Boolean",
    "int8": "SByte",
    "uint8": "Byte",
    "int16": "Int16",
    "uint16": "UInt16",
    "int32": "Int32",
    "uint32": "UInt32",
    "int64": "Int64",
    "uint64": "UInt64",
    "float32": "Float",
    "float64": "Double",
}
_TYPES = {variant: TYPES[name] for name, variant in _VARIANTS.items()}
# Until the server has said what a tag holds.
_UNKNOWN = TYPES["float64"]._replace(name="a number")
# These say that the request was wrong. Any other status is the quality of a value.
_REFUSALS = ("BadNodeId", "BadAttributeIdInvalid", "BadNotReadable", "BadUserAccessDenied")
_CONNECT_SECONDS = 5.0  # a PLC takes seconds over the keys of a secure channel
_SESSION_MS = 30_000  # a PLC has few sessions, and keeps a broken one for this long
_WRITE_ACCESS = 2
_BAD_OR_UNCERTAIN = 0xC000_0000


class OpcUa(Driver):
    """The library's event loop has its own thread, to keep the session alive between samples."""

    def __init__(self, url: str, host: str, settings: Table) -> None:
        super().__init__(settings)
        self._url, self._login = url, Login(settings, host)
        self.identity = url.rstrip("/")
        self.advice = self._login.advice
        self._ua = library("asyncua.ua", "opcua")
        self._client: Any = None
        self._events: asyncio.AbstractEventLoop | None = None

    def locate(self, address: str, given: RawType | None, table: Table, written: bool) -> Location:
        try:
            node = self._ua.NodeId.from_string(address)
        except self._ua.UaError:
            node = None
        if node is None or getattr(node, "NamespaceUri", None):
            raise table.error(
                f"address {shorten(address)} is not understood; write a node id such as "
                "ns=2;s=Oven.Heater or ns=2;i=7"
            )
        return Location(node, frozenset([node.to_string()]), given or _UNKNOWN)

    def open(self) -> None:
        self._events = asyncio.new_event_loop()
        threading.Thread(target=_run, args=(self._events,), name="opcua", daemon=True).start()
        self._wait(self._connect(), _CONNECT_SECONDS + self.timeout)

    def inspect(self, read: Sequence[Point], written: Sequence[Point]) -> None:
        for point in dict.fromkeys([*read, *written]):
            self._wait(self._inspect(point, point in written), _CONNECT_SECONDS + self.timeout)

    def read(self, points: Sequence[Point]) -> list[float | Failure]:
        nodes = [point.place for point in points]
        request = self._client.uaclient.read_attributes(nodes, self._ua.AttributeIds.Value)
        return [_reading(result) for result in self._wait(request, self.timeout)]

    def write(self, values: Sequence[tuple[Point, float]]) -> list[Failure | None]:
        ua, nodes, contents = self._ua, [], []
        for point, raw in values:
            variant = ua.VariantType[_VARIANTS[point.type.name]]
            value = bool(raw) if point.type.name == "bool" else raw
            nodes.append(point.place)
            # Some PLCs refuse a write that carries a time stamp or a status.
            contents.append(ua.DataValue(ua.Variant(value, variant), None))
        request = self._client.uaclient.write_attributes(nodes, contents, ua.AttributeIds.Value)
        statuses = self._wait(request, self.timeout)
        return [None if _is_good(status) else Failure(status.name) for status in statuses]

    def close(self) -> None:
        if self._events:
            with suppress(Lost):
                self._wait(self._disconnect(), self.timeout)
            self._events.call_soon_threadsafe(self._events.stop)
        self._client = self._events = None

    async def _connect(self) -> None:
        client = library("asyncua", "opcua").Client(
            self._url, _CONNECT_SECONDS + self.timeout, watchdog_intervall=_CONNECT_SECONDS
        )
        client.name = client.description = "rtmatch"
        client.session_timeout = _SESSION_MS
        await self._login.prepare(client)
        self._client = client
        await client.connect()

    async def _disconnect(self) -> None:
        if client := self._client:
            try:
                await client.disconnect()
            finally:
                client.disconnect_socket()

    async def _inspect(self, point: Point, written: bool) -> None:
        ua, node = self._ua, self._client.get_node(point.place)
        try:
            variant = (await node.read_data_type_as_variant_type()).name
            access = await node.read_attribute(ua.AttributeIds.UserAccessLevel)
            rank = await node.read_value_rank()
            held = (await node.read_data_value(raise_on_bad_status=False)).Value
        except ua.UaStatusCodeError as error:
            raise RtmatchError(
                f"{point} is not a variable that can be read ({ua.StatusCode(error.code).name}); "
                "correct its address"
            ) from None
        if variant not in _TYPES and held:  # an abstract type, such as Number
            variant = held.VariantType.name
        is_array = rank >= 0 or (held and isinstance(held.Value, list))
        if variant not in _TYPES or is_array:
            raise RtmatchError(
                f"{point} holds {'an array' if is_array else variant}; choose a tag with one number"
            )
        if point.type != _UNKNOWN and point.type.is_whole != _TYPES[variant].is_whole:
            raise RtmatchError(f"{point} is {variant}, not {point.type.name}; leave its type out")
        if written and not access.Value.Value & _WRITE_ACCESS:
            raise RtmatchError(f"this user may not write {point}; make it writable, or log in")
        point.type = _TYPES[variant]

    def _wait(self, work: Coroutine[Any, Any, Any], seconds: float) -> Any:
        assert self._events
        try:
            timed = asyncio.wait_for(work, seconds)
            return asyncio.run_coroutine_threadsafe(timed, self._events).result()
        except RtmatchError:
            raise
        except Exception as error:
            raise Lost(describe(error)) from None


def _run(events: asyncio.AbstractEventLoop) -> None:
    events.set_exception_handler(lambda *_: None)  # the next request reports a broken connection
    with asyncio.Runner(loop_factory=lambda: events) as runner:  # it cancels what is left
        runner.get_loop().run_forever()


def _is_good(status: Any) -> bool:
    return status is None or not status.value & _BAD_OR_UNCERTAIN


def _reading(result: Any) -> float | Failure:
    if not _is_good(result.StatusCode):
        name = result.StatusCode.name
        return Failure(name, is_refusal=name.startswith(_REFUSALS))
    value = result.Value.Value if result.Value else None
    if not isinstance(value, int | float):
        return Failure("the tag holds no number", is_refusal=False)
    return value + 0  # a bool becomes 0 or 1
