"""A python-control system as a plant."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from plants.adapters.common import fixed_sample_time, input_limits, require
from plants.simulated.base import finite
from rtmatch.errors import RtmatchError
from rtmatch.signals import Array


class ControlPlant:
    """A linear or nonlinear system, in continuous or discrete time, that starts at `state`.

    The input is held between samples. A measurement comes before its sample's input, so a direct
    feedthrough shows one sample later. As in python-control's `forced_response`, `dt=None` means
    discrete time for a linear system, and continuous time for a nonlinear one.
    """

    def __init__(
        self,
        system: Any,
        *,
        sample_time: float | None = None,
        state: ArrayLike = 0.0,
        initial_input: ArrayLike | None = None,
        u_min: ArrayLike = -np.inf,
        u_max: ArrayLike = np.inf,
    ) -> None:
        control = require("control", "control")
        system = _with_state(control, system)
        own_time = system.dt if system.dt and system.dt is not True else None
        self.sample_time = fixed_sample_time(sample_time, own_time, "the system")
        linear = isinstance(system, control.StateSpace)
        if linear and system.isctime(strict=True):
            system = system.sample(self.sample_time, "zoh")
        self._discrete = linear or system.isdtime(strict=True)
        self.system = system
        self.n_inputs, self.n_outputs = system.ninputs, system.noutputs
        self.u_min, self.u_max = input_limits(u_min, u_max, self.n_inputs)
        if initial_input is None:
            initial_input = np.clip(0.0, self.u_min, self.u_max)
        self.initial_input = finite(initial_input, "initial_input", self.n_inputs)
        self.state = finite(state, "state", system.nstates)
        self._held = self.initial_input
        self._samples = 0

    def measure(self) -> Array:
        time = self._samples * self.sample_time
        return np.array(self.system.output(time, self.state, self._held), dtype=float).ravel()

    def apply(self, u: ArrayLike) -> None:
        self._held = np.array(u, dtype=float).reshape(self.n_inputs)
        time = self._samples * self.sample_time
        if self._discrete:
            self.state = np.ravel(self.system.dynamics(time, self.state, self._held))
        else:
            self.state = self._integrate(time)
        self._samples += 1

    def _integrate(self, start: float) -> Array:
        from scipy.integrate import solve_ivp

        span = (start, start + self.sample_time)
        result = solve_ivp(
            self.system.dynamics,
            span,
            self.state,
            "LSODA",
            args=(self._held,),
            rtol=1e-9,
            atol=1e-12,
        )
        if not result.success:
            raise RtmatchError(
                f"the system cannot be integrated past {start:g} s ({result.message}); "
                "check its equations, or limit its inputs"
            )
        return result.y[:, -1]


def _with_state(control: Any, system: Any) -> Any:
    """Return `system` in a form that has `dynamics` and `output`."""
    if isinstance(system, control.TransferFunction):
        try:
            return control.ss(system)
        except (ValueError, NotImplementedError) as error:
            raise RtmatchError(
                f"the transfer function has no state-space form ({error}); pass a StateSpace"
            ) from None
    if not isinstance(system, control.NonlinearIOSystem):
        raise RtmatchError(
            f"cannot simulate a {type(system).__name__}; pass a system made by control.ss, "
            "control.tf, control.nlsys or control.interconnect"
        )
    if not system.ninputs or not system.noutputs or system.nstates is None:
        raise RtmatchError("the system's sizes are unknown; give it inputs, outputs and states")
    return system
