"""The rig file: a device, its signals and their limits (docs/devices.md)."""

import tomllib
from contextlib import suppress
from dataclasses import dataclass
from itertools import combinations
from pathlib import Path
from typing import Any

from plants.devices.connection import choose_driver
from plants.devices.driver import Driver
from plants.devices.points import BOOL, TYPE_SPELLINGS, TYPES, Actuator, Point, RawType, exact
from plants.devices.registers import split_address
from plants.devices.serial_line import SerialLine
from plants.devices.table import Table
from rtmatch.errors import RtmatchError
from rtmatch.limits import MAX_CHANNELS
from rtmatch.logs.names import folded
from rtmatch.logs.text.decoding import decode

VERSION = 1
MAX_BYTES = 2**20
_ADDRESS = ("address", "node", "node_id", "register", "pin", "tag")
_LOW, _HIGH = ("min", "minimum", "u_min"), ("max", "maximum", "u_max")
_GROUPS = {
    "input": ("inputs", "input"),
    "output": ("outputs", "output"),
    "scheduling signal": ("scheduling", "disturbances"),
}


@dataclass(frozen=True)
class RigFile:
    """All that can be checked without the device has been."""

    device: str
    driver: Driver
    sample_time: float
    inputs: list[Actuator]
    outputs: list[Point]
    scheduling: list[Point]
    heartbeat: Point | None

    @property
    def written(self) -> list[Point]:
        beats = [self.heartbeat] if self.heartbeat else []
        return [actuator.point for actuator in self.inputs] + beats

    @property
    def names(self) -> dict[str, list[str]]:
        return {
            "inputs": [actuator.point.name for actuator in self.inputs],
            "outputs": [point.name for point in self.outputs],
            "scheduling": [point.name for point in self.scheduling],
        }


def read_rig_file(path: str | Path) -> RigFile:
    """Read and check a rig file, without touching its device."""
    path = Path(path)
    top = Table(_parse(path), str(path), path.parent)
    version = top.require(top.get("version"), "version", f"start with version = {VERSION}")
    if str(version) not in (f"{VERSION}", f"{VERSION}.0"):
        raise top.error(
            f"it has version {version!r}, and this rtmatch reads rig files of version {VERSION}; "
            "upgrade rtmatch, or correct the file"
        )
    sample_time = top.require(top.seconds("sample_time"), "sample_time", "add it, in seconds")
    inputs, outputs, scheduling = (_tables(top, noun) for noun in _GROUPS)
    top.require(inputs or None, "inputs", "add an [[inputs]] table for each actuator")
    top.require(outputs or None, "outputs", "add an [[outputs]] table for each sensor")
    has_registers = split_address(str(inputs[0][1].get(*_ADDRESS))) is not None
    device, driver = choose_driver(top, sample_time, has_registers)
    rig = RigFile(
        device,
        driver,
        sample_time,
        [_actuator(*entry, driver) for entry in inputs],
        [_sensor(*entry, driver) for entry in outputs],
        [_sensor(*entry, driver) for entry in scheduling],
        None if isinstance(driver, SerialLine) else _heartbeat(top, driver),
    )
    top.get("name"), top.get("description")
    top.finish()
    _refuse_clashes(rig, top)
    if isinstance(driver, SerialLine):
        driver.safe = {actuator.point: actuator.raw(actuator.safe) for actuator in rig.inputs}
    return rig


def _parse(path: Path) -> dict[str, Any]:
    try:
        with path.open("rb") as file:
            content = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise RtmatchError(f"cannot read the rig file {path} ({error.strerror})") from None
    if len(content) > MAX_BYTES:
        raise RtmatchError(f"{path} is over {MAX_BYTES} bytes long; is it a rig file?")
    text = decode(content, path.name)
    with suppress(ValueError, RecursionError):
        return tomllib.loads(text)
    try:
        return tomllib.loads(text.replace("\xa0", " "))  # as pasted from a web page
    except (ValueError, RecursionError) as error:
        raise RtmatchError(f"{path} is not valid TOML: {error}") from None


def _tables(top: Table, noun: str) -> list[tuple[str, Table]]:
    """Return the names and tables of a group: [[inputs]], one [inputs], or [inputs.NAME]."""
    key = _GROUPS[noun][0]
    group = top.get(*_GROUPS[noun]) or []
    if isinstance(group, dict):
        by_name = all(isinstance(entry, dict) for entry in group.values())
        group = [{"name": name} | entry for name, entry in group.items()] if by_name else [group]
    if not isinstance(group, list) or not all(isinstance(entry, dict) for entry in group):
        raise top.error(f"{key} must be tables; start each signal with [[{key}]]")
    if len(group) > MAX_CHANNELS:
        raise top.error(f"there are {len(group)} {key}; keep to {MAX_CHANNELS}")
    named = []
    for number, entry in enumerate(group, 1):
        table = top.child(entry, f"{noun} {number}")
        name = table.require(table.text("name"), "name", "add one for the logs")
        if not any(map(str.isalpha, name)):
            raise table.error(f"the name {name!r} would look like a number; put a letter in it")
        table.where = f"{top.where}, {noun} {name!r}"
        table.get("unit", "units"), table.get("description", "comment")  # notes for the reader
        named.append((name, table))
    return named


def _point(
    name: str, table: Table, driver: Driver, written: bool, usual: RawType | None = None
) -> Point:
    address = str(table.require(table.get(*_ADDRESS), "address", "say where it is")).strip()
    given = table.choice("type", "data_type", "dtype", among=TYPE_SPELLINGS) or usual
    location = driver.locate(address, given, table, written)
    scale, offset = table.number("scale"), table.number("offset")
    if scale == 0:
        raise table.error("scale is 0; write what one raw step is worth in your units")
    return Point(name, address, *location, exact(scale or 1), exact(offset or 0))


def _sensor(name: str, table: Table, driver: Driver) -> Point:
    point = _point(name, table, driver, written=False)
    point.missing = table.number("missing")
    if table.has(*_LOW, *_HIGH, "safe"):
        raise table.error(
            "only inputs have min, max and safe; an input is what rtmatch writes to the device. "
            "Limit an output with --y-min and --y-max"
        )
    table.finish()
    return point


def _actuator(name: str, table: Table, driver: Driver) -> Actuator:
    point = _point(name, table, driver, written=True)
    low, high = table.level(*_LOW), table.level(*_HIGH)
    if point.type == BOOL:
        off, on = sorted(map(point.value, (0, 1)))
        low, high = off if low is None else low, on if high is None else high
    low = table.require(low, "min", "add the lowest value that may be written")
    high = table.require(high, "max", "add the highest value that may be written")
    safe = table.level("safe", "safe_input", "safe_value")
    safe = table.require(safe, "safe", "add the value to write when no controller is there")
    if not low < high:
        raise table.error(f"min = {low:g} is not below max = {high:g}; correct them")
    if not low <= safe <= high:
        raise table.error(f"safe = {safe:g} is outside min and max; choose {low:g} to {high:g}")
    actuator = Actuator(point, low, high, safe, _read_back(point, table, driver))
    table.finish()
    try:
        actuator.raw_limits()
    except RtmatchError as error:
        raise table.error(str(error)) from None
    return actuator


def _read_back(point: Point, table: Table, driver: Driver) -> Point | None:
    where = table.get("read_back")
    if where is None or isinstance(where, bool):
        return None if where is False else point
    if isinstance(where, dict):
        return _sensor(point.name, table.child(where, "read_back"), driver)
    location = driver.locate(str(where), point.type, table, written=False)
    return Point(point.name, str(where), *location, point.scale, point.offset)


def _heartbeat(top: Table, driver: Driver) -> Point | None:
    where = top.get("heartbeat", "heartbeat_register", "heartbeat_address")
    if where is None:
        return None
    table = top.child(where if isinstance(where, dict) else {"address": where}, "heartbeat")
    register = split_address(str(table.get(*_ADDRESS)))
    usual = TYPES["uint16"] if register and register[0] != "coil" else None
    point = _point("heartbeat", table, driver, written=True, usual=usual)
    table.finish()
    return point


def _refuse_clashes(rig: RigFile, top: Table) -> None:
    names = [name for group in rig.names.values() for name in group]
    for first, second in combinations(names, 2):
        if folded(first) == folded(second):
            raise top.error(f"two signals are called {first!r}; give each a name of its own")
    for one, other in combinations(rig.written, 2):
        if one.cells & other.cells:
            raise top.error(f"{one} and {other} overlap, and both are written; move one")
    for sensor in [*rig.outputs, *rig.scheduling]:
        if rig.heartbeat and sensor.cells & rig.heartbeat.cells:
            raise top.error(f"{rig.heartbeat} would overwrite {sensor}; move it")
