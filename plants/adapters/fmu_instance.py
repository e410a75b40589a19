"""One instance of a co-simulation FMU, called only as the FMI standard's state machine allows."""

import os
import shutil
import sys
import tempfile
import weakref
from collections import deque
from collections.abc import Iterator
from contextlib import chdir, contextmanager
from functools import partial
from pathlib import Path
from typing import Any

from rtmatch.errors import RtmatchError

_WARNING, _FATAL = 1, 4  # of fmi2Status and fmi3Status


class FmuInstance:
    """After a failed call, the FMU is only freed, and each further use raises the first cause."""

    def __init__(
        self, fmpy: Any, path: str | Path, description: Any, start: float, values: dict[str, Any]
    ) -> None:
        self._is_fmi2 = description.fmiVersion == "2.0"
        self._fmu: Any = None
        self._failure: str | None = None
        self._may_terminate = self._may_free = True
        self._complaints: deque[str] = deque(maxlen=3)
        folder = tempfile.mkdtemp(prefix="rtmatch-fmu-")
        self._remove_folder = weakref.finalize(self, shutil.rmtree, folder, ignore_errors=True)
        log = partial(_log, self._complaints)
        try:
            # FMPy stays in the FMU's folder if its library fails to load.
            with self._calling(f"cannot start {path}"), chdir(os.getcwd()):
                fmpy.extract(path, folder)
                self._fmu = fmpy.instantiate_fmu(folder, description, "CoSimulation", logger=log)
                self._initialise(fmpy.simulation, description, start, values)
        except RtmatchError:
            self.close()
            raise
        self._get = self._fmu.getReal if self._is_fmi2 else self._fmu.getFloat64
        self._set = self._fmu.setReal if self._is_fmi2 else self._fmu.setFloat64

    def read(self, variables: list[int], time: float) -> list[float]:
        with self._calling(f"the FMU gave no values at {time:g} s"):
            return list(self._get(variables))

    def step(self, variables: list[int], values: list[float], time: float, length: float) -> None:
        with self._calling(f"the FMU failed at {time:g} s with u = {values}"):
            self._set(variables, values)
            outcome = self._fmu.doStep(time, length)
        if not self._is_fmi2 and outcome[1]:
            self._failure = f"the FMU ended its simulation at {time:g} s; see its own messages"
            raise RtmatchError(self._failure)

    def close(self) -> None:
        fmu, self._fmu = self._fmu, None
        self._failure = None  # a request to end does not forbid the call to terminate
        try:
            if fmu and self._may_terminate:
                with self._calling("the FMU did not terminate"):
                    fmu.terminate()
        finally:
            self._failure = "the FMU is closed; make a new FmuPlant"
            if fmu and self._may_free:
                fmu.freeInstance()
            self._remove_folder()

    @contextmanager
    def _calling(self, fault: str) -> Iterator[None]:
        if self._failure:
            raise RtmatchError(self._failure)
        self._complaints.clear()
        try:
            yield
        except Exception as error:  # FMPy raises plain Exceptions
            self._may_terminate, self._may_free = False, getattr(error, "status", 0) != _FATAL
            said = f" The FMU says: {'; '.join(self._complaints)}" if self._complaints else ""
            self._failure = f"{fault}: {error}{said}"
            raise RtmatchError(self._failure) from None

    def _initialise(
        self, simulation: Any, description: Any, start: float, values: dict[str, Any]
    ) -> None:
        def set_those(settable: Any, values: dict[str, Any]) -> dict[str, Any]:
            return simulation.apply_start_values(self._fmu, description, values, settable=settable)

        if self._is_fmi2:
            self._fmu.setupExperiment(startTime=start)
        values = set_those(simulation.settable_in_instantiated, values)
        self._fmu.enterInitializationMode(**{} if self._is_fmi2 else {"startTime": start})
        values = set_those(simulation.settable_in_initialization_mode, values)
        if values:
            raise RtmatchError(f"it has no start value {', '.join(values)}; check the name")
        self._fmu.exitInitializationMode()


def _log(complaints: deque[str], *arguments: Any) -> None:
    """Take a message of either FMI version: both end in its status, its category and its text."""
    status, _, message = arguments[-3:]
    text = (message or b"").decode(errors="replace")
    print(f"FMU: {text}", file=sys.stderr)
    if status >= _WARNING:
        complaints.append(" ".join(text.split()))
