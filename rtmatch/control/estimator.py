"""Lay the estimator out in a workspace. Kernels check no bounds: every size is set here."""

from collections import defaultdict

import numpy as np

from rtmatch.control.tuning import LinearDesign
from rtmatch.control.tuning.kalman import Filters, error_polynomials
from rtmatch.control.tuning.linear_design import OperatingPoint, noise_of
from rtmatch.control.tuning.loop import frequency_grid
from rtmatch.control.tuning.riccati import solve
from rtmatch.kernels.solver.workspace import Workspace
from rtmatch.model.dynamics import Dynamics
from rtmatch.model.linear import Linear, input_scale, polynomial_at
from rtmatch.model.narx import Narx
from rtmatch.terms.expression import Constant, Expression, Variable
from rtmatch.terms.program import Cell, Program, Table

_PATIENCE = 3  # samples for which a jump is doubted
_BLIND_GROWTH = 1.5  # what an unstable mode may grow by meanwhile

_TELLING_STEP = 0.3  # in input scales
_MEMORY = 4  # time constants of the filter
_SHORTEST_MEMORY, _LONGEST_MEMORY, _SHORTEST_STREAK = 20, 4000, 5
_LATE = 0.5  # a dead time this much longer than the model's does not pass for a stuck input


def lay_out_slopes(
    w: Workspace, dynamics: Dynamics, cells: dict[Expression, Cell], table: Table
) -> None:
    """The laws' slopes at the newest row. Constant ones are written once."""
    nu, ny = w.nu, w.ny
    w.order = max((s.lead for s in dynamics.slopes if s.element >= nu), default=1)
    w.filter_size = size = ny * (1 + w.order)
    inputs = list(dict.fromkeys((s.output, s.element, s.lead) for s in dynamics.slopes))
    inputs = [key for key in inputs if key[1] < nu]
    places = {key: ny * size + k for k, key in enumerate(inputs)}

    constant = np.r_[np.eye(ny, size).ravel(), np.zeros(len(inputs))]
    varying: dict[int, list[tuple[int, float]]] = defaultdict(list)
    for s in dynamics.slopes:
        in_state = s.output * size + ny * s.lead + s.element - nu
        place = places.get((s.output, s.element, s.lead), in_state)
        if isinstance(s.value, Constant):
            constant[place] += s.coefficient * s.value.value
        else:
            varying[place].append((table.offset(cells[s.value], s.row - s.lead), s.coefficient))
    entries = [entry for group in varying.values() for entry in group]
    w.slopes, w.slope_count = constant, len(varying)
    w.slope_place, w.slope_base = np.array(list(varying)), constant[list(varying)]
    w.slope_start = np.cumsum([0, *map(len, varying.values())])
    w.slope_offset = np.array([offset for offset, _ in entries])
    w.slope_coefficient = np.array([coefficient for _, coefficient in entries])
    w.input_slope_count = len(inputs)
    rows = [(output, i, table.offset((i, -lead))) for output, i, lead in inputs]
    w.input_slope_place = np.array(rows).reshape(-1, 3)


def set_up_estimator(w: Workspace, design: LinearDesign, offset_free: bool) -> None:
    """Without `offset_free` there is no disturbance, and no watch on the model."""
    w.offset_free = offset_free
    w.suspects = offset_free * (w.nu + (w.nu > 1))
    _allocate(w)
    central, scale = design.points[0], w.output_scale
    sensor, equation, drift = design.covariances
    w.sensor_variance, w.reading_variance = sensor * scale**2, sensor * scale**2
    w.noisy, w.equation_variance = bool(sensor.any()), equation * scale**2
    w.drift_covariance = offset_free * drift * np.outer(scale, scale)
    w.quiet_share = design.quiet_share
    _write_boundary(w, design.model)
    _write_outlier_test(w, design)
    with np.errstate(all="ignore"):
        settled = central.filters(design.covariances.stacked())
        _write_settled_covariance(w, settled)
        if offset_free:
            _write_watch(w, central, settled)
            _write_load_rows(w, design)


def _allocate(w: Workspace) -> None:
    ny, size, suspects = w.ny, w.filter_size, max(w.suspects, 1)
    shapes: dict[str, tuple[int, ...]] = {
        "disturbance reading recent_innovation last_accepted unread doubted": (ny,),
        "last_innovation mean_innovation": (ny,),
        "covariance settled_covariance": (size, size),
        "filter_rows": (ny + 1, size),
        "response": (suspects, size),
        "evidence": (suspects, 3),
        "telling_response": (suspects,),
        "unrest": (3,),
        "load_rows": (w.nu, ny),
        "recorded_span": (w.nu,),
    }
    for names, shape in shapes.items():
        for name in names.split():
            setattr(w, name, np.zeros(shape))


def _write_settled_covariance(w: Workspace, settled: Filters) -> None:
    covariance = settled.covariance[0]
    if np.isfinite(covariance).all():
        # Exact readings have none; the design's small floor on their noise stays out.
        kept = len(covariance) if w.noisy else w.ny
        scale = np.tile(w.output_scale, kept // w.ny)
        scale[: w.ny] *= w.offset_free
        symmetric = (covariance + covariance.T)[:kept, :kept] / 2
        w.settled_covariance[:kept, :kept] = symmetric * np.outer(scale, scale)


def _write_boundary(w: Workspace, model: Narx) -> None:
    w.turn = np.array(model.angles or np.zeros(w.ny))
    w.has_angles = bool(w.turn.any())
    w.recorded_middle = model.behind_output_map().y_range.mean.copy()
    angles = np.flatnonzero(w.turn)
    w.covered_low[angles], w.covered_high[angles] = -np.inf, np.inf

    table = Table({"y": w.ny, "z": w.ny})
    curve = Program(table)
    for j, formula in enumerate(model.output_map.forward if model.output_map else ()):
        curve.store(curve.add(formula), Variable("z", j))
    w.curve_code, w.curve_count, w.curve_rows = curve.code(), len(curve), table.allocate(2)
    w.curve_rows[:, : 2 * w.ny] = np.nan
    w.sensor_noise = noise_of(model)[0].copy()


def _write_outlier_test(w: Workspace, design: LinearDesign) -> None:
    plants = [point.plant for point in design.points]
    effects = [np.abs(plant.b).max(axis=0).sum(axis=1) for plant in plants]
    w.load_effect = np.max(effects, axis=0) * w.output_scale
    growth = max(map(_fastest_mode, plants))
    blind = np.log(_BLIND_GROWTH) / np.log(growth) if growth > 1 else _PATIENCE
    w.patience = int(np.clip(blind, 1, _PATIENCE))


def _fastest_mode(plant: Linear) -> float:
    free = Linear(plant.a[: plant.order], plant.b[: plant.order])
    return float(np.abs(np.linalg.eigvals(free.state_space()[0])).max()) if free.analysable else 1.0


def _write_watch(w: Workspace, point: OperatingPoint, settled: Filters) -> None:
    """The evidence is remembered for longer than a load step takes to die out in the filter."""
    plant = point.plant
    time_constant = 1 / max(1 - settled.radius[0], _MEMORY / _LONGEST_MEMORY)
    w.fading = 1 / max(_MEMORY * time_constant, _SHORTEST_MEMORY)
    w.least_streak = round(max(_SHORTEST_STREAK, _LATE * plant.dead_time))

    # The energy of the whitened innovations, after a step in an input that has no effect.
    at = frequency_grid(len(plant.b), 20)
    observer = polynomial_at(error_polynomials(plant, settled.gain)[0][0], at)
    response = solve(observer, polynomial_at(plant.numerator, at))
    power = (response.conj() * solve(settled.innovation, response)).real.sum(axis=1)
    energy = _TELLING_STEP**2 * np.trapezoid(power, at, axis=0) / np.pi
    telling = np.r_[energy, energy.sum()][: w.suspects]
    w.telling_response = np.where(telling > 0, telling, np.inf)


def _write_load_rows(w: Workspace, design: LinearDesign) -> None:
    """Each input gets the disturbance along its own effect, less the share of the other inputs.

    The effect is taken where it is strongest, so a load is never overstated.
    """
    covered, scale = design.model.u_range, input_scale(design.dynamics)
    span = (covered.high - covered.low) / covered.scale
    effects = np.array([point.plant.b.sum(axis=0).T for point in design.points])
    effect = effects[np.linalg.norm(effects, axis=2).argmax(axis=0), np.arange(w.nu)]
    share = span / (np.abs(effect @ effect.T) @ span)
    rows = (scale * share)[:, None] * effect / w.output_scale
    w.load_rows, w.recorded_span = np.nan_to_num(rows, posinf=0, neginf=0), span * scale
