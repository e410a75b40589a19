import os
import shutil
import subprocess
from contextlib import ExitStack, closing
from pathlib import Path

import pytest
from click.testing import CliRunner

from plants.devices.plant import DevicePlant
from plants.devices.rig_file import read_rig_file
from rtmatch.cli import main
from tests.devices.emulated import ModbusPlc, OpcUaPlc, Uno

ARDUINO = Path("/usr/share/arduino/hardware/arduino/avr")
CORE = "main.cpp abi.cpp Print.cpp HardwareSerial.cpp HardwareSerial0.cpp hooks.c wiring.c"
CORE += " wiring_analog.c wiring_digital.c"


def need_terminals():
    pytest.importorskip("serial")
    if not hasattr(os, "openpty"):
        pytest.skip("this system has no pseudo-terminals")


@pytest.fixture(scope="session")
def firmware(tmp_path_factory):
    """The emulator, and the sketch that `rtmatch sketch` writes, compiled for an Uno."""
    tools = shutil.which("avr-g++") and shutil.which("cc") and ARDUINO.is_dir()
    if not (tools and Path("/usr/include/simavr").is_dir()):
        missing = pytest.fail if os.environ.get("RTMATCH_REQUIRE_ARDUINO") else pytest.skip
        missing("install arduino-core-avr, libsimavr-dev and libelf-dev")
    folder = tmp_path_factory.mktemp("uno")
    assert CliRunner().invoke(main, ["sketch", str(folder / "heater")]).exit_code == 0
    core = ARDUINO / "cores" / "arduino"
    board = ["avr-gcc", "-mmcu=atmega328p", "-DF_CPU=16000000L", "-DARDUINO=10819", "-Os"]
    board += ["-std=gnu++11", "-ffunction-sections", "-fdata-sections", "-I", core]
    board += ["-I", ARDUINO / "variants" / "standard"]
    strict = ["-Wall", "-Wextra", "-Werror"]
    sources = [core / name for name in CORE.split()]
    for command in (
        [*board, *strict, "-c", "-x", "c++", "heater/heater.ino", "-o", "sketch.o"],
        [*board, "-w", "-Wl,--gc-sections", "sketch.o", *sources, "-lm", "-o", "sketch.elf"],
        ["cc", "-O1", Path(__file__).parent / "uno.c", "-lsimavr", "-o", "uno"],
    ):
        subprocess.run(command, cwd=folder, check=True)
    return folder / "uno", folder / "sketch.elf"


@pytest.fixture
def arduino(firmware, tmp_path):
    need_terminals()
    with closing(Uno(*firmware, tmp_path)) as board:
        yield board


@pytest.fixture
def modbus_tcp():
    pytest.importorskip("pymodbus")
    with closing(ModbusPlc()) as plc:
        yield plc


@pytest.fixture
def modbus_rtu(tmp_path):
    pytest.importorskip("pymodbus")
    need_terminals()
    with closing(ModbusPlc(tmp_path / "ttyUSB0")) as plc:
        yield plc


@pytest.fixture(scope="session")
def opcua_server(tmp_path_factory):
    pytest.importorskip("asyncua")
    with closing(OpcUaPlc(tmp_path_factory.mktemp("certificates"))) as plc:
        yield plc


@pytest.fixture
def opcua(opcua_server):
    opcua_server.reset()
    return opcua_server


@pytest.fixture(params=["modbus_tcp", "modbus_rtu", "opcua", "arduino"])
def device(request):
    return request.getfixturevalue(request.param)


@pytest.fixture
def rig_file(tmp_path):
    def write(text):
        path = tmp_path / "rig.toml"
        path.write_text(text, encoding="utf-8")
        return path

    return write


@pytest.fixture
def connect(rig_file):
    """Return the plant of a rig file's text. Its notices gather in `plant.events`."""
    with ExitStack() as stack:

        def make(text):
            events = []
            plant = DevicePlant(read_rig_file(rig_file(text)), events.append)
            plant.events = events
            return stack.enter_context(closing(plant))

        yield make
