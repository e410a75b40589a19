"""A rig file as an endpoint: its device is served by a child process (docs/devices.md)."""

import json
import locale
import os
import re
import threading
import warnings
from contextlib import ExitStack
from pathlib import Path
from typing import Any, Self

from rtmatch.errors import LinkError, RtmatchError, RtmatchWarning
from rtmatch.link.serving.child import PlantProcess, end_process

# How the child's lines begin: the names in its rig file, and what befalls its device.
SIGNALS, EVENT = "signals: ", "device: "
_LOOK_SECONDS = 0.1
_DEVICE = re.compile(r"modbus\S*://|opc\.tcp://|serial://|/dev/|COM[0-9]+$", re.IGNORECASE)


def is_rig_file(endpoint: object) -> bool:
    """Return whether `endpoint` stands for a rig file, which need not exist."""
    if not isinstance(endpoint, str):
        return isinstance(endpoint, Path)
    return "://" not in endpoint and (
        endpoint.lower().endswith(".toml") or os.path.isfile(endpoint)
    )


def find_rig_file(endpoint: str | Path) -> str | None:
    """Return the path of the rig file that `endpoint` stands for, if it does."""
    if not is_rig_file(endpoint):
        if isinstance(endpoint, str) and _DEVICE.match(endpoint):
            raise LinkError(
                "a device's own address is not an endpoint; put it in a rig file, and connect to "
                "that (docs/devices.md)"
            )
        return None
    if not os.path.isfile(endpoint):
        raise LinkError(f"there is no rig file {endpoint}; check the path")
    return os.fspath(endpoint)


class Bridge:
    """Serves a rig file on a private endpoint. What befalls the device comes as warnings.

    The child ends when its device has been lost for `timeout` seconds, and with this process.
    """

    def __init__(self, path: str, timeout: float) -> None:
        self._heard = 0
        self._reported = False
        self._leaving = threading.Event()
        with ExitStack() as stack:
            # Never a name that the child could take for a flag, or for a built-in plant.
            name = path if path[0] != "-" and "." in path else os.path.abspath(path)
            try:
                self._child = stack.enter_context(PlantProcess(name, "--give-up", timeout))
            except LinkError as error:
                cause = str(error).removeprefix(f"the plant {name} did not start: ")
                raise LinkError(cause) from None
            self.endpoint = self._child.endpoint
            lines = self._child.messages.splitlines()
            announced = next(line for line in lines if line.startswith(SIGNALS))
            self.names: dict[str, list[str]] = json.loads(announced.removeprefix(SIGNALS))
            self._relay = threading.Thread(target=self._listen, name="rtmatch-bridge", daemon=True)
            self._relay.start()
            self._stack = stack.pop_all()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, _: object, error: BaseException | None, __: object) -> None:
        with self._stack:
            end_process(self._child.process)
            self._leaving.set()
            self._relay.join()
            if self._child.process.returncode and not self._reported:
                if error and not isinstance(error, RtmatchError):  # such as Ctrl-C
                    return _warn(str(self._failure()))
                if error:  # often a mere symptom, such as a sensor without readings
                    _warn(str(error))
                raise self._failure()

    def check(self) -> None:
        """Raise the child's reason, if it has ended."""
        if self._child.process.poll() is not None:
            raise self._failure()

    def require_order(self, names: Any) -> None:
        """Refuse a model that has the rig's names in other places: signals go by position."""
        for role, ours in self.names.items():
            theirs = list(getattr(names, role))
            pairs = zip(ours, theirs, strict=False)
            if any(name != other and name in theirs for name, other in pairs):
                raise LinkError(
                    f"the rig file's {role} are {', '.join(ours)}, and the model's "
                    f"{', '.join(theirs)}; put the rig file's in the model's order"
                )

    def _failure(self) -> LinkError:
        self._reported = True
        last = self._child.messages.strip().splitlines()[-1]
        if last.startswith("Error: "):
            return LinkError(last.removeprefix("Error: "))
        return LinkError(
            f"the bridge to the device ended with code {self._child.process.returncode}; check "
            "that the device's own watchdog has acted"
        )

    def _listen(self) -> None:
        leaving = False
        while not leaving:
            leaving = self._leaving.wait(_LOOK_SECONDS)
            with self._child.errors.open("rb") as file:
                file.seek(self._heard)
                lines = [line for line in file if line.endswith(b"\n")]
            self._heard += sum(map(len, lines))
            for line in (
                line.decode(locale.getpreferredencoding(), "replace").strip() for line in lines
            ):
                if line.startswith(EVENT):
                    _warn(line.removeprefix(EVENT))


def _warn(text: str) -> None:
    # Without a registry, a second loss of the device is shown like the first.
    warnings.warn_explicit(text, RtmatchWarning, __file__, 0)
