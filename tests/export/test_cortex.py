"""The C on an emulated Cortex-M4F. Its counts of instructions repeat exactly, whatever the load."""

import numpy as np
import pytest

import rtmatch
from bench.embedded.cortex import FIRMWARE, PROGRAMS, Board, Firmware
from bench.embedded.peers import measure
from bench.peers.drivers.rtmatch import Driver
from bench.peers.loop import run_loop
from bench.peers.tasks import Case
from tests.control.rigs import model_of


def test_the_emulator_counts_instructions(tmp_path, need):
    need(*PROGRAMS)
    with Board(Firmware(tmp_path, [FIRMWARE / "empty.c"], (1, 1), ["-DNOPS=1000"])) as board:
        assert board.step(np.array([2.5])) == [2.5]
    assert board.instructions[0] == pytest.approx(1000, abs=15)


def test_the_noisy_pendulum_fits_a_small_board_and_tracks_as_python_does(tmp_path, need):
    need(*PROGRAMS)
    case = Case("pendulum", "idle", "noisy")
    result = measure("rtmatch", case, tmp_path, 300)
    from_rest = run_loop(lambda case, _: Driver(case, ()), case, 300)
    in_python = np.sqrt(np.mean(from_rest.squared_error))
    assert result.rmse == pytest.approx(in_python, rel=0.02) and not result.failed
    assert result.flash <= 32_000 and result.ram <= 8_000
    assert result.stack < 500  # the header says about 0.3 kB
    assert result.median <= 10_000


def test_the_selftest_passes_on_the_board(tmp_path, need):
    need(*PROGRAMS)
    export = rtmatch.Controller(model_of("lpv", 0.01, 3)).export(tmp_path, float32=True)
    sources = [FIRMWARE / "selftest.c", *(file for file in export.files if file.suffix == ".c")]
    with Board(Firmware(tmp_path, sources, (1, 1))) as board:
        (deviation,) = board.step(np.zeros(1))
    assert board.status == 0 and 0 < deviation < 1e-3
