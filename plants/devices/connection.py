"""From a rig file's `connect` to the driver of its protocol."""

import re
from urllib.parse import parse_qsl, urlsplit

from plants.devices.driver import Driver
from plants.devices.modbus import Modbus
from plants.devices.opcua import OpcUa
from plants.devices.serial_line import SerialLine
from plants.devices.table import Table, plain

_SPELLINGS = {
    "serial": "serial line arduino",
    "modbus": "modbus modbustcp",
    "rtu": "modbusrtu rtu modbusserial serialmodbus",
    "opcua": "opctcp opcua",
}
_PROTOCOLS = {word: name for name, words in _SPELLINGS.items() for word in words.split()}
_PORT = re.compile(r"[/.\\].*|COM[0-9]+", re.IGNORECASE)
_FORMS = (
    'write a serial port such as "/dev/ttyACM0" or "COM3", "modbus://HOST:502", '
    '"modbus-rtu:///dev/ttyUSB0" or "opc.tcp://HOST:4840"'
)
_SECRET_KEYS = ("password", "pass", "passwd", "pwd", "private_key_password", "key_password")


def choose_driver(settings: Table, sample_time: float, has_registers: bool) -> tuple[str, Driver]:
    """Return the device's name for messages, and its driver. Nothing is opened yet."""
    text = settings.require(settings.text("connect", "url", "endpoint"), "connect", _FORMS)
    name, _, query = text.partition("?")
    for key, value in parse_qsl(query, keep_blank_values=True):
        settings.add(key, value)
    if settings.has(*_SECRET_KEYS) or ("://" in name and "@" in text):
        raise settings.error(
            "a rig file holds no password; name the user with user, and with password_env an "
            "environment variable that holds the password"
        )
    parts = re.fullmatch(r"([A-Za-z][\w+.-]+):(?://)?(.*)", name)
    scheme, rest = (plain(parts[1]), parts[2]) if parts else ("serial", name)
    protocol = settings.choice("protocol", among=_PROTOCOLS) or _PROTOCOLS.get(scheme)
    if _PORT.fullmatch(rest) and protocol in ("serial", "modbus", "rtu"):
        port = str(settings.folder / rest) if rest.startswith(".") else rest
        if protocol == "serial" and not has_registers:
            return name, SerialLine(port, settings, sample_time)
        return name, Modbus(port, True, settings)
    try:
        url = urlsplit("//" + rest)
        host, number = url.hostname, url.port
    except ValueError:
        host = None
    if host and protocol == "opcua":
        where = url.netloc if number else f"{url.netloc}:4840"
        return name, OpcUa(f"opc.tcp://{where}{url.path}", host, settings)
    if host and protocol in ("modbus", "rtu"):
        if unit := url.path.strip("/"):
            settings.add("unit", unit)
        return name, Modbus((host, number or 502), protocol == "rtu", settings)
    raise settings.error(f"connect is not understood; {_FORMS}")
