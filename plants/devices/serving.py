"""The bridge between a rig file's device and the link."""

import json
import threading
from collections.abc import Callable
from contextlib import closing
from typing import Any

from plants.devices.plant import DevicePlant
from plants.devices.rig_file import read_rig_file
from rtmatch.errors import RtmatchError
from rtmatch.link.serving.bridge import EVENT, SIGNALS
from rtmatch.link.serving.server import serve

_LOOK_SECONDS = 0.1


def serve_rig(
    path: str,
    endpoint: str,
    give_up: float,
    stop: threading.Event,
    say: Callable[[str], object],
    options: dict[str, Any],
) -> dict[str, int]:
    """Serve a device by the clock until `stop`, or until a fault has lasted `give_up` seconds."""
    rig = read_rig_file(path)
    options = options | {"paced": True}
    problems: list[str] = []

    def watch() -> None:
        while not stop.wait(_LOOK_SECONDS):
            if fault := plant.lasting_fault(give_up):
                problems.append(fault)
                stop.set()

    with closing(DevicePlant(rig, lambda line: say(EVENT + line))) as plant:
        say(SIGNALS + json.dumps(rig.names))
        threading.Thread(target=watch, name="give-up", daemon=True).start()
        try:
            counts = serve(plant, endpoint, stop=stop, notify=say, **options)
        finally:
            stop.set()
    if plant.undelivered is not None:
        problems = problems or plant.faults()[:1]
        problems.append(
            f"the safe input has not reached the device at {rig.device}; check that its own "
            "watchdog has acted"
        )
    if problems:
        raise RtmatchError("; ".join(problems))
    return counts
