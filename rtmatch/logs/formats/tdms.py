"""National Instruments' TDMS files, through npTDMS."""

import io
from collections import Counter
from typing import Any

import numpy as np

from rtmatch.logs.formats.arrays import Arrays
from rtmatch.logs.formats.libraries import library, reading
from rtmatch.logs.formats.variables import is_clock
from rtmatch.logs.table import Table, check_size, check_width


def read_tdms(content: bytes, source: str) -> Table:
    """Return one column a channel, and then one for each time axis that waveforms state."""
    tdms = library("nptdms", "tdms", source, "a TDMS file")
    with reading(source, "TDMS"):
        stated = _channels(tdms.TdmsFile.read_metadata(io.BytesIO(content)))
        check_width(len(stated), source)
        check_size(8 * sum(map(len, stated)), source)
        channels = _channels(tdms.TdmsFile.read(io.BytesIO(content)))
        counts = Counter(channel.name for channel in channels)
        paths = [f"{channel.group_name}/{channel.name}" for channel in channels]
        columns = [
            (channel.name if counts[channel.name] == 1 else path, channel[:])
            for channel, path in zip(channels, paths, strict=True)
        ]
        own = {
            (channel.group_name, len(channel)): column
            for column, channel in enumerate(channels)
            if is_clock(channel.name, columns[column][1])
        }
        axes: dict[tuple[float, float, int], int] = {}
        clocks = {}
        for column, channel in enumerate(channels):
            if (channel.group_name, len(channel)) in own:
                clocks[column] = own[channel.group_name, len(channel)]
            elif axis := _axis(channel):
                clocks[column] = axes.setdefault(axis, len(channels) + len(axes))
        first = min((start for start, _, _ in axes), default=0.0)
        columns += [("time (s)", start - first + step * np.arange(n)) for start, step, n in axes]
    table = Arrays(source, columns)
    table.clocks = clocks
    table.aliases = {n: [path, channels[n].name] for n, path in enumerate(paths)}
    return table


def _channels(file: Any) -> list[Any]:
    return [channel for group in file.groups() for channel in group.channels() if len(channel)]


def _axis(channel: Any) -> tuple[float, float, int] | None:
    facts = channel.properties
    start = facts.get("wf_start_time")
    since_1970 = (start - np.datetime64(0, "s")) / np.timedelta64(1, "s") if start else 0.0
    step = float(facts.get("wf_increment", 0))
    # LabVIEW gives a plain array an increment of 1 and no start.
    if not 0 < step < np.inf or (step == 1 and since_1970 <= 0):
        return None
    return max(since_1970, 0.0) + float(facts.get("wf_start_offset", 0)), step, len(channel)
