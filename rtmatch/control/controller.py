"""The receding-horizon controller."""

import os
import warnings
from copy import copy
from dataclasses import replace
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

import rtmatch
from rtmatch.control import readouts, stored
from rtmatch.control.assembly import assemble
from rtmatch.control.design import design
from rtmatch.control.estimator import set_up_estimator
from rtmatch.control.history import check_scheduling, forget, remember
from rtmatch.control.port import Port
from rtmatch.control.problem import Problem
from rtmatch.control.settings import Settings, checked_bound, default_output_weight, positive
from rtmatch.control.tuning import (
    Covariances,
    LinearDesign,
    Margins,
    plans_behind_h,
    tuned,
    untuned,
)
from rtmatch.errors import RtmatchError, RtmatchWarning
from rtmatch.kernels.runtime.objects import as_words
from rtmatch.kernels.solver.entry import python_step
from rtmatch.kernels.solver.workspace import Workspace
from rtmatch.limits import MAX_HORIZON
from rtmatch.model.model import Model
from rtmatch.runs.status import BY_CODE, Status
from rtmatch.signals import Array, as_count, as_floats, as_signal

_TOLERANCE = {"track": 1e-4, "match": 1e-12}
_LARGE_STATE = 9  # from here on, factorising takes longer than checking the last factors
_MOST_ITERATIONS = 10_000
_NEAR_BOUND = 1.05


def _setting(name: str) -> Any:
    return property(lambda self: getattr(self._settings, name).copy(), doc="See `update`.")


def _one_row(values: ArrayLike, name: str, channels: int, remedy: str) -> Array:
    row = as_signal(values, name, channels, finite=False)
    if len(row) != 1:
        raise RtmatchError(f"{name} has {len(row)} rows; pass the newest {remedy} ({channels})")
    return row


def _warn_if_unfit(model: Model) -> None:
    verdict = model.findings.get("verdict")
    if isinstance(verdict, dict) and verdict.get("control") == "unfit":
        reasons = " ".join(map(str, verdict.get("reasons") or ()))
        warnings.warn(
            f"THIS MODEL IS UNFIT FOR CONTROL, and the loop may run away. {reasons}".strip(),
            RtmatchWarning,
            stacklevel=3,
        )


def _warn_if_missed(bound: float, margins: Margins) -> None:
    peak = max(margins.sensitivity, margins.complementary_sensitivity)
    if peak > _NEAR_BOUND * bound:
        warnings.warn(
            f"max_sensitivity={bound:g} was not met: the loop's peak is {peak:.3g}. An unstable "
            "plant, or a given horizon or weight, can force that, and a bound out of reach makes "
            "the loop slow; raise it, or leave it out",
            RtmatchWarning,
            stacklevel=3,
        )


class Controller:
    """Chooses each input so that the plant's outputs follow a reference.

    `track` minimises, over `horizon` samples and in the user's units,
    sum(output_weight (y - r)^2 + move_weight (u(t) - u(t-1))^2 + input_weight u^2).
    `match` gives the reference exactly, and ignores the weights but for outputs weighted zero.

    Weights and limits are one number, or one a channel. `u_min`, `u_max` and `du_max` (the largest
    change in one sample) always hold; `y_min` and `y_max` give way where they must. A step stops
    after `max_iterations`, after `time_budget` seconds, or when another iteration would save less
    than `tolerance` of the cost.

    A Kalman filter estimates the outputs and the load. Its speed, and the move weight if that is
    left out, give the least error for which the loop's sensitivity peaks stay under
    `max_sensitivity`: by default 1.8, more on an unstable plant, and none if the model has no
    noise model. A lower bound is calmer and more robust.
    """

    _settings: Settings
    _problem: Problem

    def __init__(
        self,
        model: Model,
        horizon: int | None = None,
        mode: str = "track",
        *,
        max_sensitivity: float | None = None,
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

        max_sensitivity = checked_bound(max_sensitivity)
        _warn_if_unfit(model)

        matching = mode == "match"
        in_u = not (move_weight is None and input_weight is None and du_max is None)
        loop = untuned(model, settings, horizon, matching or plans_behind_h(model, in_u), matching)
        if not matching:
            loop = tuned(loop, max_sensitivity, tune_moves=move_weight is None)
        self._model, self._mode, self._max_sensitivity = model, mode, max_sensitivity
        self._build(loop, horizon, horizon is None, tolerance, max_iterations)
        if max_sensitivity is not None and not matching:
            _warn_if_missed(max_sensitivity, self.margins)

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
        # Python looks an attribute up more slowly where it is called at once.
        step, copy_command = self._step, self._copy_command
        if not step(self._target, y, reference, p, applied):
            self._convert_and_step(y, reference, p, applied)
        return copy_command()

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
        self._problem.write(self.port.workspace, self._settings.behind_output_map(self._model))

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
    def estimate(self) -> Array:
        """The outputs without their noise at the latest step, (ny,). NaN before the first."""
        return readouts.estimate(self.port.workspace, self._model)

    @property
    def disturbance(self) -> Array:
        """The estimated load, (nu,): what the plant behaves as if it had on top of each input."""
        return readouts.input_disturbance(self.port.workspace, self._loop.dynamics)

    @property
    def plan(self) -> readouts.Plan:
        """The latest step's inputs `u` from now on, and the outputs `y` from the next sample on."""
        return readouts.plan(self.port.workspace, self._model, self._loop.dynamics)

    @property
    def margins(self) -> Margins:
        """Of the loop around the model, under the present weights, at the worst operating point."""
        if self._mode == "match":
            raise RtmatchError('match mode is not designed for margins; use mode="track"')
        return Margins.worst(replace(self._loop, settings=self._settings).margins())

    @property
    def max_sensitivity(self) -> float | None:
        """The bound that was asked for, if any. `margins` has what was reached."""
        return self._max_sensitivity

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

    def __copy__(self) -> Self:
        twin = object.__new__(type(self))
        twin.__dict__.update(self.__dict__, _problem=copy(self._problem))
        twin._attach(copy(self.port.workspace))
        return twin

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        return copy(self)  # all that the two share is never changed

    def __getstate__(self) -> dict[str, Any]:
        """See `stored.py`."""
        w, loop = self.port.workspace, self._loop
        given = {"model": self._model, "mode": self._mode, "settings": vars(self._settings)}
        given |= {"tolerance": w.tolerance, "max_iterations": w.max_iterations}
        given |= {"specialised": bool(w.specialised)}
        chosen: dict[str, Any] = {"horizon": self._horizon, "terminal": bool(w.terminal)}
        chosen |= {"covariances": tuple(loop.covariances)}
        chosen |= {"behind_h": loop.dynamics.behind_h, "max_sensitivity": self._max_sensitivity}
        return given | chosen | stored.memory_of(w)

    def __setstate__(self, state: Any) -> None:
        s = stored.upgraded(state)
        self._model, self._mode, self._max_sensitivity = s["model"], s["mode"], s["max_sensitivity"]
        matching, horizon = self._mode == "match", None if s["terminal"] else s["horizon"]
        loop = untuned(self._model, Settings(**s["settings"]), horizon, s["behind_h"], matching)
        if s["covariances"] is not None:
            loop = replace(loop, covariances=Covariances(*s["covariances"]))
        elif not matching:
            loop = tuned(loop, None, tune_moves=False)
        with warnings.catch_warnings(action="ignore", category=RtmatchWarning):  # given at first
            self._build(loop, s["horizon"], s["terminal"], s["tolerance"], s["max_iterations"])
        stored.restore(self.port.workspace, s)
        if s.get("specialised"):
            self.specialise()

    def _rebuilt(self) -> Self:
        """The same design and settings, in a workspace that holds no trace of past steps."""
        w, twin = self.port.workspace, copy(self)
        loop = replace(self._loop, settings=self._settings)
        with warnings.catch_warnings(action="ignore", category=RtmatchWarning):  # given at first
            twin._build(loop, self._horizon, bool(w.terminal), w.tolerance, w.max_iterations)
        return twin

    def _build(
        self, loop: LinearDesign, horizon: int | None, terminal: bool, tolerance: float, most: int
    ) -> None:
        matching, dynamics = self._mode == "match", loop.dynamics
        settings = loop.settings.behind_output_map(self._model)
        chosen = design(loop, horizon, matching, terminal)
        w = assemble(dynamics, chosen.deciding, chosen.horizon, chosen.terminal)
        set_up_estimator(w, loop, offset_free=not matching)
        w.matching, w.first_scored = matching, chosen.first_scored
        w.factors_age = not matching and w.nu + w.ny * w.reach >= _LARGE_STATE
        w.tolerance, w.max_iterations = tolerance, most
        w.max_qp_iterations = 50 + 6 * w.stages * (w.nu + w.ny)

        self._loop = replace(loop, horizon=None if chosen.terminal else chosen.deciding)
        self._horizon, self._settings = chosen.horizon, loop.settings
        self._problem = Problem(dynamics, chosen, matching)
        self._problem.write(w, settings)
        forget(w, self._model)
        self._attach(w)

    def _attach(self, workspace: Workspace) -> None:
        self.port = Port(workspace)
        self._step, self._target = python_step(), as_words(self.port.entry, self.port.address)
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
        if not self._step(self._target, measurement, references, schedule, applied):
            name = "p" if len(references) else "reference"
            raise RtmatchError(f"{name} is empty; pass at least one row")
