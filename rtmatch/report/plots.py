"""Plots as SVG data URLs. Users' names stay out of them, as matplotlib would read `$` as markup."""

from __future__ import annotations

import base64
import io
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from rtmatch.signals import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

BLUE, ORANGE, GREY, RED = "#1f6fb2", "#e07b00", "#8993a1", "#c0392b"
_WIDTH = 10.0  # inches
_BUCKETS = 1000  # about one a pixel
_DETAIL_SAMPLES = 400
_LARGEST = 1e100  # past this, an axis overflows


class Line(NamedTuple):
    label: str
    values: Array
    colour: str
    style: str = "-"
    held: bool = False  # constant between samples


def extremes(values: Array, buckets: int = _BUCKETS) -> NDArray[np.intp]:
    """Return the rows that keep a long signal's look: each bucket's peaks and any missing value."""
    if len(values) <= 3 * buckets:
        return np.arange(len(values))
    kept = [0, len(values) - 1]
    for rows in np.array_split(np.arange(len(values)), buckets):
        part = values[rows]
        missing = np.isnan(part)
        kept += rows[missing][:1].tolist()
        if not missing.all():
            kept += [rows[np.nanargmin(part)], rows[np.nanargmax(part)]]
    return np.unique(kept)


def signals(
    time: Array,
    unit: str,
    lines: Sequence[Line],
    error: Array | None = None,
    marks: dict[str, Array] | None = None,
    whole: bool = False,
) -> str:
    """Plot lines over time, with any error below, and a vertical line at each time of `marks`.

    Unless `whole`, a long plot gets a close-up of its end.
    """
    spans = [slice(None)]
    if len(time) > 4 * _DETAIL_SAMPLES and not whole:
        spans.append(slice(-_DETAIL_SAMPLES, None))
    heights = [1.0] if error is None else [2.4, 1.0]
    figure = _figure(2.4 if error is None else 3.4)
    grid = figure.subplots(
        len(heights),
        len(spans),
        sharex="col",
        squeeze=False,
        height_ratios=heights,
        width_ratios=[2, 1][: len(spans)],
    )
    for column, span in zip(grid.T, spans, strict=True):
        for line in lines:
            _draw(column[0], time, line, span)
        for label, times in (marks or {}).items():
            _mark(column[0], label, times[times >= time[span][0]])
        if error is not None:
            _draw(column[1], time, Line("error", error, GREY), span)
        column[-1].set_xlabel(unit)
    if error is not None:
        grid[1, 0].set_ylabel("error")
    if len(spans) > 1:
        grid[0, 1].set_title(f"last {_DETAIL_SAMPLES} samples", fontsize=9, loc="right")
    _legend(grid[0, 0])
    return _as_url(figure)


def step_response(
    time: Array, unit: str, values: Array, band: tuple[Array, Array] | None, half: bool
) -> str:
    """Plot a response from zero, over the band of its uncertainty."""
    figure = _figure(2.4, _WIDTH / 2 if half else _WIDTH)
    axes = figure.subplots()
    axes.axhline(0, color=GREY, lw=0.8)
    if band:
        axes.fill_between(time, _drawable(band[0]), _drawable(band[1]), color=BLUE, alpha=0.2, lw=0)
    axes.plot(time, _drawable(values), color=BLUE, lw=1.5)
    axes.set_xlabel(unit)
    return _as_url(figure)


def singular_values(values: Array, tolerance: float) -> str:
    """Plot falling singular values on a log scale, marking those that count as zero."""
    figure = _figure(2.6)
    axes = figure.subplots()
    rank = int((values > tolerance).sum())
    numbers, floor = np.arange(1, len(values) + 1), np.maximum(values, 1e-18)
    axes.semilogy(numbers[:rank], floor[:rank], "o", color=BLUE, ms=4, label="within the rank")
    if rank < len(values):
        axes.semilogy(numbers[rank:], floor[rank:], "o", color=ORANGE, ms=4, label="zero")
        _legend(axes)
    axes.locator_params(axis="x", integer=True)
    axes.set(xlabel="index", ylabel="singular value")
    return _as_url(figure)


def events(time: Array, unit: str, rows: dict[str, NDArray[np.bool_]]) -> str:
    """Mark when each named event happened."""
    figure = _figure(0.8 + 0.3 * len(rows))
    axes = figure.subplots()
    for level, (name, happened) in enumerate(rows.items()):
        at = np.flatnonzero(happened)
        _, firsts = np.unique(at * _BUCKETS // len(time), return_index=True)
        colour = BLUE if name == "ok" else RED
        axes.plot(time[at[firsts]], np.full(len(firsts), level), "|", color=colour, ms=10)
    axes.set_yticks(range(len(rows)), list(rows))
    axes.set(xlabel=unit, ylim=(len(rows) - 0.5, -0.5))
    return _as_url(figure)


def latencies(samples: dict[str, Array]) -> str:
    """Plot a histogram of positive microseconds for each name, with both axes logarithmic."""
    figure = _figure(2.6)
    axes = figure.subplots()
    every = np.concatenate(list(samples.values()))
    edges = np.geomspace(every.min() / 1.5, every.max() * 1.5, 90)
    for (name, values), colour in zip(samples.items(), (BLUE, ORANGE), strict=False):
        counts = np.histogram(values, edges)[0]
        axes.stairs(counts, edges, fill=True, color=colour, alpha=0.7, label=name)
    axes.set(xscale="log", yscale="log", xlabel="microseconds", ylabel="samples")
    axes.set_ylim(bottom=0.6)
    axes.xaxis.set_major_formatter("{x:g}")
    _legend(axes)
    return _as_url(figure)


def _draw(axes: Axes, time: Array, line: Line, span: slice) -> None:
    values = _drawable(line.values[span])
    rows = extremes(values)
    style: dict[str, Any] = {"color": line.colour, "ls": line.style, "label": line.label}
    style["lw"] = 1.3 if len(values) <= 4 * _DETAIL_SAMPLES else 0.6
    style["drawstyle"] = "steps-post" if line.held else "default"
    axes.plot(time[span][rows], values[rows], marker="." if len(rows) < 3 else "", **style)


def _mark(axes: Axes, label: str, times: Array) -> None:
    if len(times):
        times = times[:: -(-len(times) // _BUCKETS)]
        upright = axes.get_xaxis_transform()
        axes.vlines(times, 0, 1, transform=upright, color=GREY, lw=0.9, label=label, zorder=1)


def _drawable(values: Array) -> Array:
    return np.where(np.abs(values) < _LARGEST, values, np.nan)


def _figure(height: float, width: float = _WIDTH) -> Figure:
    from matplotlib.figure import Figure  # without pyplot, which would look for a display

    return Figure(figsize=(width, height), layout="constrained")


def _legend(axes: Axes) -> None:
    axes.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=5, frameon=False, borderaxespad=0)


def _as_url(figure: Figure) -> str:
    for axes in figure.axes:
        axes.spines[["top", "right"]].set_visible(False)
        axes.grid(color="#e8ecf0")
        axes.set_axisbelow(True)
    picture = io.BytesIO()
    figure.savefig(picture, format="svg", metadata=dict.fromkeys(("Date", "Creator")))
    return "data:image/svg+xml;base64," + base64.b64encode(picture.getvalue()).decode()
