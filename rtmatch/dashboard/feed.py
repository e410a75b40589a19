"""What the server is told of a loop. This runs in the loop's process, so it only copies."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from rtmatch.dashboard.trends import KEPT_ROWS
from rtmatch.runs.status import BY_CODE
from rtmatch.signals import Array

if TYPE_CHECKING:
    from rtmatch.link.loop import Loop

_SHOWN_CHANGES = 50


class Feed:
    """Takes snapshots of a loop, each with the rows that the one before did not have."""

    def __init__(self, loop: Loop, title: str) -> None:
        model = loop.model
        self._loop, self._samples = loop, 0
        self._fixed = {
            "title": title,
            "names": vars(model.names),
            "recorded": {
                "inputs": np.column_stack([model.u_range.low, model.u_range.high]),
                "outputs": np.column_stack([model.y_range.low, model.y_range.high]),
                "scheduling": np.column_stack([model.p_range.low, model.p_range.high]),
            },
            "status_names": [str(status) for status in BY_CODE],
        }

    def snapshot(self) -> dict[str, Any]:
        """Return the loop's state, its plan, and `rows` that may overlap those of the last call."""
        loop = self._loop
        status = loop.status()
        fresh, self._samples = status["samples"] - self._samples, status["samples"]
        # More rows may arrive between the two calls, and none may fall through the gap.
        run, plan = loop.recent(min(2 * fresh + 100, KEPT_ROWS)), loop.plan()
        low, high = run.limits()
        rows: dict[str, Array] = {
            name: getattr(run, name)
            for name in ("time", "reference", "y", "u", "p", "status", "step_us", "round_trip_us")
        }
        advice = np.full_like(run.u, np.nan) if run.advice is None else run.advice
        return self._fixed | {
            "status": status | {"status": status["status"] and str(status["status"])},
            "settings": loop.settings(),
            "sample_time": run.sample_time,
            "plan": plan and {"time": plan.time, "y": plan.y, "u": plan.u},
            "changes": [(c.time, c.name, c.value) for c in run.changes[-_SHOWN_CHANGES:]],
            "rows": rows | {"advice": advice, "u_min": low, "u_max": high},
        }
