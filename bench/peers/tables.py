"""The results as Markdown."""

from collections.abc import Iterable, Sequence
from itertools import groupby

from bench.peers.catalogue import COMMON_SET_UP, PEERS
from bench.peers.session import Results
from bench.peers.summary import OURS, Row
from bench.peers.targets import judge, losses

_COLUMNS = ("peer", "steps", "p50 us", "p99", "p99.9", "max", "RMSE", "worst seed", "opening")
_LEGEND = (
    "Times are of the whole Python call. RMSE and cost are of the noise-free outputs. "
    "Slow peers run only the reference's first period: 'opening' is every peer's RMSE there, and "
    "'/ rtmatch' compares cost on the samples that both ran."
)


def as_markdown(results: Results, rows: Sequence[Row]) -> str:
    """Return the set-up, a table a case, the losses, and last the targets."""
    parts = ["## Set-up", _set_up(results), COMMON_SET_UP, _LEGEND]
    for case, group in groupby(rows, key=lambda row: row.case):
        header = (*_COLUMNS, "cost", "/ rtmatch", "at limit", "failed")
        parts += [f"## {case.title}", _table(header, map(_cells, group))]
    if results.errors:
        lines = (f"- {peer} ({case.title}) {why}" for (case, peer), why in results.errors.items())
        parts += ["## Runs that broke off", "\n".join(lines)]
    lost = [f"- {case}: {'; '.join(texts)}" for case, texts in losses(rows).items()]
    if any(row.relative_cost and row.peer != OURS for row in rows):
        parts += ["## Where rtmatch loses", "\n".join(lost) or "Nowhere in this run."]
    verdicts = [
        (outcome.target, outcome.case, outcome.wanted, _figure(outcome.measured), outcome.verdict)
        for outcome in judge(rows)
    ]
    parts += ["## Targets", _table(("target", "case", "wanted", "measured", "verdict"), verdicts)]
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
        *map(_figure, figures),
        f"{row.at_limit:.0%}",
        str(row.failed),
    ]


def _figure(value: float | None) -> str:
    if value is None:
        return "-"
    if 0.9 < value < 1.1:  # a ratio that has to be read against a margin of 2%
        return f"{value:.3f}"
    return f"{value:,.0f}" if 100 <= value < 1e7 else f"{value:.3g}"


def _table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    body = list(rows)
    widths = [max(map(len, column)) for column in zip(header, *body, strict=True)]
    lines = [header, ["-" * width for width in widths], *body]
    return "\n".join(f"| {' | '.join(map(str.ljust, line, widths))} |" for line in lines)
