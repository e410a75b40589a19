"""Your own plant class: record it, fit a model, and close the loop in this process."""

import numpy as np
from numpy.typing import NDArray

import rtmatch


class Furnace:
    """Heated by a power in percent, and cooled by radiation. The temperature is in kelvin."""

    n_inputs = n_outputs = 1
    sample_time = 5.0
    u_min, u_max = 0.0, 100.0

    def __init__(self) -> None:
        self.temperature = 600.0

    def measure(self) -> list[float]:
        return [self.temperature]

    def apply(self, u: NDArray[np.float64]) -> None:
        self.temperature += 0.2 * u[0] - 2e-11 * (self.temperature**4 - 293.0**4)


furnace = Furnace()
powers = np.repeat(np.random.default_rng(0).uniform(0, 100, (40, 1)), 10, axis=0)
temperatures = []
for power in powers:
    temperatures.append(furnace.measure())  # each sample is one measure, then one apply
    furnace.apply(power)

model = rtmatch.fit(powers, temperatures, ["y1**4", "1"], lag=1, sample_time=furnace.sample_time)
controller = rtmatch.Controller(model, u_min=furnace.u_min, u_max=furnace.u_max, du_max=10)

profile = np.repeat([750.0, 900.0], 100)  # row t is the reference for y(t)
run = rtmatch.closed_loop(controller, furnace, profile)
print(f"Temperature {run.y[-1, 0]:.1f} K at {run.u[-1, 0]:.1f}% power")
