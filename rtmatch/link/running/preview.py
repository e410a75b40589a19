"""The reference and the forecast of p, computed ahead of the loop that reads them."""

import threading
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from rtmatch.errors import RtmatchError
from rtmatch.kernels.link import state
from rtmatch.link.running.engine import SAMPLES_AHEAD, Engine
from rtmatch.model.model import Model
from rtmatch.references import plausibility
from rtmatch.references.reference import Reference, parse_reference
from rtmatch.signals import Array, as_floats, as_signal

Signal = ArrayLike | str | Reference


def as_reference(reference: Signal, model: Model, sample_time: float | None) -> Reference:
    """Return any form of reference as a row for every sample."""
    return _as_rows(reference, "reference", model.names.outputs, sample_time)


def as_forecast(forecast: Signal, model: Model, sample_time: float | None) -> Reference:
    """Return any form of a forecast of p as a row for every sample."""
    if not model.n_p:
        raise RtmatchError("the model has no scheduling signal; leave the forecast out")
    return _as_rows(forecast, "forecast", model.names.scheduling, sample_time)


def _as_rows(
    signal: Signal, name: str, channels: tuple[str, ...], sample_time: float | None
) -> Reference:
    if isinstance(signal, Reference):
        return signal
    if isinstance(signal, str):
        return parse_reference(signal, len(channels), sample_time, names=channels)
    rows = as_floats(signal, name)
    rows = as_signal(rows if rows.ndim else np.full(len(channels), rows), name, len(channels))
    if not len(rows):
        raise RtmatchError(f"{name} is empty; pass one value a channel, or one row a sample")
    length = len(rows) if len(rows) > 1 else None
    return Reference(lambda samples: rows[np.minimum(samples, len(rows) - 1)], length, len(rows))


def check_reference(reference: Reference, model: Model, output_weight: Array) -> list[str]:
    """Refuse a reference that is absurd, and return warnings for one that is far-fetched."""
    span = min(reference.length or reference.span, 2**53)
    samples = np.linspace(0, span, min(span + 1, SAMPLES_AHEAD)).astype(np.int64)
    rows = _checked(reference.at(samples), "reference", len(samples), model.ny)
    plausibility.refuse_absurd(model, rows)
    return plausibility.far_references(model, rows, output_weight)


def _checked(values: Array, name: str, count: int, channels: int) -> Array:
    rows = as_signal(values, name, channels)
    if len(rows) != count:
        raise RtmatchError(f"the {name} must give one row for each sample that is asked for")
    return rows


@dataclass(frozen=True)
class _Timed:
    signal: Reference
    origin: int  # the loop's sample at which its time starts


class Preview:
    """Fills the engine's banks, from any thread."""

    def __init__(self, engine: Engine, model: Model, reference: Reference) -> None:
        self._engine, self._model = engine, model
        self._lock = threading.Lock()
        self._publish(_Timed(reference, 0), None, 0)

    def set_reference(self, reference: Reference) -> int:
        """Follow `reference`, whose time starts at the next sample. Return that sample."""
        with self._lock:
            first = self._engine.read(state.NEXT_SAMPLE)
            self._publish(_Timed(reference, first), self._forecast, first)
            return first

    def set_forecast(self, forecast: Reference | None) -> int:
        """Plan with `forecast`, whose time starts at the next sample. Return that sample."""
        with self._lock:
            first = self._engine.read(state.NEXT_SAMPLE)
            self._publish(self._reference, _Timed(forecast, first) if forecast else None, first)
            return first

    def next_reference(self) -> Array:
        """Return the reference of the next sample."""
        with self._lock:
            elapsed = self._engine.read(state.NEXT_SAMPLE) - self._reference.origin
            return self._reference.signal.rows(1, elapsed)[0].copy()

    def top_up(self) -> None:
        """Compute more rows once half of those in force are used."""
        with self._lock:
            first = self._engine.read(state.NEXT_SAMPLE)
            if first - self._first > SAMPLES_AHEAD // 2:
                self._publish(self._reference, self._forecast, first)

    def _publish(self, reference: _Timed, forecast: _Timed | None, first: int) -> None:
        engine, model, count = self._engine, self._model, self._engine.link.bank_rows
        rows = reference.signal.rows(count, first - reference.origin)
        references = _checked(rows, "reference", count, model.ny)
        # One that slipped between the samples of `check_reference` is replaced by the last good.
        low, high = plausibility.widened_range(model, plausibility.ABSURD)
        references[(references < low) | (references > high)] = np.nan
        p = np.full((count, model.n_p), np.nan)
        if forecast:
            start = first - forecast.origin
            p = _checked(forecast.signal.rows(count, start), "forecast", count, model.n_p)
            if forecast.signal.length:
                p[max(forecast.signal.length - start, 0) :] = np.nan
        edition = engine.read(state.EDITION) + 1
        bank = edition & 1
        engine.link.banks[bank * count : (bank + 1) * count] = np.hstack([references, p])
        engine.write(state.BANK_START + bank, first)
        engine.write(state.EDITION, edition)
        self._reference, self._forecast, self._first = reference, forecast, first
