"""Cells that carry their unit, such as 20.5 °C."""

import re
from collections import Counter
from collections.abc import Iterable

from rtmatch.logs.text.cells import is_missing, is_number

_QUANTITY = re.compile(
    r"\s*([-+\u2212]?[\d.,]*\d(?:[eE][-+]?\d+)?)\s?((?:[%°℃℉]|[^\W\d_])[^\s,;:]{0,7})\s*"
)
_EXPONENTS = {"n": -9, "u": -6, "µ": -6, "μ": -6, "m": -3, "": 0, "k": 3, "M": 6, "G": 9}
_PREFIXED = re.compile(r"([nuµμmkMG]?)(V|A|W|Wh|s|Hz|Pa|bar|N|Nm|m|g|[lL]|Ω|J)")


def unit_of(cell: str) -> str:
    """Return the unit behind a number, or "" for any other cell."""
    found = _QUANTITY.fullmatch(cell) if len(cell) < 40 and not is_number(cell) else None
    return found[2] if found and is_number(found[1]) else ""


def _parts(unit: str) -> tuple[int, str]:
    found = _PREFIXED.fullmatch(unit)
    return (_EXPONENTS[found[1]], found[2]) if found else (0, unit)


def column_unit(cells: Iterable[str]) -> str:
    """Return the commonest unit, if most of the cells have it, with whichever SI prefix."""
    units = Counter(unit_of(cell) for cell in cells if not is_missing(cell))
    unit = max(units, key=lambda unit: units[unit] * bool(unit), default="")
    alike = sum(count for other, count in units.items() if _parts(other)[1] == _parts(unit)[1])
    return unit if alike > units.total() / 2 else ""


def without_unit(cell: str, unit: str) -> str:
    """Return a cell as a plain number in `unit`. One in another unit stays as it is."""
    found = _QUANTITY.fullmatch(cell) if len(cell) < 40 else None
    if not found or found[2] == unit:
        return found[1] if found else cell
    (exponent, base), (wanted, wanted_base) = _parts(found[2]), _parts(unit)
    # Dashboards write 900 W and then 1.2 kW.
    return f"{found[1]}e{exponent - wanted}" if base == wanted_base else cell
