"""Record a simulated plant in this process."""

from typing import Any

import numpy as np

from rtmatch.signals import Array


def record(plant: Any, samples: int, seed: int = 0) -> tuple[Array, Array, Array | None]:
    """Excite `plant` as its recipe says, and return (u, y, p). The plant is left where it ends."""
    u = plant.recipe.excitation.rows(samples, plant.n_inputs, seed)
    scheduling = getattr(plant, "scheduling", None)
    y, p = [], []
    for row in u:
        y.append(plant.measure())
        if scheduling:
            p.append(scheduling())
        plant.apply(row)
    return u, np.array(y), np.array(p) if scheduling else None
