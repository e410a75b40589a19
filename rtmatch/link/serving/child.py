"""A plant in a child process that cannot outlive its parent."""

import json
import os
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any, BinaryIO, Self

from rtmatch.errors import LinkError
from rtmatch.link.serving.server import SERVING, served_endpoint
from rtmatch.link.sockets import has_ipc

_START_SECONDS = 120.0
_STOP_SECONDS = 10.0
_LONGEST_FOLDER = 80  # leaves room for the socket's name in an ipc path

# Keywords of Popen for a child out of Ctrl-C's reach, so that its parent ends things in order.
SHIELDED: dict[str, Any] = {"start_new_session": True}
if sys.platform == "win32":
    SHIELDED = {"creationflags": subprocess.CREATE_NO_WINDOW}  # a hidden console of its own


class PlantProcess:
    """Runs `python -m plants NAME FLAGS`, and returns once it is serving.

    with PlantProcess("pendulum", "--noise", 0.01) as plant:
        Loop(controller, plant.endpoint, 0.5, steps=100).run()

    The default endpoint is a private ipc path, or a free loopback port where there is no ipc.
    """

    def __init__(self, name: str, *flags: object, endpoint: str | None = None) -> None:
        with ExitStack() as stack:
            # On Windows, the child's console can hold its files open for a moment after its end.
            scratch = tempfile.TemporaryDirectory(prefix="rtmatch-", ignore_cleanup_errors=True)
            folder = Path(stack.enter_context(scratch))
            self._out, self.errors = folder / "out", folder / "err"
            # A built-in name must not be shadowed by a folder called plants where the user stands.
            isolation = [] if ":" in name and not os.path.isfile(name) else ["-P"]
            address = ["--bind", endpoint or private_endpoint(folder), "--until-eof"]
            with self._out.open("wb") as out, self.errors.open("wb") as err:
                self.process = subprocess.Popen(
                    [sys.executable, *isolation, "-m", "plants", name, *address, *map(str, flags)],
                    stdin=subprocess.PIPE,
                    stdout=out,
                    stderr=err,
                    **SHIELDED,
                )
            stack.callback(end_process, self.process)
            self.endpoint = self._await_endpoint(name)
            self._stack = stack.pop_all()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._stack.close()

    @property
    def messages(self) -> str:
        """What the plant has written to standard error."""
        return self.errors.read_text(errors="replace")

    def stop(self) -> dict[str, int]:
        """End the plant, and return its counts."""
        end_process(self.process)
        if self.process.returncode:
            raise LinkError(f"the plant ended with code {self.process.returncode}: {self._cause()}")
        return dict(json.loads(self._out.read_text(errors="replace").splitlines()[-1]))

    def _await_endpoint(self, name: str) -> str:
        end = time.monotonic() + _START_SECONDS
        while self.process.poll() is None and time.monotonic() < end:
            for line in self.messages.splitlines(keepends=True):
                if line.startswith(SERVING) and line.endswith("\n"):
                    return served_endpoint(line)
            time.sleep(0.01)
        raise LinkError(f"the plant {name} did not start: {self._cause()}")

    def _cause(self) -> str:
        lines = self.messages.strip().splitlines() or ["it gave no reason"]
        return lines[-1].removeprefix("Error: ")


def take_stdin() -> BinaryIO:
    """Return standard input for a thread to wait on, and put the null device in its place.

    On Windows, a read that waits on a pipe blocks every other use of that pipe, and some libraries
    look at standard input as they load. The file has no buffer, whose lock would abort the exit.
    """
    pipe = os.fdopen(os.dup(0), "rb", buffering=0)
    with open(os.devnull, "rb") as null:
        os.dup2(null.fileno(), 0)
    return pipe


def end_process(process: subprocess.Popen[Any]) -> None:
    """End a child that watches its standard input, and kill it if that does not do."""
    if process.stdin:
        with suppress(OSError):  # Windows calls a broken pipe an invalid argument
            process.stdin.close()
    try:
        process.wait(_STOP_SECONDS)
    except subprocess.TimeoutExpired:
        process.kill()
        process.wait()


def private_endpoint(folder: Path) -> str:
    """Return an endpoint to bind that nobody else has."""
    if has_ipc() and len(bytes(folder)) <= _LONGEST_FOLDER:
        return f"ipc://{folder}/socket"
    return "tcp://127.0.0.1:*"
