"""What an operator may change while the loop runs: settings, and each input's mode."""

import threading
import warnings
from dataclasses import fields
from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from rtmatch.control.controller import Controller
from rtmatch.control.settings import Settings
from rtmatch.errors import LinkError, RtmatchError, RtmatchWarning
from rtmatch.kernels.link.state import EDITS_GIVEN, HOLD
from rtmatch.link.journal import Journal
from rtmatch.link.running.edits import Edits
from rtmatch.link.running.engine import Engine
from rtmatch.link.wire import Description
from rtmatch.logs.names import did_you_mean
from rtmatch.signals import Array, per_channel

AUTOMATIC, MANUAL, ADVISORY = MODES = ("automatic", "manual", "advisory")
Input = int | str | None

_LIMITS = ("u_min", "u_max")


def check_mode(mode: str) -> str:
    """Return `mode` if it is one."""
    if not isinstance(mode, str) or mode not in MODES:
        raise RtmatchError(f"mode is {mode!r}; choose from {', '.join(MODES)}")
    return mode


class Operator:
    """Keeps the controller's limits within the plant's, and pins the inputs that are in manual.

    Equal limits tell the controller of a held input, so that the others can make up for it.
    """

    def __init__(self, controller: Controller, engine: Engine, journal: Journal, mode: str) -> None:
        self.lock = threading.RLock()
        self._controller, self._engine, self._journal = controller, engine, journal
        self._names = controller.model.names.inputs
        self._edits: Edits | None = None
        self._plant: Description | None = None
        self._own = self._limits = _limits_of(controller)  # as given, and as in force
        self._manual = np.full(len(self._names), HOLD if mode == MANUAL else np.nan)
        self._unlimited: list[str] = []
        engine.link.manual, engine.link.watching = self._manual, mode == ADVISORY

    def begin(self) -> None:
        """Take charge of the controller's settings."""
        with self.lock:
            self._own = self._limits = _limits_of(self._controller)
            self._edits = Edits(self._controller, self._engine)

    def end(self) -> None:
        """Give the controller its own limits back. The compiled loop must have stopped."""
        with self.lock:
            self._edits = None
            self._engine.take_edits()
            self._controller.update(**self._own)

    def meet(self, plant: Description) -> dict[str, Array]:
        """Keep to this plant's limits from now on, and return the limits in force."""
        with self.lock:
            first, self._plant = self._plant is None, plant
            self._engine.take_edits()
            self.change({}, record=self._engine.read(EDITS_GIVEN) > 0)
            if first and set(self.modes()) != {AUTOMATIC}:
                self._journal.note("mode", " ".join(self.modes()))
            return self._limits

    def settings(self) -> dict[str, Any]:
        """The weights and limits in force."""
        with self.lock:
            names = (field.name for field in fields(Settings))
            known = {name: getattr(self._controller, name, None) for name in names}
            limits = {name: values.copy() for name, values in self._limits.items()}
            return {name: value for name, value in known.items() if value is not None} | limits

    def modes(self) -> list[str]:
        """The mode of each input."""
        if self._engine.link.watching:
            return [ADVISORY] * len(self._names)
        return [AUTOMATIC if np.isnan(value) else MANUAL for value in self._manual]

    def manual_values(self) -> Array:
        """The value of each input in manual, and NaN for the others."""
        return self._resolved(self._manual, **self._limits)

    def with_mode(self, mode: str, input: Input) -> Array:
        """Return the manual values after a change of mode. A plant that is taken over is held."""
        link, names = self._engine.link, self._controller.model.names
        for name, count in zip(names.outputs + names.scheduling, link.missing, strict=True):
            if mode == AUTOMATIC and count >= link.max_missing:
                raise RtmatchError(f"the sensor of {name} gives no usable reading; mend it first")
        manual = np.where(link.watching, HOLD, self._manual)
        chosen = self._chosen(input)
        manual[chosen] = (
            np.nan if mode != MANUAL else np.where(np.isnan(manual), HOLD, manual)[chosen]
        )
        return manual

    def with_values(self, value: ArrayLike, input: Input) -> Array:
        """Return the manual values after setting some."""
        manual, chosen = self._manual.copy(), self._chosen(input)
        manual[chosen] = per_channel(value, "the manual value", len(chosen))
        if not np.isfinite(manual[chosen]).all():
            raise RtmatchError(f"the manual value is {value!r}; pass finite numbers")
        return manual

    def change(
        self, settings: dict[str, Any], manual: Array | None = None, *, record: bool = True
    ) -> None:
        """Put settings and manual values in force before the next sample, or change nothing."""
        with self.lock:
            if not self._edits:
                raise RtmatchError("this Loop is not running; call update on the controller itself")
            link, edits = self._engine.link, self._edits
            before, modes = self.settings(), self.modes()
            own, limits = self._narrowed(settings)
            manual = self._manual if manual is None else manual
            self._check_within(manual, **limits)
            manual = np.where(np.isfinite(manual), np.clip(manual, *limits.values()), manual)
            held = self._resolved(manual, **limits)
            edits.update(
                settings | {k: np.where(np.isnan(held), v, held) for k, v in limits.items()}
            )
            moved = (manual != self._manual) & ~(np.isnan(manual) & np.isnan(self._manual))
            edits.put(link.manual, manual, moved)
            for name, values in (limits | {"du_max": self._controller.du_max}).items():
                edits.put(getattr(link, name), values)
            count = edits.publish()
            self._own, self._limits, self._manual = own, limits, manual
            if record:
                after = self.settings()
                for name, value in (settings | after).items():
                    if name not in before or not np.array_equal(value, before[name]):
                        self._journal.note(name, value, edits=count)
                if self.modes() != modes:
                    self._journal.note("mode", " ".join(self.modes()), edits=count)
                if np.isfinite(manual[moved]).any():
                    self._journal.note("manual", held, edits=count)
            self._warn_if_unlimited()

    def switch(self, watching: bool, manual: Array) -> None:
        """Enter or leave advisory mode. Only the loop's own thread may call this."""
        with self.lock:
            self._engine.link.watching = watching
            self.change({}, manual, record=False)
            self._journal.note("mode", " ".join(self.modes()), sample=self._engine.link.now + 1)

    def follow_up(self) -> None:
        """Pin each input that was told to hold at the value where the loop caught it."""
        with self.lock:
            if self._edits and HOLD in self._manual and not self._edits.pending:
                caught = self._engine.link.manual.copy()
                if not np.array_equal(caught, self._manual, equal_nan=True):
                    self._manual = caught
                    self.change({}, record=False)

    def _chosen(self, input: Input) -> list[int]:
        if input is None:
            return list(range(len(self._names)))
        if isinstance(input, str) and input in self._names:
            return [self._names.index(input)]
        is_index = isinstance(input, Integral) and not isinstance(input, bool)
        if is_index and 0 <= int(input) < len(self._names):
            return [int(input)]
        hint = did_you_mean(str(input), self._names)
        raise RtmatchError(f"the model has no input {input!r}{hint}")

    def _resolved(self, manual: Array, u_min: Array, u_max: Array) -> Array:
        return np.clip(np.where(manual == HOLD, self._engine.link.input, manual), u_min, u_max)

    def _narrowed(self, settings: dict[str, Any]) -> tuple[dict[str, Array], dict[str, Array]]:
        """Return the input limits after `settings`: as given, and narrowed to the plant's."""
        given = {name: settings.get(name, old) for name, old in self._own.items()}
        own = _limits_of(Settings.unlimited(np.ones(1), len(self._names)).changed(given))
        if not (plant := self._plant):
            return own, own
        low, high = np.maximum(own["u_min"], plant.u_min), np.minimum(own["u_max"], plant.u_max)
        if (low > high).any():
            raise LinkError(
                f"the plant takes inputs from {plant.u_min} to {plant.u_max}, and the controller "
                f"from {own['u_min']} to {own['u_max']}; choose limits that overlap"
            )
        return own, {"u_min": low, "u_max": high}

    def _check_within(self, manual: Array, u_min: Array, u_max: Array) -> None:
        """A new manual value must keep to the limits. An older one gives way to new limits."""
        outside = np.isfinite(manual) & ((manual < u_min) | (manual > u_max))
        for i in np.flatnonzero(outside & (manual != self._manual)):
            raise RtmatchError(
                f"the manual value {manual[i]:g} for {self._names[i]} is outside its limits; "
                f"choose one from {u_min[i]:g} to {u_max[i]:g}"
            )

    def _warn_if_unlimited(self) -> None:
        if not self._plant or self._engine.link.watching:
            return
        lacking = [
            f"{name} has no {side} limit"
            for side, limits in zip(("lower", "upper"), self._limits.values(), strict=True)
            for name, limit in zip(self._names, limits, strict=True)
            if np.isinf(limit)
        ]
        new, self._unlimited = set(lacking) - set(self._unlimited), lacking
        if new:
            warnings.warn(
                f"in both the controller and the plant, {' and '.join(lacking)}, so one bad "
                "reading can send any input; set u_min and u_max (--u-min, --u-max)",
                RtmatchWarning,
                stacklevel=4,
            )


def _limits_of(holder: Controller | Settings) -> dict[str, Array]:
    return {name: getattr(holder, name) for name in _LIMITS}
