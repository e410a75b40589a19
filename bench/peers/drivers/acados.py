"""acados: one real-time iteration on the true model, through its compiled Cython interface."""

import ctypes
import functools
import hashlib
import importlib
import inspect
import os
import shutil
import sys
from pathlib import Path
from time import perf_counter_ns
from typing import Any

import acados
import casadi
import numpy as np
from acados.acados_template import AcadosOcp, AcadosOcpSolver

from bench.peers.tasks import Case, Past
from rtmatch.signals import Array

# By horizon, the fastest of qpOASES and of HPIPM's modes and condensing horizons on these tasks.
OPTIONS: dict[int, dict[str, Any]] = {
    10: {"qp_solver": "FULL_CONDENSING_HPIPM"},
    40: {"qp_solver": "PARTIAL_CONDENSING_HPIPM", "qp_solver_cond_N": 5},
}
BUILDS = Path(sys.prefix) / "builds"


class Driver:
    """The state is extended by the previous input, so that the cost can weigh moves."""

    takes_state = True

    def __init__(self, case: Case, past: Past) -> None:
        task, plant = case.task, case.plant()
        self.solver = _solver(case)
        self.solve_us: list[float] = []
        self.start = np.concatenate([task.state(plant), plant.initial_input])
        self.state, self.previous = np.split(self.start, [-plant.n_inputs])
        # Each stage's target is (reference, no move); the last has no move.
        targets = np.zeros((task.horizon, plant.n_outputs + plant.n_inputs))
        self.reference = targets[:, : plant.n_outputs]
        self.targets = list(enumerate([*targets[:-1], self.reference[-1]], start=1))
        low, high = case.bounds()
        for stage in range(task.horizon):
            self.solver.set(stage, "lbu", low)
            self.solver.set(stage, "ubu", high)
            self.solver.set(stage, "u", plant.initial_input)
        for stage in range(task.horizon + 1):
            self.solver.set(stage, "x", self.start)

    def step(self, state: Array, reference: Array, p: Array | None) -> Array | None:
        solver, put = self.solver, self.solver.set
        self.state[:] = state
        self.reference[:] = reference
        put(0, "lbx", self.start)
        put(0, "ubx", self.start)
        for stage, target in self.targets:
            put(stage, "yref", target)
        if p is not None:
            for stage, row in enumerate(p[:-1]):
                put(stage, "p", row)
        start = perf_counter_ns()
        status = solver.solve()
        self.solve_us.append((perf_counter_ns() - start) / 1000)
        if status != 0:
            return None
        self.previous[:] = u = solver.get(0, "u")
        return u


def _problem(case: Case, name: str) -> Any:
    task, plant = case.task, case.plant()
    nx, nu, ny = len(task.state(plant)), plant.n_inputs, plant.n_outputs
    ocp = AcadosOcp()
    model = ocp.model
    model.name = name
    model.x, model.u = casadi.SX.sym("x", nx + nu), casadi.SX.sym("u", nu)
    if hasattr(plant, "scheduling"):
        model.p, ocp.parameter_values = casadi.SX.sym("p"), np.zeros(1)
    model.disc_dyn_expr = casadi.vertcat(
        *task.equations(model.x, model.u, model.p, casadi), model.u
    )

    cost = ocp.cost
    cost.Vx_e, cost.W_e, cost.yref_e = (
        np.eye(ny, nx + nu),
        np.diag(task.output_weight),
        np.zeros(ny),
    )
    cost.Vx = np.vstack([cost.Vx_e, -np.eye(nu, nx + nu, k=nx)])
    cost.Vu = np.eye(ny + nu, nu, k=-ny)
    cost.W = np.diag([*task.output_weight, *[task.move_weight] * nu])
    cost.yref = np.zeros(ny + nu)

    limits = ocp.constraints
    limits.x0 = np.concatenate([task.state(plant), plant.initial_input])
    limits.idxbu, limits.lbu, limits.ubu = np.arange(nu), plant.u_min, plant.u_max

    ocp.dims.N = task.horizon
    options = {
        "tf": float(task.horizon),  # stages of length 1, because acados scales their cost by it
        "integrator_type": "DISCRETE",
        "nlp_solver_type": "SQP_RTI",
        "hpipm_mode": "SPEED_ABS",
        "ext_fun_compile_flags": "-O3 -march=native",
    }
    for key, value in (options | OPTIONS[task.horizon]).items():
        setattr(ocp.solver_options, key, value)
    return ocp


def _solver(case: Case) -> Any:
    """Return a fresh solver. It is compiled once for each state of the sources that define it."""
    _prepare_paths()
    root = Path(__file__).parents[3]
    sources = [Path(__file__), *(root / "bench/peers" / f for f in ("tasks.py", "equations.py"))]
    sources.append(Path(inspect.getfile(type(case.plant()))))
    text = b"".join(map(Path.read_bytes, sources))
    digest = hashlib.sha256(text).hexdigest()[:12]
    name = f"{case.name.replace('-', '_')}_{case.offset_free:d}_{digest}"
    if not list((BUILDS / name).glob("acados_ocp_solver_pyx.[sd]*")):
        ocp = _problem(case, name)
        ocp.code_export_directory = name
        AcadosOcpSolver.generate(ocp, json_file=f"{name}.json")
        AcadosOcpSolver.build(name, with_cython=True)
        importlib.invalidate_caches()
    ctypes.CDLL(str(next((BUILDS / name).glob("libacados_ocp_solver*"))))
    return AcadosOcpSolver.create_cython_solver(f"{name}.json")


@functools.cache
def _prepare_paths() -> None:
    """Lay the wheel's files out as the source tree that acados's generated Makefile expects."""
    tree = BUILDS / "tree"
    shutil.copytree(acados.DIR, tree, dirs_exist_ok=True)
    interface = tree / "interfaces/acados_template/acados_template"
    shutil.copytree(acados.TEMPLATE_DIR, interface, dirs_exist_ok=True)
    os.environ["ACADOS_SOURCE_DIR"] = str(tree)
    os.environ["PATH"] = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    for library in ("blasfeo", "hpipm", "qpOASES_e", "acados"):
        ctypes.CDLL(str(next(Path(acados.LIB_DIR).glob(f"lib{library}.*"))), ctypes.RTLD_GLOBAL)
    os.chdir(BUILDS)  # acados imports its solver by a path relative to the working folder
    sys.path.insert(0, str(BUILDS))
