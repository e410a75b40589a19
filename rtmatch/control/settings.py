"""The settings that may change between steps, checked."""

from dataclasses import dataclass, fields, replace
from difflib import get_close_matches
from numbers import Real
from typing import Any

import numpy as np

from rtmatch.errors import RtmatchError
from rtmatch.model.narx import Narx
from rtmatch.signals import Array, per_channel

_UNLIMITED = {
    "u_min": -np.inf,
    "u_max": np.inf,
    "du_max": np.inf,
    "y_min": -np.inf,
    "y_max": np.inf,
}


@dataclass(frozen=True, eq=False)
class Settings:
    output_weight: Array
    move_weight: Array
    input_weight: Array
    u_min: Array
    u_max: Array
    du_max: Array
    y_min: Array
    y_max: Array
    time_budget: float | None = None

    @classmethod
    def unlimited(cls, output_weight: Array, nu: int) -> "Settings":
        ny = len(output_weight)
        limits = {k: np.full(ny if k[0] == "y" else nu, v) for k, v in _UNLIMITED.items()}
        return cls(output_weight, np.zeros(nu), np.zeros(nu), **limits, time_budget=None)

    def changed(self, changes: dict[str, Any]) -> "Settings":
        """These settings with `changes`. None lifts a limit, and leaves a weight as it is."""
        settings = replace(self, **{k: self._checked(k, value) for k, value in changes.items()})
        _check_order("u", settings.u_min, settings.u_max)
        _check_order("y", settings.y_min, settings.y_max)
        return settings

    def behind_output_map(self, model: Narx) -> "Settings":
        """The same settings for z. The map's typical slope scales the weights."""
        if model.output_map is None:
            return self
        limits = np.array([self.y_min, self.y_max])
        mapped = model.output_map.to_z(np.where(np.isfinite(limits), limits, model.y_range.mean))
        low, high = model.output_map.to_z(np.array([model.y_range.low, model.y_range.high]))
        # A limit outside the map's domain is one that the output cannot cross.
        unlimited = np.outer([-np.inf, np.inf], np.where(high < low, -1, 1))
        y_min, y_max = np.sort(np.where(np.isfinite(limits + mapped), mapped, unlimited), axis=0)
        weight = self.output_weight * (model.y_range.scale / model.output_map.z_range.scale) ** 2
        return replace(self, output_weight=weight, y_min=y_min, y_max=y_max)

    def _checked(self, name: str, value: Any) -> Any:
        known = [field.name for field in fields(self)]
        if name not in known:
            choices = get_close_matches(name, known, 1, 0.75) or known
            raise RtmatchError(
                f"{name} is not a setting that can change between steps; use {', '.join(choices)}"
            )
        if name == "time_budget":
            return None if value is None else positive(value, name)
        current = getattr(self, name)
        if name not in _UNLIMITED:
            return current if value is None else _weights(value, name, len(current))
        limits = per_channel(_lifted(value, _UNLIMITED[name]), name, len(current))
        if name == "du_max" and (limits <= 0).any():
            raise RtmatchError(
                f"du_max is {value!r}; pass a positive size, or fix an input with u_min = u_max"
            )
        return limits


def default_output_weight(model: Narx) -> Array:
    """Errors count by their share of each output's scale. The weights' geometric mean is 1."""
    scale = model.y_range.scale
    return (np.exp(np.log(scale).mean()) / scale) ** 2


def checked_bound(value: Any) -> float | None:
    if value is not None and not (isinstance(value, Real) and 1 < float(value) < np.inf):
        raise RtmatchError(
            f"max_sensitivity is {value!r}; pass a number above 1, from about 1.2 for a very "
            "robust loop to 2 for a brisk one"
        )
    return None if value is None else float(value)


def positive(value: Any, name: str) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 < float(value) < np.inf:
        raise RtmatchError(f"{name} is {value!r}; pass a positive number")
    return float(value)


def _lifted(value: Any, unlimited: float) -> Any:
    if isinstance(value, list | tuple):
        return [unlimited if entry is None else entry for entry in value]
    return unlimited if value is None else value


def _weights(value: Any, name: str, channels: int) -> Array:
    weights = per_channel(value, name, channels)
    if not (np.isfinite(weights) & (weights >= 0)).all():
        raise RtmatchError(f"{name} is {value!r}; pass finite weights of 0 or more")
    return weights


def _check_order(signal: str, low: Array, high: Array) -> None:
    for i in np.flatnonzero((low > high) | (low == np.inf) | (high == -np.inf)):
        raise RtmatchError(
            f"channel {i + 1} has {signal}_min = {low[i]:g} and {signal}_max = {high[i]:g}, which "
            f"no finite value meets; pass {signal}_min <= {signal}_max"
        )
