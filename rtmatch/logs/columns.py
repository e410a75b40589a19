"""Find the columns that a user asks for, and give each a name that terms can use."""

import re
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from numbers import Integral
from typing import NamedTuple

from rtmatch.errors import RtmatchError
from rtmatch.logs.names import folded, identifier, is_unit, shorten, split_unit
from rtmatch.logs.table import Table

Columns = str | int | Iterable[str | int]


class Choice(NamedTuple):
    column: int
    spelling: str  # as the user wrote it, or as the file has it if the user gave a number


def _bare(name: str) -> str:
    return identifier(split_unit(name)[0])


def _without_suffix(name: str) -> str:
    start, _, suffix = identifier(name).rpartition("_")
    return start if is_unit(suffix) or is_unit(suffix.lower()) else ""


def _squeezed(name: str) -> str:
    return folded(name).replace("_", "")


# Ever looser views of a column's name. The first under which something matches decides.
_VIEWS: tuple[Callable[[str], str], ...] = (str, identifier, _bare, _without_suffix)


def listed(columns: Columns | None) -> list[str | int]:
    if columns is None:
        return []
    return (
        [columns] if isinstance(columns, str) or not isinstance(columns, Iterable) else [*columns]
    )


def matching_names(names: Sequence[str], wanted: str) -> list[int]:
    """Return which names are the wanted one, exactly, or else whatever the case and spacing."""
    for fold in (str, folded, _squeezed):
        for view in _VIEWS:
            key = fold(wanted.strip() if view is str else identifier(wanted))
            found = [n for n, name in enumerate(names) if key and fold(view(name)) == key]
            if found:
                return found
    return []


def matching(table: Table, wanted: str) -> list[int]:
    """Return the columns that go by a name, or else have it as an alias."""
    if found := matching_names(table.names, wanted):
        return found
    others = [(column, name) for column, names in table.aliases.items() for name in names]
    return sorted({others[n][0] for n in matching_names([name for _, name in others], wanted)})


def is_position(wanted: str | int) -> bool:
    return bool(re.fullmatch(r"[0-9]{1,9}", str(wanted).strip()))


def has(table: Table, wanted: str | int) -> bool:
    """Whether a table has a column or a matrix of this name. A number always counts."""
    if not isinstance(wanted, str) or is_position(wanted):
        return True
    return bool(matching(table, wanted)) or folded(wanted) in map(folded, table.groups)


def find(table: Table, wanted: str | int) -> list[Choice]:
    """Return the column with a name or 1-based number; a matrix's name gives all its columns."""
    if isinstance(wanted, bool) or not isinstance(wanted, str | Integral):
        raise RtmatchError(f"{wanted!r} is not a column; give a name or a 1-based number")
    text = str(wanted).strip()
    # An oscilloscope calls its channels 1 and 2, and its first column is the time.
    channels = table.names[1:] if table.names[0] and not is_position(table.names[0]) else []
    by_name = isinstance(wanted, str) or (text in channels and all(map(is_position, channels)))
    found = matching(table, text) if by_name else []
    if len(found) > 1:
        numbers = " and ".join(str(column + 1) for column in found)
        raise RtmatchError(
            f"{table.source}: {shorten(text)} fits columns {numbers}; give its number instead"
        )
    is_number = is_position(text) and 1 <= int(text) <= len(table.names)
    if found and is_number and found[0] != int(text) - 1:
        table.notices.append(
            f"{table.source}: took {text} as the name of column {found[0] + 1}, not as a number"
        )
    if found:
        return [Choice(found[0], text)]
    if is_number:
        return [Choice(int(text) - 1, table.names[int(text) - 1])]
    for name, columns in table.groups.items():
        if folded(name) == folded(text):
            return [Choice(column, table.names[column]) for column in columns]
    raise RtmatchError(f"{table.source} has no column {shorten(text)}; {offer(table)}")


def offer(table: Table) -> str:
    if not any(table.names):
        return f"no header was found, so give a number from 1 to {len(table.names)}"
    shown = [(n, name) for n, name in enumerate(table.names, start=1) if name]
    if table.as_cells:  # there a number may count the words of a line
        return f"give a name from: {listing([shorten(name) for _, name in shown])}"
    garbled = any(not name.isascii() for name in table.names)
    hint = "; if these look garbled, pass --encoding" if garbled else ""
    names = listing([f"{n} {shorten(name)}" for n, name in shown])
    return f"give a name or a number from: {names}{hint}{table.advice}"


def listing(items: Sequence[str], most: int = 30) -> str:
    return ", ".join(items[:most]) + (", ..." if len(items) > most else "")


def channel_names(groups: Sequence[Sequence[Choice]]) -> list[tuple[str, ...]]:
    """Name inputs, outputs and scheduling signals: bare if that is unique, else whole, else u1."""
    choices = [choice for group in groups for choice in group]
    numbered = [
        f"{kind}{n + 1}"
        for kind, group in zip("uyp", groups, strict=True)
        for n in range(len(group))
    ]
    names = [_bare(choice.spelling) for choice in choices]
    for fallback in ([identifier(choice.spelling) for choice in choices], numbered):
        counts = Counter(names)
        names = [
            name if name and counts[name] == 1 else other
            for name, other in zip(names, fallback, strict=True)
        ]
    remaining = iter(names if len(set(names)) == len(names) else numbered)
    return [tuple(next(remaining) for _ in group) for group in groups]
