"""rtmatch in track mode. The timed call is `Controller.step` itself."""

from dataclasses import replace

import numpy as np

import rtmatch
from bench.peers.tasks import Case, Past

_MODELS: dict[Case, rtmatch.Model] = {}


def fit_model(case: Case) -> rtmatch.Model:
    """With the plant's terms. With noise, the lag is left to `fit`."""
    recorded = replace(case, name=case.task.plant, limits="idle")
    if recorded not in _MODELS:
        recipe, (u, y, p) = case.plant().recipe, case.recording()
        lag = "auto" if case.noise else recipe.lag
        _MODELS[recorded] = rtmatch.fit(u, y, list(recipe.terms), lag, p)
    return _MODELS[recorded]


class Driver:
    takes_state = False

    def __init__(self, case: Case, past: Past) -> None:
        self.controller = self.make(case)
        self.controller.reset(*past)
        self.step = self.controller.step
        w = self.controller.port.workspace
        if w.noisy:
            loads = np.array([np.diag(w.equation_variance), w.drift_covariance])
            self.loads = (loads / w.sensor_variance.mean()).tolist()

    @staticmethod
    def make(case: Case) -> rtmatch.Controller:
        task, (low, high) = case.task, case.bounds()
        return rtmatch.Controller(
            fit_model(case),
            task.horizon,
            output_weight=task.output_weight,
            move_weight=task.move_weight,
            u_min=low,
            u_max=high,
        )

    def failed(self) -> bool:
        return self.controller.status is rtmatch.Status.SOLVE_FAILED
