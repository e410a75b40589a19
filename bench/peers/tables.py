"""The results as Markdown."""

from collections.abc import Sequence
from itertools import groupby

from bench.markdown import figure, table
from bench.peers.catalogue import COMMON_SET_UP, OFFSET_FREE, OURS, PEERS, SPECIALISED
from bench.peers.session import Results
from bench.peers.summary import ALONE, Row
from bench.peers.targets import CASES, cost_ratio, judge, losses
from bench.peers.tasks import Case

_COLUMNS = ("peer", "steps", "p50 us", "p99", "p99.9", "max", "RMSE", "worst seed", "opening")
_LEGEND = (
    "Times are of the whole Python call. RMSE and cost are of the noise-free outputs. "
    "Slow peers run only the reference's first period: 'opening' is every peer's RMSE there, and "
    "'/ rtmatch' compares cost on the samples that both ran."
)
_OVERVIEW = (
    "Each pair is the default step, then the specialised one. A missed target is bold. The costs "
    f"are rtmatch's over that of {OFFSET_FREE}, and of acados; on exact data, both are of acados."
)


def as_markdown(results: Results, rows: Sequence[Row]) -> str:
    """Return the set-up, a table a case, the losses, and last the targets."""
    parts = ["## Set-up", _set_up(results), COMMON_SET_UP, _LEGEND]
    for case, group in groupby(rows, key=lambda row: row.case):
        header = (*_COLUMNS, "cost", "/ rtmatch", "at limit", "failed")
        parts += [f"## {case.title}", table(header, map(_cells, group))]
    if {OURS, SPECIALISED} <= results.versions.keys():
        parts += ["## Overview", _OVERVIEW, _overview(rows)]
    if results.errors:
        lines = (f"- {peer} ({case.title}) {why}" for (case, peer), why in results.errors.items())
        parts += ["## Runs that broke off", "\n".join(lines)]
    lost = [f"- {case}: {'; '.join(texts)}" for case, texts in losses(rows).items()]
    if any(row.relative_cost and row.peer != OURS for row in rows):
        parts += ["## Where rtmatch loses", "\n".join(lost) or "Nowhere in this run."]
    verdicts = [
        (outcome.target, outcome.case, outcome.wanted, figure(outcome.measured), outcome.verdict)
        for outcome in judge(rows)
    ]
    parts += ["## Targets", table(("target", "case", "wanted", "measured", "verdict"), verdicts)]
    return "\n\n".join(parts) + "\n"


def _set_up(results: Results) -> str:
    ran = [
        f"- {name} {version}, given {PEERS[name].given}. {PEERS[name].set_up}"
        for name, version in results.versions.items()
    ]
    return "\n".join(ran + [f"- {name}: skipped, {why}" for name, why in results.skipped.items()])


def _cells(row: Row) -> list[str]:
    errors = row.rmse, row.worst_rmse, row.opening_rmse
    figures = (*row.step_us.values(), *errors, row.cost, row.relative_cost)
    return [
        row.peer,
        str(row.steps),
        *map(figure, figures),
        f"{row.at_limit:.0%}",
        str(row.failed),
    ]


def _overview(rows: Sequence[Row]) -> str:
    found = {(row.case, row.peer): row for row in rows}
    outcomes = {(outcome.target, outcome.case): outcome for outcome in judge(rows)}

    def cell(case: Case, digits: int, *targets: str) -> str:
        judged = [outcomes[target, case.title] for target in targets]
        texts = ["-" if o.measured is None else f"{o.measured:.{digits}f}" for o in judged]
        pairs = zip(texts, judged, strict=True)
        return " / ".join(f"**{text}**" if o.verdict == "missed" else text for text, o in pairs)

    both, lines = (OURS, SPECIALISED), []
    for case in CASES:
        if all((case, ours) in found for ours in both):
            medians = " / ".join(f"{found[case, ours].step_us['p50']:.1f}" for ours in both)
            speeds = [
                cell(case, 2, *(f"{ours}: times faster than {peer}" for ours in both))
                for peer in ("daqp", "daqp at p99", "acados" + ALONE)
            ]
            plain = cost_ratio(found.get((case, "acados")))
            alike = cell(case, 2, f"rtmatch: cost over {OFFSET_FREE if case.noise else 'acados'}'s")
            costs = alike, "-" if plain is None else f"{plain:.2f}"
            lines.append([case.name, case.limits, case.data, medians, *speeds, *costs])
    header = ("Task", "Limits", "Data", "Median, µs", "Over DAQP", "Over DAQP, p99")
    return table((*header, "Over `solve()`", "Cost, same loads", "Cost, no drift"), lines)
