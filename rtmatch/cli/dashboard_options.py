"""`--dashboard`, which `run` and `demo` share."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

import click

from rtmatch.cli.options import option_group

if TYPE_CHECKING:
    from rtmatch.link.loop import Loop

# The command receives `page`, for `serving`.
dashboard_options = option_group(
    "page",
    {
        "dashboard": {"is_flag": True, "help": "Serve a live page to watch and steer the loop."},
        "dashboard_port": {
            "type": click.IntRange(1, 65535),
            "metavar": "N",
            "help": "The page's port on 127.0.0.1; implies --dashboard.  [default: a free one]",
        },
    },
)


def wants_dashboard(page: dict[str, Any]) -> bool:
    """Return whether the flags ask for the page. If they do and it is not installed, say so now."""
    from rtmatch.dashboard.dashboard import check_installed

    if wanted := page["dashboard"] or "dashboard_port" in page:
        check_installed()
    return bool(wanted)


@contextmanager
def serving(loop: "Loop", page: dict[str, Any], title: str) -> Iterator[None]:
    """Serve the loop's page if the flags ask for it, and print its link."""
    from rtmatch.dashboard import Dashboard

    if not wants_dashboard(page):
        yield
        return
    with Dashboard(loop, page.get("dashboard_port"), title) as dashboard:
        click.echo(f"Dashboard: {dashboard.url}", err=True)
        click.echo("Whoever has this link on this machine can steer the plant.", err=True)
        yield
