"""One way in for every change of a running loop, from Python or from another process."""

from typing import Any

import numpy as np

from rtmatch.errors import RtmatchError
from rtmatch.link.journal import Journal
from rtmatch.link.running.operator import ADVISORY, MANUAL, Input, Operator, check_mode
from rtmatch.link.running.preview import (
    Preview,
    Signal,
    as_forecast,
    as_reference,
    check_reference,
)
from rtmatch.link.running.session import Session
from rtmatch.link.setpoints import NO_FORECAST
from rtmatch.model.model import Model
from rtmatch.references.reference import Reference
from rtmatch.signals import Array


class Desk:
    """Checks a change, puts it in force, and records it."""

    def __init__(
        self, model: Model, journal: Journal, preview: Preview, operator: Operator, session: Session
    ) -> None:
        self._model, self._journal = model, journal
        self._preview, self._operator, self._session = preview, operator, session

    def change(
        self,
        *,
        reference: Signal | None = None,
        forecast: Signal | None = None,
        settings: dict[str, Any] | None = None,
        mode: str | None = None,
        manual: Any = None,
        input: Input = None,
    ) -> list[str]:
        """Make all of these changes or none, and return warnings."""
        model, journal, operator = self._model, self._journal, self._operator
        advising = ADVISORY in operator.modes()
        if mode is not None and (check_mode(mode) == ADVISORY) != advising:
            if settings or any(part is not None for part in (reference, forecast, manual)):
                raise RtmatchError("enter or leave advisory mode first, with no other change")
            self._switch(mode, input)
            return []
        new_reference = new_forecast = None
        cautions = []
        if reference is not None:
            new_reference = as_reference(reference, model, journal.sample_time)
            cautions = check_reference(new_reference, model, operator.settings()["output_weight"])
        if forecast is not None and not (isinstance(forecast, str) and forecast == NO_FORECAST):
            new_forecast = as_forecast(forecast, model, journal.sample_time)
        with operator.lock:
            values = self._manual_values(mode, manual, input)
            if settings is not None or values is not None:
                operator.change(settings or {}, values)
            if new_reference:
                first = self._preview.set_reference(new_reference)
                journal.note("reference", _described(reference), sample=first)
            if forecast is not None:
                first = self._preview.set_forecast(new_forecast)
                journal.note("forecast", _described(forecast), sample=first)
        return cautions

    def _manual_values(self, mode: str | None, manual: Any, input: Input) -> Array | None:
        operator = self._operator
        if manual is None:
            return None if mode in (None, ADVISORY) else operator.with_mode(str(mode), input)
        if ADVISORY in operator.modes():
            raise RtmatchError("an advisory loop writes nothing; put it in manual first")
        if mode not in (None, MANUAL):
            raise RtmatchError(f"a manual value has no use in {mode} mode; leave one of them out")
        return operator.with_values(manual, input)

    def _switch(self, mode: str, input: Input) -> None:
        if mode == ADVISORY and not self._journal.advising:
            raise RtmatchError(
                "this loop did not start in advisory mode, so its log has no place for advice; "
                "put it in manual, or stop it and start an advisory one"
            )
        if mode == ADVISORY and input is not None:
            raise RtmatchError("advisory mode holds for all inputs; leave the input out")
        self._session.switch(mode == ADVISORY, self._operator.with_mode(mode, input))


def _described(signal: Any) -> Any:
    if isinstance(signal, Reference):
        return "a function of time"
    return signal if isinstance(signal, str) or np.size(signal) <= 64 else f"{len(signal)} rows"
