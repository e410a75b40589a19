"""Column names: their units, their form in terms, and their form in a spreadsheet."""

import difflib
import keyword
import re
import unicodedata
from collections.abc import Iterable

_FORMULA = re.compile(r"(^|;)(?=\s*'*[=+\-@])")
_ESCAPED = re.compile(r"(^|;)'(?=\s*'*[=+\-@])")
_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f\u200b\ud800-\udfff]")
_UNIT = re.compile(
    r"[(\[].*[)\]]|-|%|°[CF]?|deg ?[CF]?|pct|rad|rpm|bar|psi|ppm|K|C|min|h|secs?|[Ss]econds?"
    r"|[Vv]olts?|Amperes?"
    r"|[numμck]?(s|m|V|A|W|N|Nm|Pa|Hz|g|[lL])|\w{1,3}/\w{1,3}(\^?\d)?"
)
# A number in brackets is an index, as in x[0], and not a unit.
_WITH_UNIT = re.compile(r"(.*\S)(?: ?[(\[{](?!\d+[)\]}])([^(\[{]*)[)\]}]|(?: ?/ ?| in |, )(\S+))")


def folded(name: str) -> str:
    """Return a name without the differences that nobody sees or means."""
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())


def is_unit(text: str) -> bool:
    return bool(_UNIT.fullmatch(unicodedata.normalize("NFKC", text).strip()))


def split_unit(name: str) -> tuple[str, str]:
    """Return ("Temp", "K") for `Temp (K)`, `Temp [K]`, `Temp/K` or `Temp in K`."""
    name = " ".join(unicodedata.normalize("NFKC", name).split())
    found = _WITH_UNIT.fullmatch(name) if len(name) < 200 else None
    if not found or (found[3] and not is_unit(found[3])):
        return name, ""
    return found[1].strip(" /,"), (found[2] or found[3] or "").strip()


def identifier(name: str) -> str:
    """Return a name as a term can spell it (`Heater 1` is `Heater_1`), or "" if it cannot."""
    text = unicodedata.normalize("NFKC", name)
    word = text if text.isidentifier() else "_".join(re.findall(r"[^\W_]+", text))
    if keyword.iskeyword(word):
        return word + "_"
    return word if word.isidentifier() else ""


def shorten(text: str) -> str:
    """Quote users' text for a message."""
    return repr(text if len(text) <= 60 else text[:57] + "...")


def as_cell(name: str) -> str:
    """Return a name that a spreadsheet shows as text and never takes for a formula."""
    return _FORMULA.sub(r"\1'", _one_line(name))


def from_cell(cell: str) -> str:
    """Undo `as_cell`."""
    return _ESCAPED.sub(r"\1", _one_line(cell))


def _one_line(text: str) -> str:
    return " ".join(_CONTROL.sub(" ", text).split())


def did_you_mean(word: str, known: Iterable[str]) -> str:
    """Return the end of a message about an unknown word: the nearest known one, or them all."""
    choices = {choice.lower(): choice for choice in sorted(known)}
    if nearest := difflib.get_close_matches(word.lower(), choices, n=1):
        return f"; did you mean {choices[nearest[0]]!r}?"
    return f"; choose from {', '.join(choices.values())}"
