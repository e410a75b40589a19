"""The plant's laws on the table: terms, predictions and their Jacobians."""

import math

from rtmatch.kernels.interpreter import run_program
from rtmatch.kernels.precision import by_precision
from rtmatch.kernels.runtime.block import Vector
from rtmatch.kernels.runtime.jit import inlined, subroutine
from rtmatch.kernels.runtime.views import rows_at
from rtmatch.kernels.solver.arithmetic import sparse_dot
from rtmatch.kernels.solver.workspace import STALE, Workspace

_UNCHANGED = by_precision(1e-13, single=1e-6)


@inlined
def evaluate_terms(w: Workspace, row: Vector) -> int:
    """Fill in a row's u_nl; return how many terms had no finite value."""
    return run_program(w.term_code, w.term_count, row, 0)


@inlined
def evaluate_derivatives(w: Workspace, row: Vector) -> None:
    run_program(w.derivative_code, w.derivative_count, row, 0)


@subroutine
def map_input(w: Workspace, row: Vector) -> None:
    """Fill in a row's v from its u."""
    run_program(w.map_code, w.map_count, row, 0)


@inlined
def predict(w: Workspace, row: Vector, output: int) -> float:
    """One output of a row, from the rows before it."""
    start, stop = w.tap_start[output], w.tap_start[output + 1]
    return sparse_dot(w.disturbance[output], row, w.tap_offset, w.tap_coefficient, start, stop)


@subroutine
def linearise(w: Workspace) -> bool:
    """Rebuild the Jacobians along the trajectory in the table. Return whether they changed."""
    future, stages = rows_at(w.table, w.now + w.dead_time), w.stages + w.held_stages
    for t in range(stages):
        evaluate_derivatives(w, future[t])
    changed = False
    for entry in range(w.varying_count):
        element, column = w.varying_place[entry][0], w.varying_place[entry][1]
        start, stop = w.varying_start[entry], w.varying_start[entry + 1]
        base, offsets, coefficients = w.varying_base[entry], w.varying_offset, w.varying_coefficient
        # Later stages would act past the horizon.
        for t in range(stages - column // w.ny):
            derivative = sparse_dot(base, future[t], offsets, coefficients, start, stop)
            jacobian = w.jacobian[t * (w.nu + w.ny) + element]
            gap = abs(derivative - jacobian[column])
            if changed or not gap <= _UNCHANGED * abs(derivative) < math.inf:
                jacobian[column], changed = derivative, True
    if changed and w.factors_age:
        w.aged = True
    elif changed:
        w.factored = STALE
    return changed
