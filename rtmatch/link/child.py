"""A plant in a child process that cannot outlive its parent."""

import json
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path
from typing import Self

import zmq

from rtmatch.errors import LinkError
from rtmatch.link.server import SERVING

_START_SECONDS = 120.0
_STOP_SECONDS = 10.0
_LONGEST_FOLDER = 80  # leaves room for the socket's name in an ipc path


class PlantProcess:
    """Runs `python -m plants NAME FLAGS`, and returns once it is serving.

    with PlantProcess("pendulum", "--noise", 0.01) as plant:
        Loop(controller, plant.endpoint, 0.5, steps=100).run()

    The default endpoint is a private ipc path, or a free loopback port where there is no ipc.
    """

    def __init__(self, name: str, *flags: object, endpoint: str | None = None) -> None:
        with ExitStack() as stack:
            folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="rtmatch-")))
            self._out, self._err = folder / "out", folder / "err"
            # A built-in name must not be shadowed by a folder called plants where the user stands.
            isolation = [] if ":" in name else ["-P"]
            address = ["--bind", endpoint or private_endpoint(folder), "--until-eof"]
            with self._out.open("wb") as out, self._err.open("wb") as err:
                self.process = subprocess.Popen(
                    [sys.executable, *isolation, "-m", "plants", name, *address, *map(str, flags)],
                    stdin=subprocess.PIPE,
                    stdout=out,
                    stderr=err,
                    start_new_session=True,  # Ctrl-C reaches the parent, which ends things in order
                )
            stack.callback(self._end)
            self.endpoint = self._await_endpoint(name)
            self._stack = stack.pop_all()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._stack.close()

    @property
    def messages(self) -> str:
        """What the plant has written to standard error."""
        return self._err.read_text(errors="replace")

    def stop(self) -> dict[str, int]:
        """End the plant, and return its counts."""
        self._end()
        if self.process.returncode:
            raise LinkError(f"the plant ended with code {self.process.returncode}: {self._cause()}")
        return dict(json.loads(self._out.read_text(errors="replace").splitlines()[-1]))

    def _await_endpoint(self, name: str) -> str:
        end = time.monotonic() + _START_SECONDS
        while self.process.poll() is None and time.monotonic() < end:
            for line in self.messages.splitlines(keepends=True):
                if line.startswith(SERVING) and line.endswith("\n"):
                    return line.removeprefix(SERVING).rpartition(", ")[0]
            time.sleep(0.01)
        raise LinkError(f"the plant {name} did not start: {self._cause()}")

    def _cause(self) -> str:
        lines = self.messages.strip().splitlines() or ["it gave no reason"]
        return lines[-1].removeprefix("Error: ")

    def _end(self) -> None:
        if self.process.stdin:
            self.process.stdin.close()
        try:
            self.process.wait(_STOP_SECONDS)
        except subprocess.TimeoutExpired:
            self.process.kill()
            self.process.wait()


def private_endpoint(folder: Path) -> str:
    """Return an endpoint to bind that nobody else has."""
    if zmq.has("ipc") and len(bytes(folder)) <= _LONGEST_FOLDER:
        return f"ipc://{folder}/socket"
    return "tcp://127.0.0.1:*"
