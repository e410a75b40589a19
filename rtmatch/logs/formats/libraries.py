"""Calling the libraries that know each format."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from typing import Any

from rtmatch.errors import RtmatchError


def library(module: str, extra: str, source: str, kind: str) -> Any:
    """Import a reader that comes with an extra, or say how to install it."""
    try:
        return import_module(module)
    except ImportError:
        raise RtmatchError(
            f"{source} is {kind}, whose reader is not installed; "
            f'in rtmatch\'s folder, run: pip install ".[{extra}]"'
        ) from None


@contextmanager
def reading(source: str, kind: str) -> Iterator[None]:
    """The libraries raise errors of every type on a damaged file, and warn about styling."""
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except (RtmatchError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # a panic in a Rust library is no Exception
        raise RtmatchError(f"{source} cannot be read as {kind} ({error}); save it again") from None
