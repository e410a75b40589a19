"""A plant's structure: its signals, nonlinear terms and input map."""

from __future__ import annotations

import keyword
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from rtmatch.errors import RtmatchError
from rtmatch.limits import MAX_CHANNELS, MAX_TERMS
from rtmatch.signals import Array, as_count
from rtmatch.terms.expression import (
    INFIX,
    ONE,
    Call,
    Expression,
    Variable,
    degree,
    depth,
    evaluate,
    shifted,
    to_text,
    variables,
)
from rtmatch.terms.parser import parse

Texts = str | Iterable[str]


@dataclass(frozen=True)
class Names:
    """What the user calls each channel."""

    inputs: tuple[str, ...]
    outputs: tuple[str, ...]
    scheduling: tuple[str, ...] = ()

    @classmethod
    def numbered(cls, nu: int, ny: int, n_p: int = 0) -> Names:
        counts = {"u": nu, "y": ny, "p": n_p}
        return cls(*(tuple(f"{kind}{i + 1}" for i in range(n)) for kind, n in counts.items()))

    def by_channel(self) -> dict[tuple[str, int], str]:
        groups = {"u": self.inputs, "y": self.outputs, "p": self.scheduling}
        return {(kind, i): name for kind, names in groups.items() for i, name in enumerate(names)}


@dataclass(frozen=True)
class Basis:
    """Each term is one channel of u_nl, shifted so that its newest sample is now."""

    names: Names
    terms: tuple[Expression, ...] = ()
    h: tuple[Expression, ...] = ()
    h_inverse: tuple[Expression, ...] = ()
    feedthrough: bool = False

    @classmethod
    def parse(
        cls,
        nu: int,
        ny: int,
        n_p: int = 0,
        terms: Texts = (),
        h: Texts | None = None,
        h_inverse: Texts | None = None,
        feedthrough: bool = False,
        names: Names | None = None,
    ) -> Basis:
        """Check and parse users' text. Column names take precedence over u1.., y1.., p1..."""
        as_count(nu, "the number of inputs", 1, MAX_CHANNELS)
        as_count(ny, "the number of outputs", 1, MAX_CHANNELS)
        as_count(n_p, "the number of scheduling signals", 0, MAX_CHANNELS)
        basis = cls(names or Names.numbered(nu, ny, n_p), feedthrough=bool(feedthrough))
        if (basis.nu, basis.ny, basis.n_p) != (nu, ny, n_p):
            raise RtmatchError(
                f"the data have {nu} inputs, {ny} outputs and {n_p} scheduling signals, but "
                f"{basis.nu}, {basis.ny} and {basis.n_p} names; give one name a channel"
            )
        if h is not None or h_inverse is not None:
            basis = basis._with_map(_listed(h, "h"), _listed(h_inverse, "h_inverse"))
        return basis.with_terms(basis.parse_term(text) for text in _listed(terms, "terms"))

    @property
    def nu(self) -> int:
        return len(self.names.inputs)

    @property
    def ny(self) -> int:
        return len(self.names.outputs)

    @property
    def n_p(self) -> int:
        return len(self.names.scheduling)

    @property
    def input_kind(self) -> str:
        """The signal that the plant is affine in."""
        return "h" if self.h else "u"

    @property
    def channels(self) -> tuple[Expression, ...]:
        """The columns of w = (h(u), y, u_nl)."""
        inputs = (Variable(self.input_kind, i) for i in range(self.nu))
        return (*inputs, *(Variable("y", i) for i in range(self.ny)), *self.terms)

    @property
    def width(self) -> int:
        return self.nu + self.ny + len(self.terms)

    @property
    def depths(self) -> list[int]:
        """For each column of w, how many earlier rows of u, y and p it reads."""
        behind = [depth(expression) for expression in self.h]
        return [
            max([0, *((behind[v.index] if v.kind == "h" else 0) - v.shift for v in variables(c))])
            for c in self.channels
        ]

    @property
    def depth(self) -> int:
        return max(self.depths)

    def allowed(self, lag: int) -> NDArray[np.bool_]:
        """Which of w(t - k), k = 0..lag, may explain y(t): a (lag + 1, width) mask."""
        unknown = {"y"} if self.feedthrough else {"y", self.input_kind}
        mask = np.ones((lag + 1, self.width), dtype=bool)
        for column, channel in enumerate(self.channels):
            read = variables(channel)
            mask[0, column] = not any(v.shift == 0 and v.kind in unknown for v in read)
            mask[1:, column] = bool(read)  # shifts of the constant add nothing
        return mask

    def map_inputs(self, u: Array) -> Array:
        """h(u), with NaN in the rows that lack the past that h reads."""
        return evaluate_rows(self.h, {"u": u}) if self.h else u

    def extend(self, u: Array, y: Array, p: Array | None = None) -> Array:
        """w = (h(u), y, u_nl) as (T, width), with NaN where a row lacks its past."""
        signals = {self.input_kind: self.map_inputs(u), "y": y}
        return evaluate_rows(self.channels, signals if p is None else signals | {"p": p})

    def text(
        self, expression: Expression, digits: int | None = None, as_factor: bool = False
    ) -> str:
        """The expression in the user's names. Files use `to_text`, which needs no names."""
        scope = self._scope("uyp" + self.input_kind)
        usable = {
            channel: name
            for channel, name in self.names.by_channel().items()
            if scope.get(name) == Variable(*channel)
        }
        return to_text(expression, usable, digits, INFIX["multiply"][1] if as_factor else 0)

    def parse_term(self, text: str) -> Expression:
        term = parse(text, self._scope("uyp" + self.input_kind))
        if self.h and degree(term, "u"):
            raise RtmatchError(f"term {text!r} reads an input itself; with h, write h1, h2, ...")
        if degree(term, self.input_kind) > 1:
            raise RtmatchError(
                f"term {text!r} is not affine in the inputs; an input may only multiply a function "
                "of outputs and p. Put a nonlinear function of the inputs in h and h_inverse"
            )
        return term

    def with_terms(self, terms: Iterable[Expression]) -> Basis:
        """This basis with other terms, less time-shifted copies and plain inputs and outputs."""
        kept: dict[str, Expression] = {}
        for term in terms:
            shifts = [variable.shift for variable in variables(term)]
            channel = shifted(term, -max(shifts)) if shifts else ONE
            if not isinstance(channel, Variable) or channel.kind == "p":
                kept.setdefault(_identity(channel), channel)
        return replace(self, terms=tuple(kept.values()))

    def _with_map(self, h: Sequence[str], h_inverse: Sequence[str]) -> Basis:
        if len(h) != self.nu or len(h_inverse) != self.nu:
            raise RtmatchError(
                f"h has {len(h)} formulas and h_inverse has {len(h_inverse)}; "
                f"give both, with one formula an input ({self.nu})"
            )
        forward = tuple(parse(text, self._scope("u"), "h") for text in h)
        inverse = tuple(parse(text, self._scope("uh"), "h_inverse") for text in h_inverse)
        for text, expression in zip(h, forward, strict=True):
            if not _reads_present_input(expression):
                raise RtmatchError(f"h {text!r} ignores the present input; use u1, u2, ... in it")
        for text, expression in zip(h_inverse, inverse, strict=True):
            if _reads_present_input(expression):
                raise RtmatchError(
                    f"h_inverse {text!r} reads the input that it should give; "
                    "write it in h1, h2, ... and past inputs such as u1[-1]"
                )
        return replace(self, h=forward, h_inverse=inverse)

    def _scope(self, kinds: str) -> dict[str, Variable]:
        counts = {"u": self.nu, "y": self.ny, "p": self.n_p, "h": self.nu}
        scope = {f"{k}{i + 1}": Variable(k, i) for k in kinds for i in range(counts[k])}
        # With an input map, h1.. must stay reachable even where a level is called h1.
        reserved = {name for name in scope if name[0] == "h"} if self.h or "y" not in kinds else ()
        for (kind, index), name in self.names.by_channel().items():
            writable = name.isidentifier() and not keyword.iskeyword(name)
            if kind in kinds and writable and name not in reserved:
                scope[name] = Variable(kind, index)
        return scope


def parse_output_curves(
    names: Names, forward: Texts, inverse: Texts
) -> tuple[tuple[Expression, ...], tuple[Expression, ...]]:
    """An output map and its inverse. Each formula reads its own channel alone: y1, or z1."""
    parsed = []
    for texts in (_listed(forward, "output_map"), _listed(inverse, "output_map")):
        if len(texts) != len(names.outputs):
            raise RtmatchError(
                f"output_map holds {len(texts)} formulas where it needs one an output "
                f'({len(names.outputs)}); write "y2" for an output that passes as it is'
            )
        formulas = []
        for j, text in enumerate(texts):
            own = Variable("y", j)
            formulas.append(
                parse(
                    text,
                    dict.fromkeys((f"y{j + 1}", f"z{j + 1}", names.outputs[j]), own),
                    "output_map",
                )
            )
            if variables(formulas[-1]) != {own}:
                raise RtmatchError(
                    f"output_map {text!r} must read the present y{j + 1}, and no more"
                )
        parsed.append(tuple(formulas))
    return parsed[0], parsed[1]


def evaluate_rows(expressions: Sequence[Expression], signals: Mapping[str, Array]) -> Array:
    """One column for each expression, over time-first signals named by kind."""
    rows = len(next(iter(signals.values())))

    def lookup(variable: Variable) -> Array:
        column = signals[variable.kind][:, variable.index]
        missing = min(-variable.shift, rows)
        return np.r_[np.full(missing, np.nan), column[: rows - missing]] if missing else column

    values = np.empty((rows, len(expressions)))
    for column, expression in enumerate(expressions):
        values[:, column] = evaluate(expression, lookup)
    return values


def _listed(texts: Texts | None, name: str) -> list[str]:
    if texts is None:
        return []
    if not isinstance(texts, Iterable):
        raise RtmatchError(f'{name} must be a list of formulas as text, such as ["sin(y1)"]')
    listed = [texts] if isinstance(texts, str) else list(texts)
    if len(listed) > MAX_TERMS:
        raise RtmatchError(f"{name} holds {len(listed)} formulas; give at most {MAX_TERMS}")
    return listed


def _reads_present_input(expression: Expression) -> bool:
    return any(v.kind == "u" and v.shift == 0 for v in variables(expression))


def _identity(expression: Expression) -> str:
    """A key that ignores the order of commuting operands."""
    if not isinstance(expression, Call):
        return to_text(expression)
    parts = [_identity(argument) for argument in expression.arguments]
    commutes = expression.operation in ("add", "multiply", "min", "max")
    return f"{expression.operation}({','.join(sorted(parts) if commutes else parts)})"
