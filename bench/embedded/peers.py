"""The firmware of each controller for a case of bench/peers, and its closed loop."""

import subprocess
import sys
import tarfile
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from unittest.mock import patch

import numpy as np

from bench.embedded.cortex import FIRMWARE, Board, Firmware
from bench.peers.drivers import rtmatch as rtmatch_driver
from bench.peers.drivers.condensed import CondensedProblem
from bench.peers.loop import run_loop
from bench.peers.tasks import Case
from rtmatch.export.translator.unit import table_definition
from rtmatch.export.translator.values import Arithmetic
from rtmatch.kernels.codes import SOLVE_FAILED

_RHOS = np.logspace(-6, 0, 13)
# At tighter settings it runs to its iteration limit in single precision.
_OSQP_IN_SINGLE = {"eps_abs": 1e-4, "eps_rel": 1e-4, "check_dualgap": False}
# DAQP calls the functions for double, which this processor would have to emulate.
_SINGLE_LIBM = "#include <math.h>\n#define sqrt sqrtf\n#define fabs fabsf\n"


@dataclass(frozen=True)
class Result:
    flash: int
    ram: int  # static, stack and heap
    stack: int
    median: float  # instructions
    worst: float
    rmse: float
    failed: int  # steps


def rtmatch_firmware(case: Case, folder: Path) -> Firmware:
    controller = rtmatch_driver.Driver(case, ()).controller
    controller.export(folder, float32=True)
    model = controller.model
    counts = model.ny * (1 + controller.horizon), model.nu
    return Firmware(folder, [FIRMWARE / "rtmatch.c", folder / "controller.c"], counts)


def osqp_firmware(case: Case, folder: Path) -> Firmware:
    problem = _osqp_driver(case, min(_RHOS, key=lambda rho: _osqp_iterations(case, rho)))
    problem.solver.codegen(folder, use_float=True, force_rewrite=True, extension_name=None)
    sources = [FIRMWARE / "osqp.c", folder / "workspace.c", *folder.glob("src/*.c")]
    flags = [f"-I{folder}/inc/public", f"-I{folder}/inc/private", "-fsingle-precision-constant"]
    return Firmware(folder, sources, _write_problem(problem, folder), flags)


def _osqp_driver(case: Case, rho: float) -> CondensedProblem:
    from bench.peers.drivers import osqp

    with patch.dict(osqp.SETTINGS, _OSQP_IN_SINGLE, rho=rho, adaptive_rho=False):
        return osqp.Driver(case, None)


def _osqp_iterations(case: Case, rho: float) -> float:
    """Generated code keeps one rho, so OSQP gets the best for this very loop."""
    driver, counts = _osqp_driver(case, rho), []
    solve = driver.solver.solve

    def counted(**options: object) -> object:
        result = solve(**options)
        counts.append(result.info.iter)
        return result

    driver.solver.solve = counted
    run_loop(lambda *_: driver, case, case.task.period)
    return float(np.mean(counts))


def daqp_firmware(case: Case, folder: Path) -> Firmware:
    download = ["download", "-q", "--no-deps", "--no-binary", "daqp", "-d", folder, "daqp==0.11.*"]
    subprocess.run([sys.executable, "-m", "pip", *download], check=True)
    with tarfile.open(next(folder.glob("daqp*.tar.gz"))) as archive:
        archive.extractall(folder, filter="data")
    code = next(folder.glob("daqp*/csrc"))
    (folder / "single.h").write_text(_SINGLE_LIBM)
    flags = [f"-I{code}/include", "-DDAQP_SINGLE_PRECISION", "-fsingle-precision-constant"]
    counts = _write_problem(CondensedProblem(case, None), folder)
    sources = [FIRMWARE / "daqp.c", *code.glob("src/*.c")]
    flags += ["-include", "single.h"]
    # Generated code would come set up, so the flash that the set-up takes is left out.
    flash = Firmware(folder, sources, counts, [*flags, "-DWITHOUT_SETUP"]).flash
    firmware = Firmware(folder, sources, counts, flags)
    firmware.flash = flash
    return firmware


PEERS: dict[str, Callable[[Case, Path], Firmware]] = {
    "rtmatch": rtmatch_firmware,
    "osqp": osqp_firmware,
    "daqp": daqp_firmware,
}


def _write_problem(problem: CondensedProblem, folder: Path) -> tuple[int, int]:
    """Return how many numbers a sample and a command hold."""
    sizes = {"SIZE": len(problem.low), "STATES": len(problem.state), "KNOWN": len(problem.known)}
    lines = [f"#define {name} {size}" for name, size in sizes.items()]
    for name in ("gradient", "hessian", "low", "high"):
        values = getattr(problem, name)
        lines.append(table_definition(name.upper(), values, Arithmetic(single=True), "float"))
    (folder / "problem.h").write_text("\n".join([*lines, ""]))
    return len(problem.state) + problem.reference.size, problem.nu


class _Driver:
    def __init__(self, board: Board, peer: str) -> None:
        self.step, self.takes_state = board.step, peer != "rtmatch"
        self.failed = lambda: (
            bool(board.status) if self.takes_state else board.status == SOLVE_FAILED
        )


def measure(peer: str, case: Case, folder: Path, steps: int) -> Result:
    """Close the loop between the plant, in Python, and the emulated board."""
    firmware = PEERS[peer](case, folder)
    with Board(firmware) as board:
        trace = run_loop(lambda *_: _Driver(board, peer), case, steps)
    return Result(
        int(firmware.flash),
        board.ram,
        board.stack,
        float(np.median(board.instructions)),
        max(board.instructions),
        float(np.sqrt(np.mean(trace.squared_error))),
        sum(trace.failed),
    )
