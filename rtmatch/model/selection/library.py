"""The terms that a search tries, simplest first. All are affine in the inputs."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import combinations, islice, permutations, product

import numpy as np

from rtmatch.model.selection.samples import Samples
from rtmatch.model.selection.structure import DeadTimes
from rtmatch.signals import Array
from rtmatch.terms.basis import Basis
from rtmatch.terms.expression import Expression, Variable, call, depth, shifted

_MOST_TERMS = 400


def library(
    basis: Basis,
    samples: Samples,
    candidates: Sequence[Expression],
    dead_times: Iterable[DeadTimes],
    exact: bool,
) -> list[Expression]:
    """Return the user's candidates, then our own.

    An `exact` library holds terms as a textbook writes them. The other one also holds terms that
    are centred, scaled and guarded for these samples.
    """
    outputs = [_Signal(Variable("y", i), samples, exact) for i in range(basis.ny)]
    known = [_Signal(Variable("p", i), samples, exact) for i in range(basis.n_p)]
    delays = {(i, d) for guess in dead_times for row in guess for i, d in enumerate(row)}
    inputs = [
        _Signal(Variable(basis.input_kind, index, -delay), samples, exact).centred
        for index, delay in sorted(delays | {(index, 0) for index in range(basis.nu)})
    ]
    moving = [[each for each in group if each.spread > 0] for group in (outputs, known)]
    own = islice(_terms(*moving, inputs, basis.feedthrough, exact), _MOST_TERMS)
    terms = basis.with_terms([*basis.terms, *candidates, *own]).terms[len(basis.terms) :]
    return [term for term in terms if term in candidates or _usable(term, samples)]


class _Signal:
    def __init__(self, variable: Variable, samples: Samples, exact: bool) -> None:
        self.plain = variable
        self.values = samples.signals[variable.kind][:, variable.index]
        self.low, self.high = float(self.values.min()), float(self.values.max())
        self.spread = self.high - self.low
        self.moves = np.diff(self.values)[samples.behind[1:] > 0]
        self.step = call("subtract", variable, shifted(variable, -1))
        near_zero = self.low + 0.1 * self.spread <= 0 <= self.high - 0.1 * self.spread
        self.centred = variable if exact or near_zero else self.beyond(float(self.values.mean()))

    def beyond(self, level: float) -> Expression:
        """The signal less a level, in no more digits than matter."""
        level = self.rounded(level)
        return call("subtract" if level > 0 else "add", self.plain, abs(level))

    def rounded(self, level: float) -> float:
        return round(level, 2 - int(np.floor(np.log10(self.spread or 1.0))))


def _terms(
    outputs: list[_Signal],
    known: list[_Signal],
    inputs: list[Expression],
    feedthrough: bool,
    exact: bool,
) -> Iterator[Expression]:
    # With feedthrough, u(t) can only multiply an output that is already known.
    gains = [shifted(y.centred, -k) for y in outputs for k in range(1 + feedthrough)]
    yield from (p.plain for p in known)
    for p, other in product(known, [*(y.centred for y in outputs), *inputs]):
        yield _times(p.centred, other)
    for y in outputs:
        yield from (call("power", y.centred, n) for n in (2, 3))
        yield from _waves(y, exact)
        if y.low >= (0 if exact else -0.05 * y.spread):
            yield call("sqrt", y.plain if exact else call("max", y.plain, 0))
    yield from (_times(gain, u) for gain, u in product(gains, inputs))
    yield from (_times(a.centred, b.centred) for a, b in combinations(outputs, 2))
    for y in outputs:
        yield from _friction(y, exact)
        yield from _saturations(y, exact)
        yield from _with_own_past(y, exact)
        yield from (call("power", y.centred, n) for n in (4, 5))
    for y, u in product(outputs, inputs):
        shapes = [call("power", y.centred, 2), *_waves(y, exact)]
        yield from (_times(shifted(shape, -feedthrough), u) for shape in shapes)
        yield _times(shifted(y.centred, -1) if exact else y.step, u)
    for p in known:
        shapes = [call("power", p.centred, 2), *_waves(p, exact), call("power", p.centred, 3)]
        yield from shapes
        others = [*(y.centred for y in outputs), *inputs]
        yield from (_times(shape, other) for shape, other in product(shapes, others))
        yield from (_times(p.centred, wave) for y in outputs for wave in _waves(y, exact))
    for a, b in combinations(known, 2):
        both = _times(a.centred, b.centred)
        yield from (_times(both, other) for other in [*(y.centred for y in outputs), *inputs])
    for a, b in permutations(outputs, 2):
        yield _times(call("power", a.centred, 2), b.centred)
        yield from (_times(wave, b.centred) for wave in _waves(a, exact))


def _waves(signal: _Signal, exact: bool) -> Iterator[Expression]:
    """The sine and cosine of what may be an angle, in radians or in degrees."""
    if exact or 0.3 < signal.spread < 200:
        yield from (call(name, signal.plain) for name in ("sin", "cos"))
    if 20 < signal.spread < 4000:
        yield from (call(name, _times(np.pi / 180, signal.plain)) for name in ("sin", "cos"))


def _friction(y: _Signal, exact: bool) -> Iterator[Expression]:
    yield call("sign", y.step)
    yield _times(y.step, call("abs", y.step))
    speed = float(np.sqrt(np.mean(y.moves**2)))
    if speed > 0 and not exact:
        for share in (0.03, 0.1, 0.3, 1.0):
            yield call("tanh", call("divide", y.step, _two_digits(share * speed)))
        yield _times(call("tanh", call("divide", y.step, _two_digits(0.1 * speed))), y.centred)


def _saturations(y: _Signal, exact: bool) -> Iterator[Expression]:
    if y.low < 0 < y.high:
        yield from (call("abs", y.plain), _times(y.plain, call("abs", y.plain)))
        yield call("sign", y.plain)
    if exact:
        yield from (call("tanh", y.plain), call("exp", y.plain))
        return
    for share in (0.1, 0.3):
        yield call("tanh", call("divide", y.centred, _two_digits(share * y.spread)))
    for share in (0.03, 0.1, 0.2, 0.35):
        yield call("max", y.beyond(y.high - share * y.spread), 0)
        yield call("min", y.beyond(y.low + share * y.spread), 0)


def _with_own_past(y: _Signal, exact: bool) -> Iterator[Expression]:
    """The other products of position and speed, up to the third degree."""
    speed = shifted(y.plain, -1) if exact else y.step
    yield _times(y.centred, speed)
    yield _times(call("power", y.centred, 2), speed)
    yield _times(y.centred, call("power", speed, 2))
    yield from (call("power", y.step, n) for n in (2, 3))
    yield call("abs", y.step)


def _times(a: Expression | float, b: Expression) -> Expression:
    return call("multiply", a, b)


def _two_digits(value: float) -> float:
    return float(f"{value:.2g}")


def _usable(term: Expression, samples: Samples) -> bool:
    values: Array = samples.columns(term, np.flatnonzero(samples.behind >= depth(term)), [0])
    return bool(values.size and (np.abs(values) < 1e60).all() and np.ptp(values) > 0)
