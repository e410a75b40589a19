"""The receding-horizon controller."""

import os
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

import rtmatch
from rtmatch.control.assembly import assemble
from rtmatch.control.design import default_output_weight, design
from rtmatch.control.history import check_scheduling, forget, remember
from rtmatch.control.port import Port
from rtmatch.control.problem import Problem
from rtmatch.control.settings import Settings, positive
from rtmatch.errors import RtmatchError
from rtmatch.kernels.solver.entry import python_step
from rtmatch.kernels.solver.workspace import STALE, Workspace
from rtmatch.limits import MAX_HORIZON
from rtmatch.model.dynamics import Dynamics
from rtmatch.model.input_map import can_descend_in_u
from rtmatch.model.model import Model
from rtmatch.runs.status import BY_CODE, Status
from rtmatch.signals import Array, as_count, as_floats, as_signal

_TOLERANCE = {"track": 1e-4, "match": 1e-12}
_LARGE_STATE = 9  # from here on, factorising takes longer than checking the last factors
_MOST_ITERATIONS = 10_000
# The workspace's fields as pickles of release 0.1.0 name them.
_RENAMED = {"aim": "iterate", "pull": "held_gradient", "last_wish": "last_reference"} | {
    "load": "disturbance",
    "influence": "jacobian",
    "slope_code": "derivative_code",
    "slope_count": "derivative_count",
}


def _setting(name: str) -> Any:
    return property(lambda self: getattr(self._settings, name).copy(), doc="See `update`.")


def _one_row(values: ArrayLike, name: str, channels: int, remedy: str) -> Array:
    row = as_signal(values, name, channels, finite=False)
    if len(row) != 1:
        raise RtmatchError(f"{name} has {len(row)} rows; pass the newest {remedy} ({channels})")
    return row


class Controller:
    """Chooses each input so that the plant's outputs follow a reference.

    `track` minimises, over `horizon` samples and in the user's units,
    sum(output_weight (y - r)^2 + move_weight (u(t) - u(t-1))^2 + input_weight u^2).
    `match` gives the reference exactly, and ignores the weights but for outputs weighted zero.

    Weights and limits are one number, or one a channel. `u_min`, `u_max` and `du_max` (the largest
    change in one sample) always hold; `y_min` and `y_max` give way where they must. A step stops
    after `max_iterations`, after `time_budget` seconds, or when another iteration would save less
    than `tolerance` of the cost. The horizon and weights left out are chosen from the model.
    """

    def __init__(
        self,
        model: Model,
        horizon: int | None = None,
        mode: str = "track",
        *,
        output_weight: ArrayLike | None = None,
        move_weight: ArrayLike | None = None,
        input_weight: ArrayLike | None = None,
        u_min: ArrayLike | None = None,
        u_max: ArrayLike | None = None,
        du_max: ArrayLike | None = None,
        y_min: ArrayLike | None = None,
        y_max: ArrayLike | None = None,
        time_budget: float | None = None,
        max_iterations: int = 30,
        tolerance: float | None = None,
    ) -> None:
        if not isinstance(model, Model):
            raise RtmatchError(
                f"model is a {type(model).__name__}; pass what rtmatch.fit or rtmatch.load returns"
            )
        if not isinstance(mode, str) or mode not in _TOLERANCE:
            raise RtmatchError(f'mode is {mode!r}; pass "track" or "match"')
        if horizon is not None:
            horizon = as_count(horizon, "horizon", 1, MAX_HORIZON)
        max_iterations = as_count(max_iterations, "max_iterations", 1, _MOST_ITERATIONS)
        tolerance = _TOLERANCE[mode] if tolerance is None else positive(tolerance, "tolerance")
        settings = Settings.unlimited(default_output_weight(model), model.nu).changed(
            {"output_weight": output_weight, "move_weight": move_weight}
            | {"input_weight": input_weight, "u_min": u_min, "u_max": u_max, "du_max": du_max}
            | {"y_min": y_min, "y_max": y_max, "time_budget": time_budget}
        )

        matching = mode == "match"
        dynamics = Dynamics(model, behind_h=matching or not can_descend_in_u(model))
        chosen = design(dynamics, settings, horizon, matching, tune_moves=move_weight is None)
        w = assemble(dynamics, chosen.window, chosen.horizon, chosen.terminal)
        w.matching, w.first_scored = matching, chosen.first_scored
        w.offset_free = not matching
        w.factors_age = not matching and w.nu + w.ny * w.reach >= _LARGE_STATE
        w.tolerance, w.max_iterations = tolerance, max_iterations
        w.max_qp_iterations = 50 + 6 * w.stages * (w.nu + w.ny)

        self._model, self._mode, self._horizon = model, mode, chosen.horizon
        self._settings, self._problem = chosen.settings, Problem(dynamics, chosen, matching)
        self._problem.write(w, self._settings)
        forget(w, model)
        self._attach(w)

    def step(
        self,
        y: ArrayLike,
        reference: ArrayLike,
        p: ArrayLike | None = None,
        applied: ArrayLike | None = None,
    ) -> Array:
        """Take the measurement y(t), and return the input u(t) as (nu,).

        `reference` is a setpoint, or a preview whose first row is the reference for the next
        measurement. `p` is one row, or a preview from time t. A preview's last row is held.
        `applied` is the input u(t - 1) that the plant really had, if not the one returned last.
        NaN and masked values are missing.
        """
        if not self._step(self._entry, self._address, y, reference, p, applied):
            self._convert_and_step(y, reference, p, applied)
        return self._copy_command()

    def reset(
        self,
        u_past: ArrayLike | None = None,
        y_past: ArrayLike | None = None,
        p_past: ArrayLike | None = None,
    ) -> None:
        """Start again from rows up to t - 1 or, given nothing, from a plant at rest."""
        if u_past is None and y_past is None and p_past is None:
            forget(self.port.workspace, self._model)
        else:
            u_past, y_past = as_floats(u_past, "u_past"), as_floats(y_past, "y_past")
            remember(self.port.workspace, self._model, u_past, y_past, p_past)

    def update(self, **settings: ArrayLike | None) -> None:
        """Change weights, limits or `time_budget` between steps. None lifts a limit.

        If any value is refused, nothing changes.
        """
        self._settings = self._settings.changed(settings)
        self._problem.write(self.port.workspace, self._settings)

    def export(
        self,
        folder: str | os.PathLike[str],
        name: str = "controller",
        float32: bool = False,
        *,
        arduino: bool = False,
    ) -> "rtmatch.Export":
        """Write this controller as C99, from its start, and check the C against Python."""
        # The package loads its names on use, so this floor never imports the one above.
        return rtmatch.export_c(self, folder, name, float32, arduino=arduino)

    def specialise(self) -> "Controller":
        """Compile the step for this model's sizes and terms, and return the controller.

        That takes about as long as a first start, once: the code is cached, and serves any model
        with the same non-zero terms. Call it before the loop starts.
        """
        self.port.workspace.specialised = True
        self._attach(self.port.workspace)
        return self

    @property
    def status(self) -> Status:
        """How the latest step went."""
        return BY_CODE[self._status[0]]

    @property
    def model(self) -> Model:
        return self._model

    @property
    def mode(self) -> str:
        return self._mode

    @property
    def horizon(self) -> int:
        return self._horizon

    output_weight = _setting("output_weight")
    move_weight = _setting("move_weight")
    input_weight = _setting("input_weight")
    u_min = _setting("u_min")
    u_max = _setting("u_max")
    du_max = _setting("du_max")
    y_min = _setting("y_min")
    y_max = _setting("y_max")

    def __repr__(self) -> str:
        return f"<Controller mode={self.mode!r} horizon={self.horizon} model={self.model!r}>"

    def __setattr__(self, name: str, value: Any) -> None:
        # A limit that was assigned, and silently had no effect, would be dangerous.
        if not name.startswith("_") and name not in ("port", "step"):
            raise AttributeError(f"{name} cannot be assigned; call update({name}=...) instead")
        super().__setattr__(name, value)

    def __getstate__(self) -> tuple[Any, ...]:
        """Values without addresses, so that a copy steps on a workspace of its own."""
        parts = self._model, self._mode, self._horizon, self._settings, self._problem
        return *parts, self.port.workspace.__getstate__()

    def __setstate__(self, state: tuple[Any, ...]) -> None:
        self._model, self._mode, self._horizon, self._settings, self._problem, values = state
        if "aim" in values:
            fresh = assemble(self._problem._dynamics, int(values["horizon"]), self._horizon)
            values = {_RENAMED.get(name, name): value for name, value in values.items()}
            values = {
                name: values[name] if np.shape(values.get(name, [[[]]])) == new.shape else new
                for name, new in fresh.__getstate__().items()
            } | {"factored": STALE, "steerable": False, "constrained": True}
        workspace = Workspace()
        workspace.__setstate__(values)
        self._attach(workspace)

    def _attach(self, workspace: Workspace) -> None:
        self.port = Port(workspace)
        self._step, self._entry, self._address = python_step(), self.port.entry, self.port.address
        self._copy_command, self._status = workspace.command.copy, workspace.status

    def _convert_and_step(
        self, y: ArrayLike, reference: ArrayLike, p: ArrayLike | None, applied: ArrayLike | None
    ) -> None:
        model = self._model
        check_scheduling(model, p, "p")
        measurement = _one_row(y, "y", model.ny, "measurement alone, one value an output")
        if applied is not None:
            applied = _one_row(applied, "applied", model.nu, "input alone, one value a channel")
        references = as_floats(reference, "reference")
        if references.ndim == 0:
            references = np.full((1, model.ny), references)
        references = as_signal(references, "reference", model.ny, finite=False)
        schedule = None if p is None else as_signal(p, "p", model.n_p, finite=False)
        if not self._step(self._entry, self._address, measurement, references, schedule, applied):
            name = "p" if len(references) else "reference"
            raise RtmatchError(f"{name} is empty; pass at least one row")
