"""Column names: their units, their form in terms, and their form in a spreadsheet."""

import difflib
import re
from collections.abc import Iterable

_FORMULA = re.compile(r"(^|;)(?=\s*'*[=+\-@])")
_ESCAPED = re.compile(r"(^|;)'(?=\s*'*[=+\-@])")


def as_cell(name: str) -> str:
    """Return a name that a spreadsheet shows as text and never takes for a formula."""
    return _FORMULA.sub(r"\1'", " ".join(name.split()))


def from_cell(cell: str) -> str:
    """Undo `as_cell`."""
    return _ESCAPED.sub(r"\1", " ".join(cell.split()))


def did_you_mean(word: str, known: Iterable[str]) -> str:
    """Return the end of a message about an unknown word: the nearest known one, or them all."""
    choices = sorted(known)
    nearest = difflib.get_close_matches(word.lower(), choices, n=1)
    return f"; did you mean {nearest[0]!r}?" if nearest else f"; choose from {', '.join(choices)}"
