"""Build a controller for a Cortex-M4F, and step it in QEMU, which counts its instructions."""

import struct
import subprocess
from collections.abc import Iterable
from pathlib import Path

import numpy as np

FIRMWARE = Path(__file__).parent / "firmware"
PROGRAMS = ("arm-none-eabi-gcc", "arm-none-eabi-size", "qemu-system-arm")
_COMPILE = """
    arm-none-eabi-gcc -O2 -mcpu=cortex-m4 -mthumb -mfloat-abi=hard -mfpu=fpv4-sp-d16
    -ffunction-sections -fdata-sections -Wl,--gc-sections -nostartfiles --specs=nosys.specs
    """.split()  # noqa: SIM905
_EMULATE = """
    qemu-system-arm -M mps2-an386 -display none -serial none -monitor none -nic none
    -semihosting -icount shift=5 -kernel
    """.split()  # noqa: SIM905
_INSTRUCTIONS_A_TICK = 1.25  # an instruction takes 2**5 ns, and SysTick runs at 25 MHz


class Firmware:
    """`sources` around firmware/board.c. Sizes leave out the board's own, but count libm."""

    def __init__(
        self,
        folder: Path,
        sources: Iterable[Path],
        counts: tuple[int, int],
        flags: Iterable[str] = (),
    ) -> None:
        self.inputs, self.outputs = counts
        flags = [f"-DIN_COUNT={self.inputs}", f"-DOUT_COUNT={self.outputs}", f"-I{folder}", *flags]
        self.image = folder / "firmware.elf"
        whole = _build(self.image, sources, flags)
        self.flash, self.static_ram = whole - _build(
            folder / "empty.elf", [FIRMWARE / "empty.c"], flags[:2]
        )


def _build(image: Path, sources: Iterable[Path], flags: list[str]) -> np.ndarray:
    """Return the bytes of flash and of static RAM."""
    board = ["-T", FIRMWARE / "board.ld", FIRMWARE / "board.c"]
    subprocess.run([*_COMPILE, *flags, *board, *sources, "-lm", "-o", image], check=True)
    sizes = subprocess.check_output(["arm-none-eabi-size", image], text=True).splitlines()[1]
    text, data, bss = map(int, sizes.split()[:3])
    return np.array([text + data, data + bss])


class Board:
    """A running firmware. `instructions` holds the count of each step."""

    def __init__(self, firmware: Firmware) -> None:
        self.firmware, self.instructions, self.status, self.ram = firmware, [], 0, 0
        self._reply = struct.Struct(f"<{firmware.outputs}f4i")
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
        self._qemu = subprocess.Popen([*_EMULATE, firmware.image], **pipes)

    def __enter__(self) -> "Board":
        return self

    def __exit__(self, *_: object) -> None:
        self._qemu.kill()
        self._qemu.communicate()

    def step(self, *parts: np.ndarray | None) -> np.ndarray:
        sample = np.concatenate([np.ravel(part) for part in parts if part is not None])
        assert len(sample) == self.firmware.inputs
        self._qemu.stdin.write(sample.astype("<f4").tobytes())
        self._qemu.stdin.flush()
        reply = self._qemu.stdout.read(self._reply.size)
        if len(reply) < self._reply.size:
            raise RuntimeError(f"the firmware stopped: {self._qemu.stderr.read().decode()}")
        *command, self.status, ticks, stack, heap = self._reply.unpack(reply)
        self.instructions.append(ticks * _INSTRUCTIONS_A_TICK)
        self.ram = int(self.firmware.static_ram + stack + heap)
        self.stack = stack
        return np.array(command)
