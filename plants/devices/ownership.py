"""Keeps two bridges on this computer from driving one actuator, as Modbus and OPC UA allow."""

import getpass
import hashlib
import sys
import tempfile
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import BinaryIO

from plants.devices.rig_file import RigFile
from rtmatch.errors import RtmatchError

if sys.platform == "win32":
    import msvcrt

    def _lock(file: BinaryIO) -> None:
        msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK, 1)
else:
    import fcntl

    def _lock(file: BinaryIO) -> None:
        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)


def lock_inputs(rig: RigFile) -> ExitStack:
    """Return a lock on each input. The system lets go of them however this process ends."""
    user = ""
    with suppress(OSError, KeyError):
        user = getpass.getuser()
    with ExitStack() as stack:
        for actuator in rig.inputs:
            identity = repr((user, rig.driver.identity, min(map(repr, actuator.point.cells))))
            digest = hashlib.sha256(identity.encode()).hexdigest()[:24]
            path = Path(tempfile.gettempdir(), f"rtmatch-{digest}.lock")
            file = stack.enter_context(path.open("ab"))
            try:
                _lock(file)
            except OSError:
                raise RtmatchError(
                    f"another rtmatch drives {actuator.point} at {rig.device}; stop that one first"
                ) from None
        return stack.pop_all()
