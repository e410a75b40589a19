"""A page's requests, checked and turned into calls on the loop."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from rtmatch.errors import RtmatchError
from rtmatch.signals import Array

if TYPE_CHECKING:
    from rtmatch.link.loop import Loop

_NO_LIMIT = {"min": -math.inf, "max": math.inf}


class Actions:
    """Values come as the operator typed them, and reach the loop as numbers, never as text."""

    def __init__(self, loop: Loop) -> None:
        self._loop, self._names = loop, loop.model.names

    def carry_out(self, request: dict[str, Any]) -> list[str]:
        """Make the change, and return any notices about it. A refused one changes nothing."""
        match request:
            case {"action": "setpoint", "output": output, "value": value}:
                return self._set_setpoint(_index(output, self._names.outputs), value)
            case {"action": "mode", "mode": str(mode), "input": which}:
                self._loop.set_mode(
                    mode, which if which is None else _index(which, self._names.inputs)
                )
            case {"action": "manual", "input": which, "value": value}:
                index = _index(which, self._names.inputs)
                self._loop.set_manual(_number(value, self._names.inputs[index]), index)
            case {"action": "settings", "cells": [*cells]} if cells:
                self._loop.update(**self._settings_with(cells))
            case _:
                raise RtmatchError("the dashboard has no such action; reload the page")
        return []

    def _set_setpoint(self, output: int, value: Any) -> list[str]:
        """The other outputs hold the reference that they have now."""
        setpoint = self._loop.next_reference()
        setpoint[output] = _number(value, f"the setpoint of {self._names.outputs[output]}")
        return self._loop.set_reference(setpoint[None])

    def _settings_with(self, cells: list[Any]) -> dict[str, Array]:
        """Return the settings that the cells touch, with their other channels as they are."""
        present = self._loop.settings()
        changed: dict[str, Array] = {}
        for cell in cells:
            match cell:
                case [str(name), channel, value] if isinstance(present.get(name), np.ndarray):
                    of_outputs = name.startswith(("y_", "output_"))
                    names = self._names.outputs if of_outputs else self._names.inputs
                    index = _index(channel, names)
                    values = changed.setdefault(name, np.array(present[name]))
                    lifted = _NO_LIMIT.get(name[-3:]) if str(value).lower() == "none" else None
                    values[index] = lifted or _number(value, f"{name} of {names[index]}")
                case _:
                    raise RtmatchError("the dashboard has no such setting; reload the page")
        return changed


def _index(value: Any, names: tuple[str, ...]) -> int:
    if type(value) is not int or not 0 <= value < len(names):
        raise RtmatchError("this loop has no such channel; reload the page")
    return value


def _number(value: Any, name: str) -> float:
    text = str(value)
    try:
        number = float(text.replace("\N{MINUS SIGN}", "-"))
    except ValueError:
        number = math.nan
    if not math.isfinite(number):
        remedy = "write a decimal point" if "," in text else "type a number"
        raise RtmatchError(f"{name} is {text[:40]!r}; {remedy}")
    return number
