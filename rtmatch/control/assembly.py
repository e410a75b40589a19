"""Lay a model's laws out in a workspace. Kernels check no bounds: every size is set here."""

import math
from collections import defaultdict

import numpy as np

from rtmatch.control.estimator import lay_out_slopes
from rtmatch.control.horizon import dead_time, reach_after
from rtmatch.errors import RtmatchError
from rtmatch.kernels.runtime.block import aligned
from rtmatch.kernels.solver.matrices import padded
from rtmatch.kernels.solver.workspace import PHASES, Workspace
from rtmatch.limits import MAX_SOLVER_ENTRIES
from rtmatch.model.dynamics import Dynamics
from rtmatch.model.recurrence import pack_taps
from rtmatch.terms.expression import (
    Call,
    Constant,
    Expression,
    Variable,
    depth,
    operations,
    shifted,
    variables,
)
from rtmatch.terms.program import Cell, Program, Table

# Finite wherever their arguments are of a plausible size, so they need no guard.
_TOTAL = {"add", "subtract", "multiply", "negative", "min", "max", "abs", "sign", "cbrt"} | {
    *("sin", "cos", "atan", "tanh", "asinh")
}
_CORNERS = {"min", "max", "abs", "sign"}
_COVER_MARGIN = 0.1  # of the recorded span
_CHECKPOINT_ENTRIES = 100_000  # more would only push the rest out of the cache


def assemble(dynamics: Dynamics, horizon: int, preview: int, terminal: bool = False) -> Workspace:
    """A workspace that looks `horizon` samples ahead, and takes previews of `preview` samples."""
    model = dynamics.model
    w = Workspace()
    w.nu, w.ny, w.n_p = model.nu, model.ny, model.n_p
    w.horizon, w.stages, w.reach = horizon, horizon, min(dynamics.reach, horizon)
    if terminal:
        w.dead_time = dead_time(dynamics)
        w.stages = horizon - w.dead_time
        w.reach = w.held_stages = reach_after(dynamics, w.dead_time)
        w.terminal = w.nu + w.ny * w.reach
    if (entries := w.stages * (w.nu + w.ny) * w.reach * w.ny) > MAX_SOLVER_ENTRIES:
        raise RtmatchError(
            f"a horizon of {horizon} on this model needs {entries:,} derivatives, and the limit is "
            f"{MAX_SOLVER_ENTRIES:,}; use a shorter horizon or lag, or fewer channels"
        )
    _write_laws(w, dynamics)
    _allocate(w, preview)

    w.output_scale = model.y_range.scale
    w.input_scale = model.u_range.scale
    w.input_low, w.input_high = model.u_range.low.copy(), model.u_range.high.copy()
    low = np.r_[model.y_range.low, model.p_range.low]
    high = np.r_[model.y_range.high, model.p_range.high]
    margin = _COVER_MARGIN * (high - low)
    w.covered_low, w.covered_high = low - margin, high + margin
    w.smooth = not any(operations(tap.channel) & _CORNERS for tap in dynamics.taps)
    return w


def _write_laws(w: Workspace, dynamics: Dynamics) -> None:
    basis = dynamics.model.basis
    signals = {"h" if dynamics.behind_h else "u": w.nu, "y": w.ny, "p": w.n_p}
    table = Table(signals | {"u": w.nu})
    maps = (basis.h, basis.h_inverse) if dynamics.behind_h else ((), ())

    terms = Program(table)
    cells = _guarded(terms, [tap.channel for tap in dynamics.taps], w.dead_time)
    derivatives = Program(table, after=terms)
    values = [slope.value for slope in dynamics.slopes]
    for rows in sorted({_wait(value, w.dead_time) for value in values}):
        ends = [end for end in dynamics.secant_ends if _wait(end, w.dead_time) <= rows]
        _guarded(derivatives, [shifted(end, -rows) for end in ends])
    derivative_cells = _guarded(derivatives, values, w.dead_time)
    forward, inverse = Program(table), Program(table)
    mapped = _guarded(forward, list(maps[0]))
    for i, (formula, inverse_formula) in enumerate(zip(*maps, strict=True)):
        forward.store(mapped[formula], Variable("h", i))
        inverse.store(inverse.add(inverse_formula), Variable("u", i))

    w.term_code, w.term_count = terms.code(), len(terms)
    w.derivative_code, w.derivative_count = derivatives.code(), len(derivatives)
    w.map_code, w.map_count = forward.code(), len(forward)
    w.inverse_code, w.inverse_count = inverse.code(), len(inverse)
    w.tap_start, w.tap_offset, w.tap_coefficient = pack_taps(dynamics.taps, cells, table, w.ny)
    _write_jacobians(w, dynamics, derivative_cells, table)
    lay_out_slopes(w, dynamics, derivative_cells, table)

    map_depth = max(map(depth, maps[0] + maps[1]), default=0)
    w.first_term = max([map_depth, *(depth(term) + _wait(term, w.dead_time) for term in cells)])
    w.now = w.first_term + max(tap.delay + depth(tap.channel) for tap in dynamics.taps) + map_depth
    w.now += 1  # the estimator reads the moves of the inputs
    w.table = table.allocate(w.now + w.horizon + w.held_stages + 1)
    w.width, w.input_column = table.width, table.start["u"]


def _guarded(
    program: Program, expressions: list[Expression], delay: int = 0
) -> dict[Expression, Cell]:
    cells = {}
    for expression in dict.fromkeys(expressions):
        rows = _wait(expression, delay)
        cell = program.add(shifted(expression, -rows) if rows else expression)
        if _may_fail(expression):
            program.guard(cell)
        cells[expression] = cell[0], cell[1] + rows
    return cells


def _wait(expression: Expression, delay: int) -> int:
    """How many rows later to evaluate a term, when the outputs run `delay` rows ahead of v."""
    shifts = [v.shift for v in variables(expression) if v.kind in ("u", "h")]
    return max(0, delay + max(shifts)) if shifts and isinstance(expression, Call) else 0


def _may_fail(expression: Expression) -> bool:
    match expression:
        case Call("power", (base, Constant(n))) if n > 0 and n.is_integer():
            return _may_fail(base)
        case Call("divide", (numerator, Constant(_))):
            return _may_fail(numerator)
        case Call(operation, arguments):
            return operation not in _TOTAL or any(map(_may_fail, arguments))
    return False


def _write_jacobians(
    w: Workspace, dynamics: Dynamics, cells: dict[Expression, Cell], table: Table
) -> None:
    """Constant derivatives are written once; `linearise` rewrites only the others."""
    constant = np.zeros((w.nu + w.ny, w.reach * w.ny))
    varying: dict[tuple[int, int], list[tuple[int, float]]] = defaultdict(list)
    for slope in dynamics.slopes:
        delay = w.dead_time if slope.element < w.nu else 0
        if slope.lead - delay > w.reach:
            continue
        place = slope.element, (slope.lead - delay - 1) * w.ny + slope.output
        if isinstance(slope.value, Constant):
            constant[place] += slope.coefficient * slope.value.value
        else:
            offset = table.offset(cells[slope.value], slope.row - delay)
            varying[place].append((offset, slope.coefficient))
    entries = [entry for group in varying.values() for entry in group]
    w.jacobian = np.tile(constant, (w.stages + w.held_stages, 1))
    w.varying_count = len(varying)
    w.varying_place = np.array(list(varying), np.int64).reshape(-1, 2)
    w.varying_base = np.array([constant[place] for place in varying])
    w.varying_start = np.cumsum([0, *map(len, varying.values())])
    w.varying_offset = np.array([offset for offset, _ in entries], np.int64)
    w.varying_coefficient = np.array([coefficient for _, coefficient in entries])


def _allocate(w: Workspace, preview: int) -> None:
    nu, ny, stages = w.nu, w.ny, w.stages
    state, states = nu + w.reach * ny, nu + (stages + w.reach) * ny
    w.checkpoint_shift = max(2, (stages * state**2 // _CHECKPOINT_ENTRIES).bit_length())
    shapes: dict[str, tuple[int, ...]] = {
        "status": (1,),
        "measurement": (1, ny),
        "reference": (preview, ny),
        "schedule": (preview + 1, w.n_p),
        "applied": (1, nu),
        "rejected": (ny,),
        "command move_weight input_weight regulariser previous anchor": (nu,),
        "v_min v_max dv_max v_margin u_min u_max du_max": (nu,),
        "first_scored output_weight limit_weight y_min y_max last_reference": (ny,),
        "plan iterate step trial": (stages + 1 + math.ceil(w.terminal / (nu + ny)), nu + ny),
        "terminal_factor": (w.terminal + 2 * ny, w.terminal),
        "terminal_jacobian": (w.terminal, w.terminal),
        "terminal_state": (w.terminal + 2 * ny,),
        "at_bound at_rate role held_gradient pivot feedforward": (stages, nu),
        "hessian": ((stages >> w.checkpoint_shift) * state + state, padded(state)),
        "product transposed": (padded(state), padded(state)),
        "gradient state": (states,),
        "gain": (stages * nu, padded(state)),
        "rest_input": (2, nu),
        "rest_residuals": (nu + 2, ny),
        "rest_equations": (nu, nu + 1),
        "phase_ns phase_laps": (PHASES,),
    }
    for names, shape in shapes.items():
        for name in names.split():
            setattr(w, name, aligned(np.zeros(shape)))
