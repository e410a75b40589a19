"""deepctools: robust DeePC with its SVD reduction, on IPOPT's settings for a QP."""

import numpy as np
from deepctools import deepctools

from bench.peers.drivers.hankel_data import HankelData
from bench.peers.tasks import Case, Past
from rtmatch.signals import Array

# (window, lambda_g, lambda_y).
# Chosen by closed-loop cost, varying one at a time over a coarse grid.
TUNING = {
    ("pendulum", "exact"): (8, 0.01, 1e6),
    ("pendulum", "noisy"): (4, 1.0, 1e6),
    ("four-tanks", "exact"): (2, 100.0, 100.0),
    ("four-tanks", "noisy"): (8, 100.0, 100.0),
    ("lpv", "exact"): (4, 1.0, 1e6),
    ("lpv", "noisy"): (4, 1.0, 1e6),
}
IPOPT = {
    "ipopt.print_level": 0,
    "ipopt.sb": "yes",
    "print_time": 0,
    "ipopt.tol": 1e-5,
    "ipopt.mu_strategy": "adaptive",
    "ipopt.hessian_constant": "yes",
    "ipopt.jac_c_constant": "yes",
    "ipopt.jac_d_constant": "yes",
}
# Its symbolic set-up takes far longer than its loop, so cases that differ in limits share one.
_BUILT: dict[tuple[str, str, int], deepctools] = {}


class Driver(HankelData):
    def __init__(self, case: Case, past: Past) -> None:
        window, lambda_g, lambda_y = TUNING[case.task.plant, case.data]
        super().__init__(case, past, window)
        horizon = case.task.horizon
        self.unused_reference = np.zeros((horizon * self.nu, 1))
        problem = case.name, case.data, case.seed
        if problem not in _BUILT:
            _BUILT[problem] = self._build(horizon, window, lambda_g, lambda_y)
        self.deepc = _BUILT[problem]
        planned = slice(window * self.nu, None)
        self.deepc.lbc[planned] = np.tile(self.low, horizon).tolist()
        self.deepc.ubc[planned] = np.tile(self.high, horizon).tolist()

    def _build(self, horizon: int, window: int, lambda_g: float, lambda_y: float) -> deepctools:
        samples = len(self.u_data)
        deepc = deepctools(
            self.nu,
            self.ny,
            samples,
            window,
            horizon,
            self.u_data,
            self.y_data,
            self.output_weight,
            self.move_weight,
            lambda_g=lambda_g * samples / 400 * np.eye(samples),
            lambda_y=lambda_y * np.eye(window * self.ny),
            sp_change=True,
            ineqconidx={"u": list(range(self.nu))},
            ineqconbd={"lbu": self.low, "ubu": self.high},
            svd=True,
        )
        deepc.init_RDeePCsolver(uloss="du", opts=IPOPT)
        return deepc

    def step(self, y: Array, reference: Array, p: Array | None) -> Array | None:
        self.see(y)
        plan, _, _ = self.deepc.solver_step(
            self.u_past.reshape(-1, 1),
            self.y_past.reshape(-1, 1),
            self.unused_reference,
            self.centred(reference).reshape(-1, 1),
        )
        return self.send(plan[: self.nu])
