"""What the two linear data-driven peers share: centred data, and a window of the past."""

import numpy as np

from bench.peers.tasks import Case, Past
from rtmatch.signals import Array


class HankelData:
    """Signals around the plant's resting point, with only the outputs that the cost weighs.

    Row t pairs u(t) with y(t + 1), so that the peers use the newest measurement, and their
    horizon covers the same outputs as everyone's.
    """

    takes_state = False

    def __init__(self, case: Case, past: Past, window: int) -> None:
        task, plant, recording = case.task, case.plant(), case.recording()
        self.weighed = np.flatnonzero(task.output_weight)
        self.nu, self.ny = plant.n_inputs, len(self.weighed)
        self.u_rest, self.y_rest = plant.initial_input, plant.state_output()
        self.u_data, self.y_data = recording.u[:-1] - self.u_rest, self.centred(recording.y[1:])
        self.u_past, self.y_past = past.u[-window:] - self.u_rest, self.centred(past.y[-window:])
        self.low, self.high = (side - self.u_rest for side in case.bounds())
        self.output_weight = np.diag(
            np.tile(np.take(task.output_weight, self.weighed), task.horizon)
        )
        self.move_weight = task.move_weight * np.eye(task.horizon * self.nu)

    def centred(self, y: Array) -> Array:
        return (y - self.y_rest)[..., self.weighed]

    def see(self, y: Array) -> None:
        self.y_past = np.vstack([self.y_past[1:], self.centred(y)])

    def send(self, u: Array) -> Array:
        self.u_past = np.vstack([self.u_past[1:], u])
        return u + self.u_rest
