"""The library's sketches, built with Arduino's core, on an emulated Mega. Its int has 16 bits."""

import json
import os
import shutil
import subprocess
from pathlib import Path

import pytest
from click.testing import CliRunner

from rtmatch.cli import main
from tests.control.rigs import model_of

ARDUINO = Path("/usr/share/arduino/hardware/arduino/avr")
CORE = "main.cpp abi.cpp Print.cpp HardwareSerial.cpp HardwareSerial0.cpp hooks.c wiring.c"
BOARD = ["avr-gcc", "-mmcu=atmega2560", "-DF_CPU=16000000L", "-DARDUINO=10819", "-Os", "-Ilib/src"]
BOARD += ["-ffunction-sections", "-fdata-sections"]
BOARD += [f"-I{ARDUINO}/cores/arduino", f"-I{ARDUINO}/variants/mega"]
STRICT = ["-Wall", "-Wextra", "-Werror"]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    if not (shutil.which("avr-g++") and ARDUINO.is_dir() and Path("/usr/include/simavr").is_dir()):
        missing = pytest.fail if os.environ.get("RTMATCH_REQUIRE_ARDUINO") else pytest.skip
        missing("install arduino-core-avr, libsimavr-dev and libelf-dev")
    folder = tmp_path_factory.mktemp("mega")
    model_of("lpv", 0.01, 3).save(folder / "model.npz")
    flags = ["-o", str(folder / "lib"), "--name", "Motor_1", "--float32", "--horizon", "4"]
    result = CliRunner().invoke(main, ["export", str(folder / "model.npz"), "--arduino", *flags])
    assert "Self-test passed" in result.stdout
    core = [ARDUINO / "cores" / "arduino" / name for name in CORE.split()]
    for command in (
        [*BOARD, *STRICT, "-std=gnu11", "-c", *folder.glob("lib/src/*.c")],
        [*BOARD, "-w", "-std=gnu++11", "-c", *core],
        ["cc", Path(__file__).with_name("mega.c"), "-lsimavr", "-o", "mega"],
    ):
        subprocess.run(command, cwd=folder, check=True)
    return folder


def test_both_manifests_name_the_library(folder):
    assert json.loads((folder / "lib/library.json").read_text())["name"] == "Motor_1"
    assert "\nname=Motor_1\n" in (folder / "lib/library.properties").read_text()


@pytest.mark.parametrize(("name", "line"), [("Control", "bad_measurement"), ("SelfTest", "passed")])
def test_a_sketch_builds_and_runs(folder, name, line):
    sketch = ["-include", "Arduino.h", "-x", "c++", f"lib/examples/{name}/{name}.ino"]
    link = ["-x", "none", *folder.glob("*.o"), "-Wl,--gc-sections", "-lm", "-o", "sketch.elf"]
    subprocess.run([*BOARD, *STRICT, "-std=gnu++11", *sketch, *link], cwd=folder, check=True)
    ran = subprocess.run(["./mega", "sketch.elf"], cwd=folder, capture_output=True, text=True)
    assert ran.stderr.strip() == line
