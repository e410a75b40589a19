"""rtmatch in track mode. The timed call is `Controller.step` itself."""

import os
from functools import cache
from pathlib import Path

import numpy as np

import rtmatch
from bench.peers.tasks import MODELS, Case, Past


def fit_model(case: Case) -> rtmatch.Model:
    """With the plant's terms. With noise, the lag is left to `fit`."""
    return _fitted(Case(case.task.plant, "idle", case.data, case.seed))


@cache
def _fitted(case: Case) -> rtmatch.Model:
    folder = os.environ.get(MODELS)
    path = Path(folder, f"peers-{case.name}-{case.data}-{case.seed}.npz") if folder else None
    if path and path.exists():
        return rtmatch.load(path)
    recipe, (u, y, p) = case.plant().recipe, case.recording()
    model = rtmatch.fit(u, y, list(recipe.terms), "auto" if case.noise else recipe.lag, p)
    if path:
        path.parent.mkdir(parents=True, exist_ok=True)
        model.save(path)
    return model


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
