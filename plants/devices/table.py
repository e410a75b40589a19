"""A table of a rig file, read key by key, so that whatever is left over is a mistake."""

import math
import re
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar

from rtmatch.errors import RtmatchError
from rtmatch.logs.names import did_you_mean, shorten

T = TypeVar("T")


def plain(word: object) -> str:
    """Return a word without what differs between its spellings: case and separators."""
    return re.sub(r"[\s_+.-]", "", str(word)).lower()


class Table:
    """Each method takes a key's spellings, of which the first is the manual's."""

    def __init__(self, values: Mapping[str, Any], where: str, folder: Path) -> None:
        self.where, self.folder = where, folder
        self._values: dict[str, tuple[str, Any]] = {}
        self._known: dict[str, str] = {}
        for key, value in values.items():
            self.add(key, value)

    def add(self, key: str, value: Any) -> None:
        if plain(key) in self._values:
            raise self.error(f"{key!r} is set twice; remove one")
        self._values[plain(key)] = key, value

    def error(self, text: str) -> RtmatchError:
        return RtmatchError(f"{self.where}: {text}")

    def child(self, values: Mapping[str, Any], name: str) -> "Table":
        return Table(values, f"{self.where}, {name}", self.folder)

    def has(self, *keys: str) -> bool:
        return any(plain(key) in self._values for key in keys)

    def get(self, *keys: str) -> Any:
        """Return the value, or None."""
        self._known |= dict.fromkeys(map(plain, keys), keys[0])
        found = [self._values[key] for key in dict.fromkeys(map(plain, keys)) if self.has(key)]
        if len(found) > 1:
            raise self.error(f"{found[0][0]!r} and {found[1][0]!r} mean the same; remove one")
        return found[0][1] if found else None

    def text(self, *keys: str) -> str | None:
        value = self.get(*keys)
        if value is None:
            return None
        if not isinstance(value, str) or not value.strip() or re.search(r"[\x00-\x1f\x7f]", value):
            raise self.error(f"{keys[0]} must be one line of text, in quotes")
        return value.strip()

    def number(self, *keys: str) -> float | None:
        value = self.get(*keys)
        if value is None:
            return None
        with suppress(TypeError, ValueError, OverflowError):
            if math.isfinite(number := float(value)) and not isinstance(value, bool):
                return number
        raise self.error(f"{keys[0]} is {shorten(str(value))}; write a finite number, such as 0.5")

    def level(self, *keys: str) -> float | None:
        """Return a number, which for a switch may be true or false."""
        value = self.get(*keys)
        return float(value) if isinstance(value, bool) else self.number(*keys)

    def whole(self, *keys: str, low: int, high: int, default: int) -> int:
        value = self.number(*keys)
        if value is not None and not (value.is_integer() and low <= value <= high):
            raise self.error(f"{keys[0]} is {value:g}; write a whole number from {low} to {high}")
        return default if value is None else int(value)

    def seconds(self, *keys: str) -> float | None:
        value = self.number(*keys)
        if value is not None and not 1e-4 <= value <= 1e6:
            raise self.error(f"{keys[0]} is {value:g}; write seconds, from 0.0001 to 1000000")
        return value

    def choice(self, *keys: str, among: Mapping[str, T]) -> T | None:
        value = self.get(*keys)
        if value is None:
            return None
        for word, meaning in among.items():
            if plain(word) == plain(value):
                return meaning
        raise self.error(f"{keys[0]} is {shorten(str(value))}{did_you_mean(str(value), among)}")

    def file(self, *keys: str) -> Path | None:
        """Return a file that is named relative to the rig file."""
        name = self.text(*keys)
        if name is None:
            return None
        path = self.folder / Path(name).expanduser()
        if "-----" in name or not path.is_file():  # the text may be a pasted key: never echo it
            raise self.error(f"{keys[0]} names no file; give a path from the rig file's folder")
        return path

    def require(self, value: T | None, key: str, remedy: str) -> T:
        """Return a value that must be there. Its absence is often a slip in a key."""
        if value is None:
            slips = [key for known, (key, _) in self._values.items() if known not in self._known]
            near = [slip for slip in slips if "did you mean" in did_you_mean(slip, [key])]
            hint = f"did you mean it by {near[0]!r}?" if near else remedy
            raise self.error(f"{key} is missing; {hint}")
        return value

    def finish(self) -> None:
        """Refuse the keys that nobody asked for."""
        for known, (key, _) in self._values.items():
            if known not in self._known:
                hint = did_you_mean(key, set(self._known.values()))
                raise self.error(f"unknown key {shorten(key)}{hint}")
