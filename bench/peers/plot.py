"""Step time against tracking error: one panel a case."""

from collections.abc import Sequence
from pathlib import Path

from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator

from bench.peers.catalogue import OURS, PEERS
from bench.peers.summary import ALONE, Row

_MARKERS = {"data": "o", "linear model": "s", "true model": "^"}


def write_plot(path: Path, rows: Sequence[Row]) -> None:
    """Draw the peers that minimise the cost. Exact matching has no error to draw."""
    rows = [row for row in rows if not PEERS[row.peer.removesuffix(ALONE)].matches]
    tasks = list(dict.fromkeys(row.task for row in rows))
    conditions = list(dict.fromkeys((row.limits, row.data) for row in rows))
    size = (3.4 * max(len(conditions), 2.5), 2.6 * len(tasks) + 1.2)
    figure = Figure(figsize=size, layout="constrained")
    panels = figure.subplots(len(tasks) or 1, len(conditions) or 1, sharex=True, squeeze=False)
    handles = {}
    for row in rows:
        peer = PEERS[row.peer.removesuffix(ALONE)]
        panel = panels[tasks.index(row.task), conditions.index((row.limits, row.data))]
        (handles[f"{row.peer}: {peer.given}"],) = panel.loglog(
            [row.step_us["p50"], row.step_us["p99"]],
            [row.opening_rmse] * 2,
            color=f"C{list(PEERS).index(peer.name)}",
            marker=_MARKERS[peer.given],
            markevery=[0],
            fillstyle="none" if row.peer.endswith(ALONE) else "full",
            linewidth=1,
            zorder=3 if row.peer == OURS else 2,
        )
        panel.set_title(row.case.title, fontsize="medium")
    for panel in panels.flat:
        low, high = panel.get_ylim()
        panel.set_ylim(low / 1.5, max(1.5 * high, 10 * low))
        panel.yaxis.set_major_locator(LogLocator(subs=(1, 3)))
        panel.yaxis.set_major_formatter("{x:g}")
        panel.tick_params(which="minor", labelleft=False, labelbottom=False)
        panel.grid(alpha=0.3)
    figure.supxlabel("microseconds a step: the median, and a line to the 99th percentile")
    figure.supylabel("RMSE in the first period")
    figure.legend(handles.values(), handles, loc="outside upper center", ncols=3, frameon=False)
    figure.savefig(path, dpi=110)
