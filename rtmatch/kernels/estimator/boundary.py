"""Bring readings and references from the user's units into those of the laws."""

import math

from rtmatch.kernels import codes
from rtmatch.kernels.interpreter import run_program
from rtmatch.kernels.runtime.block import Vector
from rtmatch.kernels.runtime.jit import inlined, subroutine
from rtmatch.kernels.solver.workspace import Workspace

_MOST_TURNS = 1e6


@inlined
def nearest(w: Workspace, j: int, angle: float, near: float) -> float:
    """If output j is an angle, the same angle within half a turn of `near`."""
    if w.has_angles and abs(angle - near) < _MOST_TURNS * w.turn[j]:
        return angle - w.turn[j] * math.floor((angle - near) / w.turn[j] + 0.5)
    return angle


@subroutine
def map_outputs(w: Workspace, values: Vector, row: Vector) -> None:
    """Replace y by z. `row` remembers its last result, since a setpoint seldom changes."""
    changed = False
    for j in range(w.ny):
        changed = changed or row[j] != values[j]
        row[j] = values[j]
    if changed:
        run_program(w.curve_code, w.curve_count, row, 0)
    for j in range(w.ny):
        if math.isfinite(values[j]):
            values[j] = row[w.ny + j]


@inlined
def take_readings(w: Workspace) -> None:
    """Fill `reading` and, behind an output map, its variance, which follows the map's slope."""
    for j in range(w.ny):
        w.reading[j] = w.measurement[0][j]
    if w.curve_count:
        beside = w.reading_variance
        for j in range(w.ny):
            beside[j] = w.reading[j] + w.sensor_noise[j]
        map_outputs(w, w.reading, w.curve_rows[0])
        map_outputs(w, beside, w.curve_rows[0])
        for j in range(w.ny):
            noise = min(abs(beside[j] - w.reading[j]), w.output_scale[j])
            least = w.sensor_variance[j]
            w.reading_variance[j] = noise * noise if noise * noise > least else least


@inlined
def take_reference(w: Workspace) -> int:
    """Leave finite references in z, with each angle the short way round. Return a status."""
    if w.curve_count:
        for t in range(w.horizon):
            map_outputs(w, w.reference[t], w.curve_rows[1])
    status = codes.OK
    for j in range(w.ny):
        near = w.table[w.now][w.nu + j]
        reference = w.last_reference[j] if math.isfinite(w.last_reference[j]) else near
        for t in range(w.horizon):
            if not math.isfinite(w.reference[t][j]):
                w.reference[t][j] = reference
                if w.output_weight[j] > 0:
                    status = codes.BAD_REFERENCE
            reference = w.reference[t][j]
        if w.has_angles:
            for t in range(w.horizon):
                near = w.reference[t][j] = nearest(w, j, w.reference[t][j], near)
        w.last_reference[j] = w.reference[0][j]
    return status
