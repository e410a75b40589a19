"""direct-data-driven-mpc: its robust controller for linear plants, without terminal constraints."""

import numpy as np
from cvxpy import SolverError
from direct_data_driven_mpc.lti_data_driven_mpc_controller import (
    LTIDataDrivenMPCController,
    LTIDataDrivenMPCType,
    SlackVarConstraintType,
)

from bench.peers.drivers.hankel_data import HankelData
from bench.peers.tasks import Case, Past
from rtmatch.signals import Array

# (window, lamb_alpha, lamb_sigma, the preview's row that serves as setpoint).
# Chosen by closed-loop cost, varying one at a time over a coarse grid.
TUNING = {
    "pendulum": (4, 1.0, 1e6, 5),
    "four-tanks": (4, 1.0, 1e6, 2),
    "lpv": (4, 1.0, 1e6, 0),
}
SAMPLES = 200


class Driver(HankelData):
    """It has no move weight; its input setpoint is put at the previous input, which comes close."""

    def __init__(self, case: Case, past: Past) -> None:
        window, lamb_alpha, lamb_sigma, self.lead = TUNING[case.task.plant]
        super().__init__(case, past, window)
        self.controller = LTIDataDrivenMPCController(
            window,
            self.nu,
            self.ny,
            self.u_data[:SAMPLES],
            self.y_data[:SAMPLES],
            case.task.horizon,
            self.output_weight,
            self.move_weight,
            u_s=np.zeros((self.nu, 1)),
            y_s=np.zeros((self.ny, 1)),
            eps_max=1.0,  # it only scales lamb_alpha here
            lamb_alpha=lamb_alpha,
            lamb_sigma=lamb_sigma,
            U=np.column_stack([self.low, self.high]),
            c=1.0,
            slack_var_constraint_type=SlackVarConstraintType.NONE,
            controller_type=LTIDataDrivenMPCType.ROBUST,
            use_terminal_constraints=False,
        )

    def step(self, y: Array, reference: Array, p: Array | None) -> Array | None:
        self.see(y)
        controller = self.controller
        controller.set_past_input_output_data(
            self.u_past.reshape(-1, 1), self.y_past.reshape(-1, 1)
        )
        controller.set_input_output_setpoints(
            self.u_past[-1][:, None], self.centred(reference[self.lead])[:, None]
        )
        try:
            controller.update_and_solve_data_driven_mpc()
        except (ValueError, SolverError):
            self.send(self.u_past[-1])
            return None
        return self.send(controller.get_optimal_control_input_at_step())
