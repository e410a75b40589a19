"""Free runs over many windows, and their slopes with respect to a model's coefficients."""

import math
from typing import Any

import numpy as np

from rtmatch.kernels.free_run import free_run
from rtmatch.kernels.runtime.jit import kernel


@kernel(nogil=True)
def run_windows(
    tables: Any, width: int, rows: tuple[int, int, int], code: Any, taps: tuple[Any, Any, Any]
) -> None:
    """Do a `free_run` in each row of `tables`, which is one window's flat table."""
    for window in range(len(tables)):
        free_run(tables[window], width, rows, code, taps)


@kernel(nogil=True)
def sensitivities(
    tables: Any,
    width: int,
    first_row: int,
    drives: tuple[Any, Any],
    links: tuple[Any, Any, Any, Any, Any],
    jacobian: Any,
) -> None:
    """Fill `jacobian` (windows, horizon * ny, coefficients) with S_i(t), at entry t * ny + i.

    S_i(t) = d y_i(t) / d coefficients = drive_i(t) + sum_jk (d y_i(t) / d y_j(t - k)) S_j(t - k),
    and S is zero over the measured past.

    `drives`: where each output's coefficients start, and the offset of what each one multiplies.
    `links`: where each output's links start; for each link, how many entries back it reads and
    where its parts start; each part's offset and coefficient.
    """
    drive_starts, drive_offsets = drives
    link_starts, distances, part_starts, part_offsets, part_coefficients = links
    ny, size = len(drive_starts) - 1, len(drive_offsets)
    total = np.empty(size)  # apart from `jacobian`, so that the sums use vector instructions
    for window in range(len(tables)):
        for entry in range(jacobian.shape[1]):
            output, row = entry % ny, (first_row + entry // ny) * width
            for column in range(size):
                total[column] = 0.0
            for column in range(drive_starts[output], drive_starts[output + 1]):
                total[column] = tables[window, row + drive_offsets[column]]
            for link in range(link_starts[output], link_starts[output + 1]):
                source = entry - distances[link]
                gain = 0.0
                for part in range(part_starts[link], part_starts[link + 1]):
                    slope = tables[window, row + part_offsets[part]]
                    if math.isfinite(slope):  # a root has no finite slope at zero
                        gain += part_coefficients[part] * slope
                if source >= 0:
                    for column in range(size):
                        total[column] += gain * jacobian[window, source, column]
            for column in range(size):
                jacobian[window, entry, column] = total[column]
