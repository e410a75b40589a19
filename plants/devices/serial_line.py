"""The line protocol of the Arduino sketch, on a serial port (docs/devices.md)."""

import re
import time
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

from plants.devices.driver import Driver, Failure, Location, Lost, describe, library
from plants.devices.points import BOOL, TYPES, Point, RawType
from plants.devices.table import Table, plain
from rtmatch.errors import RtmatchError
from rtmatch.logs.names import shorten

VERSION = 1
# Opening the port resets an Arduino, which then boots for up to 3 s.
_BOOT_SECONDS = 4.0
_HELLO_SECONDS = 0.25
_POLL_SECONDS = 0.02
_LONGEST_REPLY = 200
_PINS = {"a": "A", "analog": "A", "adc": "A", "d": "D", "digital": "D", "p": "PWM", "pwm": "PWM"}
_PIN_TYPES = {"A": TYPES["float32"], "D": BOOL, "PWM": TYPES["uint8"]}
_PARITIES = {word: word[0].upper() for word in ("none", "even", "odd", "n", "e", "o")}


def port_settings(settings: Table, baud: int) -> dict[str, Any]:
    """Return pyserial's keywords for a port's framing."""
    return {
        "baudrate": settings.whole("baud", "baudrate", low=50, high=20_000_000, default=baud),
        "parity": settings.choice("parity", among=_PARITIES) or "N",
        "stopbits": settings.whole("stop_bits", low=1, high=2, default=1),
        "bytesize": settings.whole("data_bits", "bytesize", low=7, high=8, default=8),
    }


def open_port(name: str, framing: dict[str, Any], timeout: float, extra: str) -> Any:
    """Return an open port that no other bridge can have."""
    serial = library("serial", extra)
    try:
        port = serial.Serial(name, **framing, timeout=timeout, write_timeout=1.0, exclusive=True)
    except Exception as error:  # termios has errors of its own
        reason = "another program has it" if "exclusively lock" in str(error) else describe(error)
        found = [port.device for port in library("serial.tools.list_ports", extra).comports()]
        raise Lost(f"{reason}; this computer's ports: {', '.join(found) or 'none'}") from None
    with suppress(AttributeError, ValueError, NotImplementedError):
        port.set_low_latency_mode(True)  # an FTDI adapter would hold each reply for 16 ms
    return port


class SerialLine(Driver):
    """Each request carries a tag that its reply repeats, so a late reply is never mistaken."""

    def __init__(self, port: str, settings: Table, sample_time: float) -> None:
        super().__init__(settings)
        self._name, self._framing = port, port_settings(settings, 115200)
        self.identity = port
        watchdog = settings.seconds("watchdog") or max(2.0, 3 * sample_time)
        if watchdog <= 2 * sample_time:
            raise settings.error(
                f"watchdog is {watchdog:g} s, and would trip between two inputs; "
                f"choose over {2 * sample_time:g} s"
            )
        self._watchdog_ms = max(1, round(1000 * watchdog))
        self.safe: dict[Point, float] = {}  # raw values, for the device's own watchdog
        self._port: Any = None
        self._tag = 0
        self._received = b""

    def locate(self, address: str, given: RawType | None, table: Table, written: bool) -> Location:
        pin = re.fullmatch(r"([a-z]+):?([0-9]{1,3})", plain(address))
        if not (pin and pin[1] in _PINS):
            if not re.fullmatch(r"[A-Za-z_]\w{0,15}", address, re.ASCII):
                raise table.error(
                    f"address {shorten(address)} is not understood; write a pin such as A0, D2 or "
                    "PWM9, or the name of one of the sketch's own values"
                )
            return Location(address, frozenset([address]), given or TYPES["float32"])
        kind, number = _PINS[pin[1]], int(pin[2])
        if written and kind == "A":
            raise table.error(f"{address} can only be read; write to a pin such as PWM9 or D7")
        return Location(f"{kind}{number}", frozenset([number]), _PIN_TYPES[kind])

    def open(self) -> None:
        self._port = open_port(self._name, self._framing, _POLL_SECONDS, "serial")
        self._received = b""
        self._shake_hands(_BOOT_SECONDS + self.timeout)

    def reopen(self) -> None:
        if self._port:
            with suppress(Lost):  # opening the port again would reset a board that was only slow
                return self._shake_hands(self.timeout)
        super().reopen()

    def read(self, points: Sequence[Point]) -> list[float | Failure]:
        return [_as_number(self._ask(f"get {point.place}", self.timeout)) for point in points]

    def write(self, values: Sequence[tuple[Point, float]]) -> list[Failure | None]:
        replies = [self._ask(self._setting(*pair), self.timeout) for pair in values]
        return [reply if isinstance(reply, Failure) else None for reply in replies]

    def close(self) -> None:
        port, self._port = self._port, None
        if port:
            with suppress(OSError):
                port.close()

    def _setting(self, point: Point, raw: float) -> str:
        digits = "" if point.type.is_whole or point.type.code == "d" else ".9g"
        safe = self.safe.get(point, 0)
        return f"set {point.place} {raw:{digits}} {safe:{digits}} {self._watchdog_ms}"

    def _shake_hands(self, seconds: float) -> None:
        end, first = time.monotonic() + seconds, self._tag + 1
        while time.monotonic() < end:
            self._send("hello")
            reply = self._await(first, _HELLO_SECONDS)
            if isinstance(reply, str) and reply.startswith("rtmatch "):
                if reply.split()[1] != str(VERSION):
                    raise RtmatchError(
                        f"the device at {self._name} speaks {shorten(reply)}, not version "
                        f"{VERSION}; upload the sketch that `rtmatch sketch` writes"
                    )
                return
        raise Lost(
            f"no answer to hello at {self._framing['baudrate']} baud; upload the sketch that "
            "`rtmatch sketch` writes"
        )

    def _ask(self, request: str, seconds: float) -> str | Failure:
        self._send(request)
        reply = self._await(self._tag, seconds)
        if reply is None:
            raise Lost(f"no reply within {seconds:g} s")
        return reply

    def _send(self, request: str) -> None:
        self._tag += 1
        try:
            self._port.write(f"{request} #{self._tag}\n".encode("ascii"))
        except OSError as error:
            raise Lost(describe(error)) from None

    def _await(self, first_tag: int, seconds: float) -> str | Failure | None:
        """Return the reply to a request from `first_tag` on. Other lines are dropped."""
        end = time.monotonic() + seconds
        while True:
            is_late = time.monotonic() > end  # one more look: this process may have been stalled
            try:
                self._received += self._port.read(self._port.in_waiting or 1)
            except OSError as error:
                raise Lost(describe(error)) from None
            *lines, rest = self._received.split(b"\n")
            self._received = rest[-_LONGEST_REPLY:]
            for line in lines:
                text = line[-_LONGEST_REPLY:].decode("ascii", "replace").strip()
                reply = re.fullmatch(r"(ok|error)\b([ -~]*)#([0-9]+)", text)
                if reply and first_tag <= int(reply[3]) <= self._tag:
                    return reply[2].strip() if reply[1] == "ok" else Failure(reply[2].strip())
            if is_late:
                return None


def _as_number(reply: str | Failure) -> float | Failure:
    if isinstance(reply, Failure):
        return reply
    try:
        return float(reply)
    except ValueError:
        return Failure(f"the reply {shorten(reply)} is not a number", is_refusal=False)
