"""A controller and its C, stepped side by side."""

import copy
import warnings

import numpy as np

import rtmatch
from bench.embedded.native import NativeController


def quiet_controller(*arguments, **keywords):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", rtmatch.RtmatchWarning)
        return rtmatch.Controller(*arguments, **keywords)


class Twins:
    """Each drives its own copy of a plant, and the C must give the same inputs as Python."""

    def __init__(self, controller, folder):
        self.python, self.c = controller, NativeController(controller, folder)
        self.tolerance = 1e-8 * (controller.model.u_range.high - controller.model.u_range.low)
        self.statuses = set()

    def drive(self, plant, reference, steps, errors=None, applied=None):
        """`reference` is a setpoint or a function of the sample. `errors` spoils some readings."""

        def step(controller, plant, t):
            y = plant.measure() + (errors or {}).get(t, 0.0)
            p = plant.scheduling() if controller.model.n_p else None
            u = controller.step(y, reference(t) if callable(reference) else reference, p, applied)
            plant.apply(u)
            return u

        inputs, other = [], copy.deepcopy(plant)
        for t in range(steps):
            inputs.append(step(self.python, plant, t))
            gap = np.abs(step(self.c, other, t) - inputs[-1])
            assert (gap <= self.tolerance).all(), (t, gap)
            assert self.c.status == self.python.status, t
            self.statuses.add(str(self.c.status))
        return np.array(inputs)
