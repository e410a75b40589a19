"""A co-simulation FMU (FMI 2 or 3) as a plant, through FMPy."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from plants.adapters.common import choose_sample_time, input_limits, require
from plants.adapters.fmu_instance import FmuInstance
from rtmatch.errors import RtmatchError
from rtmatch.signals import Array


class FmuPlant:
    """Steps an FMU, which is native code: open only files that you trust.

    `inputs` and `outputs` name real scalar variables (default: all of that causality). The sample
    time and the limits default to what the FMU declares, and its clock starts at its start time.
    `start_values` sets variables by name.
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
        self._start = float(getattr(description.defaultExperiment, "startTime", None) or 0)
        self._samples = 0
        self._instance = FmuInstance(fmpy, path, description, self._start, dict(start_values or {}))
        self.initial_input = np.clip(self._read(self._inputs), self.u_min, self.u_max)

    def measure(self) -> Array:
        return self._read(self._outputs)

    def apply(self, u: ArrayLike) -> None:
        values = np.reshape(u, self.n_inputs).tolist()
        self._instance.step(self._inputs, values, self._time, self.sample_time)
        self._samples += 1

    def close(self) -> None:
        self._instance.close()

    @property
    def _time(self) -> float:
        return self._start + self._samples * self.sample_time

    def _read(self, variables: list[int]) -> Array:
        return np.array(self._instance.read(variables, self._time))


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
