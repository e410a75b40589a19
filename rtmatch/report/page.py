"""The parts of a page, and how they become one HTML file."""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from importlib.resources import files

import numpy as np

from rtmatch import __version__
from rtmatch.files import replacing

Cell = str | int | float


@dataclass(frozen=True)
class Picture:
    caption: str
    source: str  # a data URL
    half: bool = False  # of the page's width


@dataclass(frozen=True)
class Section:
    """Shown in this order: note, points, text, table (its first row heads it), pictures."""

    title: str
    note: str = ""
    points: Sequence[str] = ()
    text: str = ""
    table: Sequence[Sequence[Cell]] = ()
    pictures: Sequence[Picture] = ()
    tone: str = ""  # "ready", "caution" or "unfit" sets the section in a box of that colour


def shown(cell: Cell) -> str:
    """Return a cell as a reader wants it."""
    if isinstance(cell, str):
        return cell
    if isinstance(cell, int | np.integer):
        return f"{cell:,}"
    if np.isnan(cell):
        return "\N{EN DASH}"
    return f"{cell:,.0f}" if 1e4 <= abs(cell) < 1e9 else f"{cell:.4g}"


def write_page(
    path: str | os.PathLike[str], title: str, facts: dict[str, Cell], sections: Sequence[Section]
) -> None:
    """Write the page atomically. Every text is escaped, and the page may load and run nothing."""
    from jinja2 import Environment, StrictUndefined

    environment = Environment(
        autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters["shown"] = shown
    template = environment.from_string((files(__package__) / "page.html").read_text("utf-8"))
    page = template.render(title=title, facts=facts, sections=sections, version=__version__)
    with replacing(path) as stream:
        stream.write(page.encode(errors="replace"))
