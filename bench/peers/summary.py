"""From traces to one row of figures a case and peer."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bench.peers.catalogue import OFFSET_FREE, OURS
from bench.peers.loop import Trace
from bench.peers.session import Results
from bench.peers.tasks import Case

ALONE = " (solve alone)"
_PERCENTILES = {"p50": 50, "p99": 99, "p99.9": 99.9, "max": 100}


@dataclass(frozen=True, kw_only=True)
class Row:
    """Figures over all seeds. Failed steps hold the previous input, and count in all of them."""

    task: str
    limits: str
    data: str
    peer: str
    steps: int
    step_us: dict[str, float]
    rmse: float
    worst_rmse: float  # of one seed
    opening_rmse: float  # on the samples that the slow peers run too
    cost: float  # a step
    relative_cost: float | None  # over rtmatch's, on the samples that both ran
    at_limit: float  # share of the steps
    failed: int

    @property
    def case(self) -> Case:
        return Case(self.task, self.limits, self.data)


def summarise(results: Results) -> list[Row]:
    """Return the rows. A peer that times its solver apart gets a second one."""
    rows = []
    for (case, peer), traces in results.traces.items():
        ours = results.traces.get((case, OURS), [])
        rows.append(_row(case, peer, traces, ours, "step_us"))
        if traces[0].solve_us and peer != OFFSET_FREE:
            rows.append(_row(case, peer + ALONE, traces, ours, "solve_us"))
    return rows


def _row(case: Case, peer: str, traces: Sequence[Trace], ours: Sequence[Trace], clock: str) -> Row:
    def joined(name: str) -> np.ndarray:
        return np.concatenate([getattr(trace, name) for trace in traces])

    times, seeds = joined(clock), max(case.task.slow_seeds, 1)
    opening = [trace.squared_error[: case.task.period] for trace in traces[:seeds]]
    return Row(
        task=case.name,
        limits=case.limits,
        data=case.data,
        peer=peer,
        steps=len(times),
        step_us={name: float(np.percentile(times, at)) for name, at in _PERCENTILES.items()},
        rmse=float(np.sqrt(joined("squared_error").mean())),
        worst_rmse=float(np.sqrt(np.max([np.mean(trace.squared_error) for trace in traces]))),
        opening_rmse=float(np.sqrt(np.mean(opening))),
        cost=float(joined("cost").mean()),
        relative_cost=_relative_cost(traces, ours),
        at_limit=float(joined("at_limit").mean()),
        failed=int(joined("failed").sum()),
    )


def _relative_cost(traces: Sequence[Trace], ours: Sequence[Trace]) -> float | None:
    shared = [
        pair
        for their, our in zip(traces, ours, strict=False)
        for pair in zip(their.cost, our.cost, strict=False)
    ]
    if not shared:
        return None
    their_cost, our_cost = np.sum(shared, axis=0)
    return float(their_cost / our_cost)
