"""Take the programs' constants and intermediate values out of the table.

The interpreter keeps both in every row. Straight-line code can hold them as literals and local
variables, which for a model with an input curve saves nine tenths of the RAM.
"""

import numpy as np

from rtmatch.kernels.opcodes import GUARD, INSTRUCTION_SIZE
from rtmatch.kernels.solver.workspace import Workspace

PROGRAMS = ("term_code", "derivative_code", "map_code", "inverse_code")
_OFFSETS = ("tap_offset", "varying_offset", "slope_offset")
_ASIDE = 1 << 40  # no table reaches this offset


def narrowed(w: Workspace) -> tuple[Workspace, dict[int, float | None]]:
    """A workspace with only the columns that are read from elsewhere. It must never be stepped.

    Also return the offsets that stand for the rest, each with its constant or else None.
    """
    width = w.width
    programs = {name: getattr(w, name).reshape(-1, INSTRUCTION_SIZE).copy() for name in PROGRAMS}
    signals = set(range(max(w.nu + w.ny + w.n_p, w.input_column + w.nu)))
    written = {int(target) for code in programs.values() for target in code[:, 1]}
    constants = set(range(width)) - signals - written

    places = w.input_slope_place.copy()
    offsets = np.concatenate([places[:, 2], *(getattr(w, name) for name in _OFFSETS)])
    kept = signals | set((offsets % width).tolist())
    for code in programs.values():
        own = set(constants)
        for opcode, target, *operands in code.tolist():
            kept |= {operand % width for operand in operands if operand not in own}
            if opcode != GUARD:
                own.add(target)

    columns = sorted(kept)
    aside = {column: float(w.table[0, column]) for column in constants}
    aside_offsets = [*aside, *(written - kept)]

    def moved(old: np.ndarray) -> np.ndarray:
        return old // width * len(columns) + np.searchsorted(columns, old % width)

    changes = {name: moved(getattr(w, name)) for name in _OFFSETS}
    for name, code in programs.items():
        cells = code[:, 1:]
        cells[:] = np.where(np.isin(cells, aside_offsets), _ASIDE + cells, moved(cells))
        changes[name] = code.ravel()
    places[:, 2] = moved(places[:, 2])
    changes |= {"input_slope_place": places, "table": w.table[:, columns]}
    narrow = Workspace()
    narrow.__setstate__(w.__getstate__() | changes | {"width": len(columns)})
    return narrow, {_ASIDE + column: aside.get(column) for column in aside_offsets}
