"""The terms that a search tries. All are affine in the inputs."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import chain, combinations, islice, permutations, product

import numpy as np

from rtmatch.identify.samples import Samples
from rtmatch.identify.search.space import DeadTimes
from rtmatch.terms.basis import Basis
from rtmatch.terms.expression import Expression, Variable, call, depth, shifted, variables

_MOST_TERMS = 250  # of each kind
_CLEAR_SPEED = 3.0  # times its noise; below that, no term may read the speed
_SHARPEST = 0.03  # width of a corner, as a share of the usual speed


@dataclass(frozen=True)
class Library:
    """`smooth` holds the user's candidates and what physics most often gives, `cornered` friction
    and limits, and `rare` the rest."""

    smooth: tuple[Expression, ...] = ()
    cornered: tuple[Expression, ...] = ()
    rare: tuple[Expression, ...] = ()
    # For each output, the second-degree terms in it and the inputs: without, and with its speed.
    quadratic: Mapping[int, tuple[list[Expression], list[Expression]]] = field(default_factory=dict)

    @property
    def terms(self) -> tuple[Expression, ...]:
        return self.smooth + self.cornered + self.rare

    @property
    def rivals(self) -> dict[Expression, int]:
        """Among how many each term is chosen. Reaching a later kind takes one choice more."""
        rivals: dict[Expression, int] = {}
        count = 1
        for kind in (self.smooth, self.cornered, self.rare):
            count *= 1 + len(kind)
            rivals |= {term: 1 if isinstance(term, Variable) else count for term in kind}
        return rivals


def build_library(
    basis: Basis,
    samples: Samples,
    candidates: Sequence[Expression],
    dead_times: Sequence[DeadTimes] = (),
    noise: Mapping[int, float] | None = None,
) -> Library:
    """`noise` is the deviation of each output's sensor, and suits the terms to the samples.

    Without it, they are written as a textbook does.
    """
    exact, noise = noise is None, noise or {}
    outputs = [_Signal(Variable("y", j), samples, exact, noise.get(j, 0)) for j in range(basis.ny)]
    known = [_Signal(Variable("p", i), samples, exact) for i in range(basis.n_p)]
    delays = {(i, d) for guess in dead_times for row in guess for i, d in enumerate(row)}
    inputs = {
        (index, delay): _Signal(Variable(basis.input_kind, index, -delay), samples, exact).centred
        for index, delay in sorted(delays | {(index, 0) for index in range(basis.nu)})
    }
    outputs, known = ([each for each in group if each.spread > 0] for group in (outputs, known))
    maker = _Maker(outputs, known, list(inputs.values()), basis.feedthrough)
    blurred = {shifted(y.plain, -1) for y in outputs if not (y.shows_speed or basis.feedthrough)}
    kinds, known_terms = [], basis.with_terms(()).terms
    for made in (chain(candidates, maker.smooth()), maker.cornered(), maker.rare()):
        terms = basis.with_terms([*known_terms, *islice(made, len(candidates) + _MOST_TERMS)]).terms
        new = (term for term in terms[len(known_terms) :] if _usable(term, samples))
        kinds.append(tuple(t for t in new if t in candidates or not variables(t) & blurred))
        known_terms = terms
    smooth, cornered, rare = kinds
    usable, quadratic = {*smooth, *cornered, *rare}, {}
    for y in maker.outputs:
        waits = dead_times[0][y.plain.index] if dead_times else (0,) * basis.nu
        own = [inputs[index, delay] for index, delay in enumerate(waits)]
        still = [y.power(2), *(_times(y.centred, u) for u in own)]
        moving = [
            _times(y.centred, y.step),
            call("power", y.step, 2),
            *(_times(y.step, u) for u in own),
        ]
        quadratic[y.plain.index] = (
            [t for t in still if t in usable],
            [t for t in moving if t in usable],
        )
    return Library(smooth, cornered, rare, quadratic)


class _Signal:
    """One channel, and the terms that read it alone."""

    def __init__(self, variable: Variable, samples: Samples, exact: bool, noise: float = 0) -> None:
        self.plain, self.exact = variable, exact
        values = samples.signals[variable.kind][:, variable.index]
        self.low, self.high = float(values.min()), float(values.max())
        self.spread = self.high - self.low
        self.step = call("subtract", variable, shifted(variable, -1))
        moves = np.diff(values)[samples.behind[1:] > 0]
        self.speed = float(np.linalg.norm(moves) / np.sqrt(max(len(moves), 1)))
        # A sharper corner than this in the speed would only switch on the sensor's noise.
        self._blur = np.sqrt(2) * noise
        self.shows_speed = self.speed >= _CLEAR_SPEED * self._blur
        self.near_zero = self.low + 0.1 * self.spread <= 0 <= self.high - 0.1 * self.spread
        self.centred = variable if exact or self.near_zero else self._beyond(float(values.mean()))

    def power(self, exponent: int) -> Expression:
        return call("power", self.centred, exponent)

    def waves(self, likely: bool = True) -> Iterator[Expression]:
        """The sine and cosine of what is `likely` an angle, or else of what may be one."""
        radians = self.exact or (
            self.spread > 1 and (self.near_zero or max(-self.low, self.high) < 7)
        )
        if radians if likely else not radians and 3 < self.spread < 200:
            yield from (call(name, self.plain) for name in ("sin", "cos"))
        if not likely and 45 < self.spread < 4000:
            yield from (call(name, _times(np.pi / 180, self.plain)) for name in ("sin", "cos"))

    def roots(self) -> Iterator[Expression]:
        if self.exact:
            yield call("sqrt", self.plain)
        elif -0.05 * self.spread <= self.low < 3 * self.spread:  # farther out, a root is straight
            yield call("sqrt", call("max", self.plain, 0))

    def friction(self) -> Iterator[Expression]:
        if _SHARPEST * self.speed >= self._blur:
            yield call("sign", self.step)
        yield _times(self.step, call("abs", self.step))
        if self.speed > 0 and not self.exact:
            widths = (share * self.speed for share in (_SHARPEST, 0.1, 0.3))
            yield from (_soft_sign(self.step, width) for width in widths if width >= self._blur)

    def saturations(self) -> Iterator[Expression]:
        if self.exact:
            yield call("tanh", self.plain)
            return
        for share in (0.03, 0.1, 0.2, 0.35):
            yield call("max", self._beyond(self.high - share * self.spread), 0)
            yield call("min", self._beyond(self.low + share * self.spread), 0)

    def rate_limits(self) -> Iterator[Expression]:
        for limit in () if self.exact else (_two_digits(k * self.speed) for k in (1, 2)):
            yield call("max", call("subtract", self.step, limit), 0)
            yield call("min", call("add", self.step, limit), 0)

    def other_shapes(self) -> Iterator[Expression]:
        yield from (self.power(4), self.power(5), *self.waves(likely=False))
        if self.low < 0 < self.high:
            yield from (call("abs", self.plain), _times(self.plain, call("abs", self.plain)))
            yield call("sign", self.plain)
        if self.exact:
            yield call("exp", self.plain)
        elif self.speed > 0:
            yield from (_soft_sign(self.centred, share * self.spread) for share in (0.1, 0.3))
            yield _soft_sign(self.step, self.speed)

    def with_own_past(self) -> Iterator[Expression]:
        """Products of position and speed, up to the third degree."""
        speed = shifted(self.plain, -1) if self.exact else self.step
        yield from (_times(self.centred, speed), _times(self.power(2), speed))
        yield _times(self.centred, call("power", speed, 2))
        yield from (call("power", self.step, 2), call("power", self.step, 3))
        yield call("abs", self.step)
        yield from (_times(self.centred, shifted(self.centred, -k)) for k in (2, 4))

    def _beyond(self, level: float) -> Expression:
        """The signal less a level, in no more digits than matter."""
        level = round(level, 2 - int(np.floor(np.log10(self.spread or 1.0))))
        return call("subtract" if level > 0 else "add", self.plain, abs(level))


@dataclass(frozen=True)
class _Maker:
    """Yields the simplest terms first, as a plant with many channels keeps only the first."""

    outputs: list[_Signal]
    known: list[_Signal]
    inputs: list[Expression]
    feedthrough: bool

    def smooth(self) -> Iterator[Expression]:
        yield from (p.plain for p in self.known)
        yield from (term for p in self.known for term in self._scheduled(p.centred))
        for y in self.outputs:
            yield from (y.power(2), y.power(3), *y.waves(), *y.roots())
        yield from (term for y in self.outputs for term in self._gains(y.centred))
        yield from (_times(a.centred, b.centred) for a, b in combinations(self.outputs, 2))

    def cornered(self) -> Iterator[Expression]:
        for y in self.outputs:
            yield from (*y.friction(), *y.saturations(), *y.rate_limits())

    def rare(self) -> Iterator[Expression]:
        for p in self.known:
            for shape in (p.power(2), *p.waves(), p.power(3)):
                yield from (shape, *self._scheduled(shape))
            yield from (_times(p.centred, wave) for y in self.outputs for wave in y.waves())
        for a, b in combinations(self.known, 2):
            yield from self._scheduled(_times(a.centred, b.centred))
        for y in self.outputs:
            yield from (*y.other_shapes(), *y.with_own_past())
        for y in self.outputs:
            for shape in (y.power(2), *y.waves(), shifted(y.plain, -1) if y.exact else y.step):
                yield from self._gains(shape)
            yield from self._gains(call("max", y.step, 0))  # rising differs from falling
        for a, b in permutations(self.outputs, 2):
            yield from (_times(shape, b.centred) for shape in (a.power(2), *a.waves()))
        # A nonlinearity between two filters mixes outputs with older inputs.
        for k, y, u in product((1, 2, 4, 7), self.outputs, self.inputs):
            yield from (
                _times(shape, shifted(u, -k)) for shape in (y.centred, y.step)[: 2 - y.exact]
            )

    def _scheduled(self, shape: Expression) -> Iterator[Expression]:
        others = [*(y.centred for y in self.outputs), *self.inputs]
        return (_times(shape, other) for other in others)

    def _gains(self, shape: Expression) -> Iterator[Expression]:
        # With feedthrough, u(t) can only multiply an output that is already known.
        shapes = [shifted(shape, -k) for k in range(1 + self.feedthrough)]
        return (_times(*pair) for pair in product(shapes, self.inputs))


def _times(a: Expression | float, b: Expression) -> Expression:
    return call("multiply", a, b)


def _soft_sign(argument: Expression, width: float) -> Expression:
    return call("tanh", call("divide", argument, _two_digits(width)))


def _two_digits(value: float) -> float:
    return float(f"{value:.2g}")


def _usable(term: Expression, samples: Samples) -> bool:
    values = samples.columns(term, np.flatnonzero(samples.behind >= depth(term)), [0])
    return bool(values.size and (np.abs(values) < 1e60).all() and np.ptp(values) > 0)
