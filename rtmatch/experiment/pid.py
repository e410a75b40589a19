"""PID loops that hold a plant while it is recorded."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rtmatch.errors import RtmatchError
from rtmatch.experiment.guards import InputLimits
from rtmatch.link.wire import Sample
from rtmatch.logs.names import did_you_mean, shorten
from rtmatch.signals import Array
from rtmatch.terms.basis import Names

_GAINS = ("kp", "ki", "kd")
_KEYS = (*_GAINS, "ti", "td", "b", "n", "input", "output")
# With the whole setpoint in its proportional term, a PID overshoots far on an unstable plant.
_SETPOINT_WEIGHT = 0.5
_FORM = "write KP,KI,KD with time in seconds, as in 2,0.1,0, or kp=2,ti=20,td=0"


@dataclass(frozen=True)
class Gains:
    """One loop: u = kp (b r - y) + ki integral(r - y) - kd dy/dt, about the starting point.

    The derivative goes through a lag of kd / (kp n) seconds.
    """

    input: int
    output: int
    kp: float
    ki: float
    kd: float
    b: float
    n: float = 10.0


def parse_loops(texts: Sequence[str], names: Names) -> list[Gains]:
    """Unless it says otherwise, loop k joins output k to input k, or to the only input."""
    loops = [loop for text in texts for loop in text.split(";")]
    return [_parse_loop(text, number, names) for number, text in enumerate(loops)]


def _parse_loop(text: str, number: int, names: Names) -> Gains:
    def refusal(cause: str) -> RtmatchError:
        return RtmatchError(f"--pid {shorten(text)} {cause}")

    given: dict[str, str] = {}
    for position, word in enumerate(text.split(",")):
        key, _, value = word.rpartition("=")
        key = key.strip().lower() or (_GAINS[position] if position < len(_GAINS) else "")
        # A lone number may be the first of a settings file's list, taken for a loop of its own.
        if not key or key in given or ("," not in text and "=" not in text):
            raise refusal(f"is not understood; {_FORM}")
        if key not in _KEYS:
            raise refusal(f"has no {key!r}{did_you_mean(key, _KEYS)}")
        given[key] = value.strip()
    channels = []
    for role, known, usual in (
        ("input", names.inputs, number if len(names.inputs) > 1 else 0),
        ("output", names.outputs, number),
    ):
        choices = {str(i + 1): i for i in range(len(known))} | {n: i for i, n in enumerate(known)}
        if (name := given.pop(role, str(usual + 1))) not in choices:
            raise refusal(f"finds no {role} {name}; add {role}=NAME, from {', '.join(known)}")
        channels.append(choices[name])
    try:
        values = {key: float(value) for key, value in given.items()}
    except ValueError:
        raise refusal(f"is not understood; {_FORM}") from None
    if not all(abs(value) < 1e100 for value in values.values()):
        raise refusal("is not finite; give numbers")
    if {"ki", "ti"} <= values.keys() or {"kd", "td"} <= values.keys():
        raise refusal("gives one term twice; choose ki or ti, and kd or td")
    kp, ti, td = values.pop("kp", 0.0), values.pop("ti", math.inf), values.pop("td", 0.0)
    if ti <= 0 or td < 0 or values.get("n", 1) <= 0:
        raise refusal("needs ti and n above 0, and td not below; leave out a term that is unused")
    ki, kd = values.pop("ki", kp / ti), values.pop("kd", kp * td)
    if not (kp or ki or kd):
        raise refusal(f"has no gain; {_FORM}")
    if min(kp, ki, kd) < 0 < max(kp, ki, kd):
        raise refusal(
            "has gains of both signs; make all negative if the output falls as the input rises"
        )
    values.setdefault("b", _SETPOINT_WEIGHT if ki else 1.0)  # only an integral makes up the rest
    return Gains(channels[0], channels[1], kp, ki, kd, **values)


class Pid:
    """Loops that start from `bias`, or else from the input in force, and add up at each input."""

    def __init__(
        self, loops: Sequence[Gains], sample_time: float, limits: InputLimits, bias: Array | None
    ) -> None:
        self.outputs = [loop.output for loop in loops]
        self._inputs = [loop.input for loop in loops]
        self._kp, self._ki, self._kd, self._b, n = np.array(
            [(loop.kp, loop.ki, loop.kd, loop.b, loop.n) for loop in loops]
        ).T
        self._lag = np.divide(self._kd, self._kp * n, out=np.zeros(len(loops)), where=self._kp != 0)
        self._sample_time, self._limits, self._bias = sample_time, limits, bias
        self._unseen = 0  # samples since the last good measurement
        self._start: Array | None = None

    def step(self, sample: Sample, reference: Array, dither: Array, elapsed: int) -> Array:
        """Return the next input. Without a measurement, that is the one in force."""
        y, r = sample.y[self.outputs], reference[self.outputs]
        self._unseen += elapsed
        if not np.isfinite(y).all():
            return sample.applied
        if self._start is None:
            self._start = self._last = y
            self._slope = np.zeros(len(y))
            bias = sample.applied if self._bias is None else self._bias
            self._integral = np.clip(bias, self._limits.low, self._limits.high)
        seconds, self._unseen = self._unseen * self._sample_time, 0
        self._slope = (self._lag * self._slope + y - self._last) / (self._lag + seconds)
        self._last = y
        error = self._b * (r - self._start) - (y - self._start)
        change = self._at_inputs(self._ki * self._sample_time * (r - y))
        wanted = self._integral + change + dither
        wanted += self._at_inputs(self._kp * error - self._kd * self._slope)
        u = self._limits.nearest(wanted, sample.applied)
        # Anti-windup: the integral does not go further into a limit.
        self._integral = self._integral + change * (np.sign(change) != np.sign(wanted - u))
        return u

    def _at_inputs(self, terms: Array) -> Array:
        return np.bincount(self._inputs, terms, len(self._limits.low)).astype(float)
