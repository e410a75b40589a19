"""CURVE keys. Each end has one file: its own secret key, and the other end's public key."""

import os
import struct
import tomllib
from contextlib import ExitStack
from dataclasses import dataclass, field
from pathlib import Path

import zmq
from zmq.utils import z85

from rtmatch.errors import RtmatchError

VERSION = 1
_MAX_BYTES = 4096
_KEY_BYTES = 32


@dataclass(frozen=True)
class Keys:
    """One end's keys, as Z85 text."""

    secret: bytes = field(repr=False)
    peer: bytes

    @property
    def public(self) -> bytes:
        """This end's public key."""
        return zmq.curve_public(self.secret)


def write_keys(folder: Path) -> tuple[Path, Path]:
    """Make plant.key and controller.key, readable only by their owner. Nothing is overwritten."""
    _require_curve()
    pairs = {"plant": zmq.curve_keypair(), "controller": zmq.curve_keypair()}
    folder.mkdir(parents=True, exist_ok=True)
    with ExitStack() as undo:
        for role, other in (("plant", "controller"), ("controller", "plant")):
            path = folder / f"{role}.key"
            try:
                descriptor = os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600)
            except FileExistsError:
                raise RtmatchError(f"{path} exists; remove it, or choose another folder") from None
            undo.callback(path.unlink)  # half a pair is of no use
            with open(descriptor, "w", encoding="ascii") as file:
                file.write(
                    f"# rtmatch key file. Keep it secret.\nversion = {VERSION}\nrole = '{role}'\n"
                    f"secret_key = '{pairs[role][1].decode()}'\n"
                    f"peer_public_key = '{pairs[other][0].decode()}'\n"
                )
        undo.pop_all()
    return folder / "plant.key", folder / "controller.key"


def read_keys(path: str | Path | None, role: str) -> Keys | None:
    """Read the key file of `role`, if there is a path."""
    if path is None:
        return None
    _require_curve()
    damaged = RtmatchError(f"{path} is not a key file, or is damaged; run `rtmatch keygen`")
    try:
        with open(path, "rb") as file:
            table = tomllib.loads(file.read(_MAX_BYTES).decode())
    except OSError as error:
        raise RtmatchError(f"cannot read {path} ({error.strerror}); check the path") from None
    except (ValueError, RecursionError):
        raise damaged from None
    if table.get("version", VERSION) != VERSION:
        raise RtmatchError(
            f"{path} has version {table['version']!r}, and this rtmatch reads keys of version "
            f"{VERSION}; upgrade rtmatch"
        )
    texts = table.get("secret_key"), table.get("peer_public_key")
    if not all(map(_is_key, texts)):
        raise damaged
    if table.get("role") != role:
        raise RtmatchError(f"{path} is the {table.get('role')}'s key file; pass {role}.key here")
    return Keys(*(str(text).encode() for text in texts))


def _is_key(text: object) -> bool:
    try:
        return isinstance(text, str) and len(z85.decode(text.encode())) == _KEY_BYTES
    except (KeyError, ValueError, struct.error):
        return False


def _require_curve() -> None:
    if not zmq.has("curve"):
        raise RtmatchError("this libzmq has no CURVE; install pyzmq from its wheel")
