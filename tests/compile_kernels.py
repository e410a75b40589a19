"""Fill the compile cache, so that pytest's workers do not each compile the same kernels."""

import plants
import rtmatch
from rtmatch.kernels.link.pump import entries

if __name__ == "__main__":
    entries()
    for name in ("pendulum", "four-tanks"):  # one channel has kernels of its own
        plant = plants.make(name, noise=1e-3)
        u, y, _ = plants.record(plant, plant.recipe.samples)
        model = rtmatch.fit(u, y, **plant.recipe.fit_keywords)
        rtmatch.Controller(model, **plant.recipe.controller_keywords)
