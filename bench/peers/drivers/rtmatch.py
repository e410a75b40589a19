"""rtmatch in track mode. The timed call is `Controller.step` itself."""

import rtmatch
from bench.peers.tasks import Case, Past


def fit_model(case: Case) -> rtmatch.Model:
    recipe, (u, y, p) = case.plant().recipe, case.recording()
    lag = case.task.noisy_lag if case.noise else recipe.lag
    return rtmatch.fit(u, y, list(recipe.terms), lag, p)


class Driver:
    takes_state = False

    def __init__(self, case: Case, past: Past) -> None:
        self.controller = self.make(case)
        self.controller.reset(*past)
        self.step = self.controller.step

    def make(self, case: Case) -> rtmatch.Controller:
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
