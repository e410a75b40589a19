"""The text of a cell as a number, whichever decimal mark and grouping it is written with."""

import math
import re
import unicodedata
from collections.abc import Iterable, Sequence

import numpy as np

from rtmatch.signals import Array

_MISSING = re.compile(
    r"|-+|[.?—–]|[+-]?nan(\(\w*\))?|<?na>?|n[/.]a\.?|nat|null|none|missing|ovf"  # noqa: RUF001
    r"|bad( input| data| quality)?|i/o timeout|no data|comm fail|shutdown|scan off|intf shut"
    r"|unavailable|unknown|undefined"  # historians write these states in place of a value
    r"|#(n/a|nv|div/0!|value!|ref!|num!|name\?|null!|#{3,})",
    re.IGNORECASE,
)
_SWITCHES = {"true": 1.0, "on": 1.0, "false": 0.0, "off": 0.0}
_PLAIN = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)(e[+-]?\d+)?|[+-]?inf(inity)?")
_GROUPED = re.compile(
    r"[+-]?[1-9]\d{0,2}(?P<group>[., '])\d{3}((?P=group)\d{3})*((?!(?P=group))[.,]\d+)?"
)
# 1,234 and 1.234 read as a fraction in one country and as a thousand in the next.
_AMBIGUOUS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_LOOKALIKES = str.maketrans({"\u2212": "-", "\u2013": "-", "\u2019": "'", "\u200b": ""})


class AmbiguousNumberError(ValueError):
    """Nothing in the file says whether a comma marks decimals or thousands."""


def _tidy(cell: str) -> str:
    if cell.isascii():
        return cell.strip().lower()
    # NFKC would turn 10² into 102, so only full-width forms and odd spaces go through it.
    plain = (
        unicodedata.normalize("NFKC", letter) if letter > "\uff00" or letter.isspace() else letter
        for letter in cell
    )
    return "".join(plain).translate(_LOOKALIKES).strip().lower()


def is_missing(cell: str) -> bool:
    """Whether a cell is empty, or one of the usual ways to say so."""
    return bool(_MISSING.fullmatch(cell.strip()))


def is_switch(cell: str) -> bool:
    return cell.strip().lower() in _SWITCHES


def is_number(cell: str) -> bool:
    """Whether a cell is a number under either decimal mark."""
    text = _tidy(cell)
    return bool(_PLAIN.fullmatch(text) or _GROUPED.fullmatch(text))


def decimal_marks(cells: Iterable[str]) -> set[str]:
    """Return the marks that these cells use for decimals beyond doubt."""
    marks = set()
    for text in map(_tidy, cells):
        if is_number(text) and not _AMBIGUOUS.fullmatch(text):
            marks |= set(_without_grouping(text)) & {".", ","}
    return marks


def _without_grouping(text: str) -> str:
    grouped = _GROUPED.fullmatch(text)
    return text.replace(grouped["group"], "") if grouped else text


def to_number(cell: str, decimal: str | None) -> float:
    """Return a cell's value, or NaN if it is missing. Raise ValueError for anything else."""
    text = _tidy(cell)
    if is_missing(text):
        return math.nan
    if text in _SWITCHES:
        return _SWITCHES[text]
    if not is_number(text):
        raise ValueError(cell)
    if _AMBIGUOUS.fullmatch(text):
        if decimal is None and "," in text:
            raise AmbiguousNumberError(cell)
        if (decimal or ".") in text:
            return float(text.replace(",", "."))
    return float(_without_grouping(text).replace(",", "."))


def quick_numbers(cells: Sequence[str], decimal: str | None) -> Array | None:
    """Convert many plain cells at once. Return None if any needs `to_number`."""
    joined = "\t".join(cells)
    if "_" in joined:  # float() takes 2024_01 for 202401
        return None
    try:
        if decimal != ",":
            filled = cells if all(cells) else [cell or "nan" for cell in cells]
            return np.fromiter(map(float, filled), np.float64, len(cells))
        if "." in joined:
            return None
        return np.array([cell.replace(",", ".") or "nan" for cell in cells], dtype=np.float64)
    except ValueError:
        return None
