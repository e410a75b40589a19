"""One virtual environment a peer, because their requirements conflict."""

import os
import subprocess
import sys
from pathlib import Path

from bench.peers.catalogue import Peer

ROOT = Path(__file__).parents[2]
VENVS = ROOT / "bench" / ".venvs"


class Unavailable(Exception):
    """A peer cannot be installed, or cannot start."""


def python_for(peer: Peer, venvs: Path = VENVS) -> Path:
    """Return the interpreter that has `peer`, installing it first if need be."""
    if not peer.requirements:
        return Path(sys.executable)
    folder = venvs / peer.program
    python = folder / ("Scripts/python.exe" if os.name == "nt" else "bin/python")
    wanted = "\n".join(peer.requirements)
    receipt = folder / "installed.txt"  # written last, so a broken-off install is done again
    if not (python.exists() and receipt.exists() and receipt.read_text() == wanted):
        print(f"Installing {peer.name} in {folder}", file=sys.stderr)
        _run(sys.executable, "-m", "venv", folder)
        _run(python, "-m", "pip", "install", "--quiet", "numpy", *peer.requirements)
        receipt.write_text(wanted)
    return python


def last_line(text: str) -> str:
    """Return the line of a failed program's output that says what went wrong."""
    return (text.strip().splitlines() or ["it said nothing"])[-1]


def _run(*command: str | Path) -> None:
    result = subprocess.run(command, capture_output=True, text=True, errors="replace")
    if result.returncode:
        raise Unavailable(f"cannot be installed: {last_line(result.stderr or result.stdout)}")
