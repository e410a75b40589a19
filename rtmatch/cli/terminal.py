"""What commands print. Results go to standard output; notices and progress to standard error."""

import json
import math
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import click


def notice(text: str) -> None:
    """Tell the user something that deserves a look."""
    click.echo(f"Notice: {text}", file=sys.stderr)


def print_json(result: Any) -> None:
    """Print strict JSON: arrays become lists, and non-finite numbers null."""
    click.echo(json.dumps(_plain(result), indent=2, allow_nan=False))


def _plain(value: Any) -> Any:
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


@contextmanager
def progress_bar(title: str) -> Iterator[Callable[[str, float], None]]:
    """Show a bar on a terminal, and yield the `progress(stage, share done)` that moves it."""
    from rich import progress as bars
    from rich.console import Console

    console = Console(stderr=True)
    with bars.Progress(
        bars.SpinnerColumn(),
        bars.TextColumn("{task.description}", markup=False),
        bars.BarColumn(),
        bars.TimeElapsedColumn(),
        console=console,
        transient=True,
        redirect_stdout=False,
        disable=not console.is_terminal,
    ) as bar:
        task = bar.add_task(title, total=None)
        yield lambda stage, share: bar.update(task, description=stage, completed=share, total=1)


@contextmanager
def spinner(title: str) -> Iterator[None]:
    """Show on a terminal that work of unknown length is going on."""
    with progress_bar(title):
        yield
