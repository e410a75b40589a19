"""The project's targets against the peers, and every case in which a peer does better."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from bench.peers.catalogue import OFFSET_FREE, OURS, PEERS, SPECIALISED
from bench.peers.summary import ALONE, Row
from bench.peers.tasks import DATA, LIMITS, TASKS, Case

COST_MARGIN, NOISY_COST_MARGIN = 1.02, 1.3
_ACADOS = ("acados" + ALONE,)
_DATA_DRIVEN = ("deepctools", "direct-data-driven-mpc")
_PENDULUM = Case("pendulum", "idle", "exact")


@dataclass(frozen=True)
class Target:
    """At `percentile`, our step is `speedup` times faster than the fastest of `peers`."""

    case: Case
    peers: tuple[str, ...]
    speedup: float
    ours: str = OURS
    percentile: str = "p50"


@dataclass(frozen=True)
class Outcome:
    """A target's verdict: "met", "missed", or "not measured" if a peer did not run."""

    target: str
    case: str
    wanted: str
    measured: float | None
    verdict: str


CASES = tuple(Case(name, limits, data) for name in TASKS for limits in LIMITS for data in DATA)
SPEED_TARGETS = (
    Target(_PENDULUM, _DATA_DRIVEN, 300),
    Target(_PENDULUM, ("theorem" + ALONE,), 200, "rtmatch-match"),
    Target(Case("lpv", "idle", "exact"), ("theorem" + ALONE,), 200, "rtmatch-match"),
    *(
        target
        for ours in (OURS, SPECIALISED)
        for case in CASES
        for target in (
            Target(case, ("daqp",), 3 if case == _PENDULUM else 1, ours),
            Target(case, ("daqp",), 1, ours, "p99"),
            Target(case, _ACADOS, 5, ours),
        )
    ),
)


def judge(rows: Sequence[Row]) -> list[Outcome]:
    """Return the verdict on each target."""
    found = {(row.case, row.peer): row for row in rows}
    outcomes = []
    for target in SPEED_TARGETS:
        ours = found.get((target.case, target.ours))
        theirs = [row for peer in target.peers if (row := found.get((target.case, peer)))]
        ratio, at = None, target.percentile
        if ours and len(theirs) == len(target.peers):
            ratio = min(row.step_us[at] for row in theirs) / ours.step_us[at]
        met = bool(ours and ratio and ratio >= target.speedup and not ours.failed)
        text = f"{target.ours}: times faster than {' and '.join(target.peers)}"
        text += "" if at == "p50" else f" at {at}"
        outcomes.append(_outcome(text, target.case, f">= {target.speedup:g}", ratio, met))
    for case in CASES:
        # With noise, the target holds where both filters allow for the same disturbance.
        peer, margin = (OFFSET_FREE, NOISY_COST_MARGIN) if case.noise else ("acados", COST_MARGIN)
        ratio = cost_ratio(found.get((case, peer)))
        met = ratio is not None and ratio <= margin
        outcomes.append(_outcome(f"rtmatch: cost over {peer}'s", case, f"<= {margin}", ratio, met))
    return outcomes


def cost_ratio(theirs: Row | None) -> float | None:
    """Our cost over a peer's."""
    return 1 / theirs.relative_cost if theirs and theirs.relative_cost else None


def _outcome(text: str, case: Case, wanted: str, ratio: float | None, met: bool) -> Outcome:
    verdict = "not measured" if ratio is None else "met" if met else "missed"
    return Outcome(text, case.title, wanted, ratio, verdict)


def losses(rows: Sequence[Row]) -> dict[str, list[str]]:
    """Return, case by case, how each peer with the same cost beats rtmatch."""
    found = {}
    for ours in (row for row in rows if row.peer == OURS):
        rivals = [
            row
            for row in rows
            if row.case == ours.case
            and row.peer != SPECIALISED
            and not PEERS[row.peer.removesuffix(ALONE)].matches
        ]
        if beaten := [text for row in rivals for text in _advantages(row, ours)]:
            found[ours.case.title] = beaten
    return found


def _advantages(theirs: Row, ours: Row) -> Iterator[str]:
    for percentile in ("p50", "p99"):
        if (ratio := ours.step_us[percentile] / theirs.step_us[percentile]) > 1:
            yield f"{theirs.peer} is {ratio:.2f} times as fast at {percentile}"
            break
    cost = theirs.relative_cost
    if cost is not None and cost * COST_MARGIN < 1 and not theirs.peer.endswith(ALONE):
        yield f"{theirs.peer} costs {1 - cost:.0%} less"
