"""Change a running controller without making its loop wait for Python.

`Controller.update` runs on a twin that is never stepped. The words of memory that it changed there
go to the compiled loop as (address, word) pairs, and are written between two samples.
"""

import copy
import time
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rtmatch.control.controller import Controller
from rtmatch.errors import LinkError
from rtmatch.kernels.link import frames, state
from rtmatch.link.running.engine import Engine

Words = NDArray[np.int64]

_PATIENCE_SECONDS = 2.0


class Edits:
    """Collects edits, and publishes them together. One thread at a time may use it."""

    def __init__(self, controller: Controller, engine: Engine) -> None:
        self._controller, self._twin, self._engine = controller, copy.copy(controller), engine
        self._staged: list[Words] = []

    @property
    def pending(self) -> int:
        """How many published edits the loop has yet to take."""
        return self._engine.read(state.EDITS_GIVEN) - self._engine.read(state.EDITS_TAKEN)

    def update(self, settings: dict[str, Any]) -> None:
        """Stage `Controller.update`. If that refuses, nothing is staged."""
        end = time.monotonic() + _PATIENCE_SECONDS
        while self.pending > self._engine.link.edit_rows // 2:
            if time.monotonic() > end:
                raise LinkError("earlier changes are still waiting for the plant; try again later")
            time.sleep(0.01)
        twin, live = vars(self._twin.port.workspace), vars(self._controller.port.workspace)
        before = {name: array.copy() for name, array in twin.items()}
        attributes = dict(vars(self._twin))
        self._twin.update(**settings)
        for name, array in twin.items():
            self.put(live[name], array, _words(array) != _words(before[name]))
        # The controller itself reports the new settings, and keeps them after the run.
        changed = {k: v for k, v in vars(self._twin).items() if v is not attributes.get(k)}
        vars(self._controller).update(changed)

    def put(self, target: NDArray[Any], values: NDArray[Any], where: Any = True) -> None:
        """Stage `target[where] = values[where]`, for flat arrays of the same type."""
        places = np.flatnonzero(np.broadcast_to(where, target.size))
        if places.size:
            addresses = target.ctypes.data + frames.WORD * places
            self._staged.append(np.column_stack([addresses, _words(values)[places]]))

    def publish(self) -> int:
        """Hand over what is staged. Return the count of edits from which it is in force."""
        engine, rows = self._engine, np.vstack(self._staged)
        self._staged.clear()
        start = engine.read(state.EDITS_GIVEN)
        engine.link.edits[np.arange(start, start + len(rows)) % engine.link.edit_rows] = rows
        return int(engine.write(state.EDITS_GIVEN, start + len(rows)))


def _words(array: NDArray[Any]) -> Words:
    return array.reshape(-1).view(np.int64)
