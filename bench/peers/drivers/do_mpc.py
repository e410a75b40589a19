"""do-mpc: IPOPT to convergence on the true model, warm-started."""

import casadi
import do_mpc
import numpy as np

from bench.peers.tasks import Case, Past
from rtmatch.signals import Array

IPOPT = {
    "ipopt.print_level": 0,
    "ipopt.sb": "yes",
    "print_time": 0,
    "ipopt.tol": 1e-6,
    "ipopt.warm_start_init_point": "yes",
    "ipopt.mu_init": 1e-6,
    "expand": True,
}


class Driver:
    takes_state = True

    def __init__(self, case: Case, past: Past) -> None:
        task, plant = case.task, case.plant()
        state, ny = task.state(plant), plant.n_outputs
        model = do_mpc.model.Model("discrete")
        x = model.set_variable("_x", "x", (len(state), 1))
        u = model.set_variable("_u", "u", (plant.n_inputs, 1))
        reference = model.set_variable("_tvp", "reference", (ny, 1))
        p = model.set_variable("_tvp", "p")
        model.set_rhs("x", casadi.vertcat(*task.equations(x, u, p, casadi)))
        model.setup()

        mpc = self.mpc = do_mpc.controller.MPC(model)
        mpc.settings.n_horizon = task.horizon
        mpc.settings.t_step = plant.sample_time
        mpc.settings.store_lagr_multiplier = False
        mpc.settings.store_solver_stats = []
        mpc.settings.nlpsol_opts = IPOPT
        error = casadi.dot(casadi.DM(task.output_weight), (x[:ny] - reference) ** 2)
        mpc.set_objective(lterm=error, mterm=error)
        mpc.set_rterm(u=np.full(plant.n_inputs, task.move_weight))
        mpc.bounds["lower", "_u", "u"], mpc.bounds["upper", "_u", "u"] = case.bounds()
        self.varying = np.zeros((task.horizon + 1, ny + 1))  # a row is (reference, p)
        self.template = mpc.get_tvp_template()
        mpc.set_tvp_fun(lambda _time: self.template)
        mpc.setup()
        mpc.x0, mpc.u0 = state, plant.initial_input
        mpc.set_initial_guess()

    def step(self, state: Array, reference: Array, p: Array | None) -> Array | None:
        self.varying[1:, :-1] = reference
        if p is not None:
            self.varying[:, -1:] = p
        self.template.master = casadi.DM(self.varying.ravel())  # much faster than by name
        u = self.mpc.make_step(state)
        return u.ravel() if self.mpc.solver_stats["success"] else None
