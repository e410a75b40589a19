"""Write a file whole or not at all."""

import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from rtmatch.errors import RtmatchError


@contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[BinaryIO]:
    """Yield a draft that takes the place of `path` once it is whole. A failure changes nothing."""
    try:
        if os.path.exists(path) and not os.path.isfile(path):  # a pipe or a device stays in place
            with open(path, "wb") as stream:
                yield stream
        else:
            with _draft_of(Path(os.path.realpath(path))) as stream:
                yield stream
    except BrokenPipeError:
        raise
    except OSError as error:
        raise RtmatchError(
            f"cannot write {os.fspath(path)}: {error.strerror or error}; choose another place"
        ) from None


@contextmanager
def _draft_of(target: Path) -> Iterator[BinaryIO]:
    draft = target.parent / f".{secrets.token_hex(8)}.part"
    try:
        with draft.open("xb") as stream:
            with suppress(OSError):  # a private file stays private
                shutil.copymode(target, draft)
            yield stream
            stream.flush()
            os.fsync(stream.fileno())
        draft.replace(target)
    finally:
        with suppress(OSError):
            draft.unlink()
