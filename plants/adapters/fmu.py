"""A co-simulation FMU (FMI 2 or 3) as a plant, through FMPy."""

import shutil
import tempfile
import weakref
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from plants.adapters.common import choose_sample_time, input_limits, require
from rtmatch.errors import RtmatchError
from rtmatch.signals import Array


class FmuPlant:
    """Steps an FMU, which is native code: open only files that you trust.

    `inputs` and `outputs` name real scalar variables (default: all of that causality). The sample
    time and the limits default to what the FMU declares. `start_values` sets variables by name.
    """

    def __init__(
        self,
        path: str | Path,
        *,
        sample_time: float | None = None,
        inputs: Sequence[str] | None = None,
        outputs: Sequence[str] | None = None,
        start_values: Mapping[str, Any] | None = None,
        u_min: ArrayLike | None = None,
        u_max: ArrayLike | None = None,
    ) -> None:
        fmpy = require("fmpy", "fmu")
        description = _describe(fmpy, path)
        self._is_fmi2 = description.fmiVersion == "2.0"
        step = getattr(description.defaultExperiment, "stepSize", None)
        self.sample_time = choose_sample_time(sample_time, step and float(step), str(path))
        driven = _variables(description, inputs, "input")
        measured = _variables(description, outputs, "output")
        self.n_inputs, self.n_outputs = len(driven), len(measured)
        self.u_min, self.u_max = input_limits(
            _declared(driven, "min", -np.inf) if u_min is None else u_min,
            _declared(driven, "max", np.inf) if u_max is None else u_max,
            self.n_inputs,
        )
        self._inputs = [variable.valueReference for variable in driven]
        self._outputs = [variable.valueReference for variable in measured]
        self._samples = 0

        folder = tempfile.mkdtemp(prefix="rtmatch-fmu-")
        self._remove_folder = weakref.finalize(self, shutil.rmtree, folder, ignore_errors=True)
        try:
            fmpy.extract(path, folder)
            self._fmu = fmpy.instantiate_fmu(folder, description, "CoSimulation")
            self._initialise(fmpy.simulation, description, dict(start_values or {}))
        except Exception as error:  # FMPy raises plain Exceptions
            self._remove_folder()
            raise RtmatchError(f"cannot start {path}: {error}") from None
        self._get = self._fmu.getReal if self._is_fmi2 else self._fmu.getFloat64
        self._set = self._fmu.setReal if self._is_fmi2 else self._fmu.setFloat64
        self.initial_input = np.clip(self._get(self._inputs), self.u_min, self.u_max)

    def measure(self) -> Array:
        return np.array(self._get(self._outputs))

    def apply(self, u: ArrayLike) -> None:
        time = self._samples * self.sample_time
        values = np.reshape(u, self.n_inputs).tolist()
        try:
            self._set(self._inputs, values)
            outcome = self._fmu.doStep(time, self.sample_time)
        except Exception as error:
            raise RtmatchError(f"the FMU failed at {time:g} s with u = {values}: {error}") from None
        if not self._is_fmi2 and outcome[1]:
            raise RtmatchError(f"the FMU ended its simulation at {time:g} s; see its own messages")
        self._samples += 1

    def close(self) -> None:
        if self._remove_folder.alive:
            try:
                self._fmu.terminate()
            finally:
                self._fmu.freeInstance()
                self._remove_folder()

    def _initialise(self, simulation: Any, description: Any, values: dict[str, Any]) -> None:
        def set_those(settable: Any, values: dict[str, Any]) -> dict[str, Any]:
            return simulation.apply_start_values(self._fmu, description, values, settable=settable)

        if self._is_fmi2:
            self._fmu.setupExperiment(startTime=0.0)
        values = set_those(simulation.settable_in_instantiated, values)
        self._fmu.enterInitializationMode()
        values = set_those(simulation.settable_in_initialization_mode, values)
        self._fmu.exitInitializationMode()
        if values:
            raise RtmatchError(f"it has no start value {', '.join(values)}; check the name")


def _describe(fmpy: Any, path: str | Path) -> Any:
    try:
        description = fmpy.read_model_description(path, validate=False)
    except Exception as error:
        raise RtmatchError(f"cannot read {path} as an FMU ({error}); check the file") from None
    if description.coSimulation is None or description.fmiVersion == "1.0":
        raise RtmatchError(f"{path} cannot be stepped; export it for FMI 2 or 3 co-simulation")
    return description


def _variables(description: Any, names: Sequence[str] | None, causality: str) -> list[Any]:
    """Return the named variables, or else all of one causality. Any real one can be measured."""
    real = {
        variable.name: variable
        for variable in description.modelVariables
        if variable.type in ("Real", "Float64") and not variable.dimensions
    }
    usual = [name for name, variable in real.items() if variable.causality == causality]
    chosen = usual if names is None else [names] if isinstance(names, str) else names
    if not chosen:
        raise RtmatchError(f"there is no real scalar {causality}; export the FMU with one")
    for name in chosen:
        if name not in (usual if causality == "input" else real):
            raise RtmatchError(f"the FMU has no {causality} {name!r}; choose from {usual}")
    return [real[name] for name in chosen]


def _declared(variables: list[Any], bound: str, default: float) -> list[float]:
    """Return each variable's `min` or `max`, which it may inherit from its type."""
    bounds = []
    for variable in variables:
        stated = (getattr(source, bound, None) for source in (variable, variable.declaredType))
        bounds.append(next((float(value) for value in stated if value is not None), default))
    return bounds
