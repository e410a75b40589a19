"""Close the loop around a plant in this process."""

import warnings
from time import perf_counter_ns

import numpy as np
from numpy.typing import ArrayLike

from rtmatch.control.controller import Controller
from rtmatch.control.plant import Plant
from rtmatch.errors import RtmatchError, RtmatchWarning
from rtmatch.limits import MAX_RECORDING_SAMPLES
from rtmatch.references.plausibility import far_references
from rtmatch.runs.run import Run
from rtmatch.signals import Array, as_count, as_floats, as_signal


def closed_loop(
    controller: Controller, plant: Plant, reference: ArrayLike, steps: int | None = None
) -> Run:
    """Run `steps` samples, by default one for each row of `reference`.

    Row t of `reference` is the wish for y(t); the controller sees it coming. The last row is held.
    """
    model = controller.model
    _check_plant(controller, plant)
    wishes = _wishes(reference, model.ny, steps)
    steps = len(wishes) if steps is None else as_count(steps, "steps", 1, MAX_RECORDING_SAMPLES)
    wishes = wishes[np.minimum(np.arange(steps + controller.horizon), len(wishes) - 1)]
    for text in far_references(model, wishes, controller.output_weight):
        warnings.warn(text, RtmatchWarning, stacklevel=2)

    y, u, p = (np.empty((steps, size)) for size in (model.ny, model.nu, model.n_p))
    status, step_ns = np.empty(steps, np.int64), np.empty(steps)
    codes = controller.port.workspace.status
    for t in range(steps):
        y[t] = _one_row(plant.measure(), "the plant's measurement", model.ny)
        if model.n_p:
            p[t] = _one_row(plant.scheduling(), "the plant's p", model.n_p)  # type: ignore[attr-defined]
        sample = y[t], wishes[t + 1 : t + 1 + controller.horizon], p[t] if model.n_p else None
        start = perf_counter_ns()
        command = controller.step(*sample)
        step_ns[t] = perf_counter_ns() - start
        u[t], status[t] = command, codes[0]
        plant.apply(command)

    sample_time = getattr(plant, "sample_time", None) or model.sample_time
    return Run(
        time=np.arange(steps, dtype=np.float64) * float(sample_time or 1),
        reference=wishes[:steps],
        y=y,
        u=u,
        p=p,
        status=status,
        step_us=step_ns / 1e3,
        round_trip_us=np.full(steps, np.nan),
        u_min=controller.u_min,
        u_max=controller.u_max,
        sample_time=sample_time,
        names=model.names,
    )


def _check_plant(controller: Controller, plant: Plant) -> None:
    model = controller.model
    needed = ["n_inputs", "n_outputs", "measure", "apply", *["scheduling"] * bool(model.n_p)]
    if missing := [name for name in needed if not hasattr(plant, name)]:
        raise RtmatchError(f"the plant has no {missing[0]}; see rtmatch.Plant for what it needs")
    if (plant.n_inputs, plant.n_outputs) != (model.nu, model.ny):
        raise RtmatchError(
            f"the plant has {plant.n_inputs} inputs and {plant.n_outputs} outputs, but the model "
            f"has {model.nu} and {model.ny}; fit a model on this plant"
        )


def _wishes(reference: ArrayLike, ny: int, steps: int | None) -> Array:
    wishes = as_floats(reference, "reference")
    wishes = as_signal(np.full((1, ny), wishes) if wishes.ndim == 0 else wishes, "reference", ny)
    if not len(wishes):
        raise RtmatchError("reference is empty; pass a setpoint, or one row a sample")
    if len(wishes) == 1 and steps is None:
        raise RtmatchError("reference is one setpoint; say with steps how long to run")
    return wishes


def _one_row(values: ArrayLike, name: str, channels: int) -> Array:
    row = np.ravel(as_floats(values, name))
    if len(row) != channels:
        raise RtmatchError(f"{name} has {len(row)} values, but the model takes {channels}")
    return row
