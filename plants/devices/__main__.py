"""What `rtmatch check` and `rtmatch sketch` start. It prints JSON, a line at a time."""

import json
import math
import time
from contextlib import closing
from importlib.resources import files
from typing import Any

import click

from plants.devices.driver import Failure
from plants.devices.plant import DevicePlant
from plants.devices.points import Point
from plants.devices.rig_file import RigFile, read_rig_file
from rtmatch.errors import RtmatchError

_SHORTEST_PAUSE, _LONGEST_PAUSE = 0.2, 1.0


@click.group()
def main() -> None:
    """Use `rtmatch check` and `rtmatch sketch` instead."""


@main.command()
def sketch() -> None:
    """Print the Arduino sketch."""
    text = (files("plants.devices") / "rtmatch_io" / "rtmatch_io.ino").read_text("utf-8")
    click.echo(json.dumps(text))


@main.command()
@click.argument("path")
@click.argument("samples", type=float)
def check(path: str, samples: float) -> None:
    """Print a rig's signals at each reading. Nothing is written to the device."""
    events: list[str] = []
    try:
        rig = read_rig_file(path)
        with closing(DevicePlant(rig, events.append)) as plant:
            while samples > 0:
                start = time.perf_counter()
                plant.measure()
                facts = _facts(rig, plant) | {"read_seconds": time.perf_counter() - start}
                click.echo(json.dumps(facts | {"events": events}))
                events.clear()
                if samples := samples - 1:
                    time.sleep(min(max(rig.sample_time, _SHORTEST_PAUSE), _LONGEST_PAUSE))
    except RtmatchError as error:
        click.echo(json.dumps({"error": str(error)}))


def _facts(rig: RigFile, plant: DevicePlant) -> dict[str, Any]:
    def row(point: Point, sensor: Point | None) -> dict[str, Any]:
        raw = plant.readings.get(sensor) if sensor else None
        problem = raw.reason if isinstance(raw, Failure) else None
        raw = None if isinstance(raw, Failure) else raw
        value = sensor.value(raw) if sensor and raw is not None else math.nan
        where = {"name": point.name, "address": point.address, "type": point.type.name}
        return where | {"raw": raw, "value": value, "problem": problem}

    return {
        "device": rig.device,
        "connected": bool(plant.readings),
        "sample_time": rig.sample_time,
        "outputs": [row(point, point) for point in rig.outputs],
        "scheduling": [row(point, point) for point in rig.scheduling],
        "inputs": [
            row(one.point, one.read_back) | {"min": one.low, "max": one.high, "safe": one.safe}
            for one in rig.inputs
        ],
        "heartbeat": rig.heartbeat and rig.heartbeat.address,
    }


if __name__ == "__main__":
    main(prog_name="python -m plants.devices")
