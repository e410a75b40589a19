"""The values of the subset as C expressions. Those known at export are folded."""

import math
import operator
import re
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

BOOL, INT, REAL = "bool", "int", "real"

# How tightly a C expression binds.
CHOICE, LOGIC, BITWISE, COMPARISON, SUM, PRODUCT, UNARY, ATOM = range(8)

_OPERATORS: dict[str, tuple[Any, int]] = {
    "+": (operator.add, SUM),
    "-": (operator.sub, SUM),
    "*": (operator.mul, PRODUCT),
    "/": (np.divide, PRODUCT),
    "&": (operator.and_, BITWISE),
    "|": (operator.or_, BITWISE),
    "^": (operator.xor, BITWISE),
    "<<": (operator.lshift, BITWISE),
    ">>": (operator.rshift, BITWISE),
    "<": (operator.lt, COMPARISON),
    "<=": (operator.le, COMPARISON),
    ">": (operator.gt, COMPARISON),
    ">=": (operator.ge, COMPARISON),
    "==": (operator.eq, COMPARISON),
    "!=": (operator.ne, COMPARISON),
}
_IDENTIFIER = re.compile(r"(?<![\w.])(?<!->)[A-Za-z_]\w*")


class OutsideSubset(Exception):
    """Raised with the reason. The statement being translated adds the place."""


@dataclass(frozen=True)
class Scalar:
    kind: str
    code: str
    binding: int = ATOM
    known: Any = None  # the number, if it is known at export
    # An int as (the part not known, a number), so that offsets add up to one number.
    parts: "tuple[Scalar, int] | None" = None
    sole: bool = False  # the index of a loop of one turn, as over the only input

    def within(self, binding: int) -> str:
        return self.code if self.binding >= binding else f"({self.code})"


ZERO = Scalar(INT, "0", known=0)


@dataclass(frozen=True)
class Pointer:
    """A vector or, with a `stride`, a matrix."""

    kind: str
    base: str
    roots: frozenset[str]  # the variables and fields that it may point into
    stride: int | None = None
    offset: Scalar = ZERO
    contents: Any = field(default=None, compare=False)  # of a constant table, flat

    @property
    def code(self) -> str:
        if (number := self.offset.known) is not None:
            return _shifted(Scalar(INT, self.base), number).code
        return f"{self.base} + {self.offset.within(PRODUCT)}"


@dataclass(frozen=True)
class Record:
    """A tuple, as a struct. One that is written out keeps its `items`."""

    kinds: tuple[str, ...]
    code: str
    items: tuple[Scalar, ...] | None = None


@dataclass(frozen=True)
class State:
    """The workspace."""

    code: str = "w"


@dataclass(frozen=True)
class Nothing:
    """What a function without a result returns."""

    code: str = ""


Value = Scalar | Pointer | Record | State | Nothing


def identifiers(code: str) -> set[str]:
    """The names in a piece of C, but for members."""
    return set(_IDENTIFIER.findall(code))


def c_type(kind: str) -> str:
    return REAL if kind == REAL else INT


def is_known(value: Value) -> bool:
    if isinstance(value, Pointer):
        return value.contents is not None and value.offset.known is not None
    return isinstance(value, Scalar) and value.known is not None


def integer(number: int) -> Scalar:
    return Scalar(INT, str(number), UNARY if number < 0 else ATOM, number)


def boolean(holds: object) -> Scalar:
    return replace(integer(int(bool(holds))), kind=BOOL)


def truth(value: Scalar) -> Scalar:
    """`value` as 0 or 1."""
    if value.known is not None:
        return boolean(value.known)
    if value.kind == BOOL:
        return value
    return Scalar(BOOL, f"{value.within(SUM)} != 0", COMPARISON)


def negation(value: Scalar) -> Scalar:
    if value.known is not None:
        return boolean(not value.known)
    if value.kind == BOOL or (value.kind == INT and value.binding in (ATOM, BITWISE)):
        return Scalar(BOOL, f"!{value.within(ATOM)}", COMPARISON)
    return Scalar(BOOL, f"{value.within(SUM)} == 0", COMPARISON)


class Arithmetic:
    """C's operators, in one precision."""

    def __init__(self, single: bool) -> None:
        self.single = single
        self.suffix = "f" if single else ""
        widened = "" if single else "(double)"
        self._not_finite = {"nan": f"{widened}NAN", "inf": f"{widened}INFINITY"}

    def constant(self, number: Any) -> Scalar:
        if isinstance(number, bool | np.bool_):
            return boolean(number)
        if isinstance(number, int | np.integer):
            return integer(int(number))
        with np.errstate(all="ignore"):
            size = abs(np.float32(number) if self.single else np.float64(number))
        code = self._not_finite.get(str(size), f"{size!s}{self.suffix}")
        if number < 0:
            return Scalar(REAL, f"-{code}", UNARY, float(number))
        return Scalar(REAL, code, ATOM, float(number))

    def converted(self, value: Scalar, kind: str) -> Scalar:
        if kind != REAL or value.kind == REAL:
            return value
        if value.known is not None:
            return self.constant(float(value.known))
        return Scalar(REAL, f"(real){value.within(UNARY)}", UNARY)

    def alike(self, a: Scalar, b: Scalar) -> tuple[str, Scalar, Scalar]:
        kind = a.kind if a.kind == b.kind else REAL if REAL in (a.kind, b.kind) else INT
        return kind, self.converted(a, kind), self.converted(b, kind)

    def negative(self, value: Scalar) -> Scalar:
        if value.known is not None:
            return self.constant(-value.known)
        return Scalar(c_type(value.kind), f"-{value.within(ATOM)}", UNARY)

    def binary(self, a: Scalar, symbol: str, b: Scalar) -> Scalar:
        function, binding = _OPERATORS[symbol]
        if binding == COMPARISON and a.kind != REAL and b.known in (math.inf, -math.inf):
            return boolean(function(0, b.known))
        kind, a, b = self.alike(a, self.converted(b, REAL) if symbol == "/" else b)
        if binding == BITWISE and kind == REAL:
            raise OutsideSubset(f"{symbol} takes whole numbers")
        if a.known is not None and b.known is not None:
            with np.errstate(all="ignore"):
                return self.constant(function(a.known, b.known))
        if binding in (COMPARISON, BITWISE):
            least = SUM if binding == COMPARISON else UNARY
            code = f"{a.within(least)} {symbol} {b.within(least)}"
            return Scalar(BOOL if binding == COMPARISON else kind, code, binding)
        if kind == REAL:
            return self._real(a, symbol, b)
        return self._product(a, b) if symbol == "*" else self._sum(a, symbol, b)

    def choice(self, test: Scalar, a: Scalar, b: Scalar) -> Scalar:
        kind, a, b = self.alike(a, b)
        code = f"{test.within(BITWISE)} ? {a.within(LOGIC)} : {b.code}"
        return Scalar(kind, code, CHOICE)

    def moved(self, pointer: Pointer, rows: Scalar = ZERO, elements: Scalar = ZERO) -> Pointer:
        if REAL in (rows.kind, elements.kind):
            raise OutsideSubset("an index is a float")
        move = self.binary(self.binary(rows, "*", integer(pointer.stride or 0)), "+", elements)
        return replace(pointer, offset=self.binary(pointer.offset, "+", move))

    def _real(self, a: Scalar, symbol: str, b: Scalar) -> Scalar:
        # Like the compiled kernels, this ignores the sign of zero.
        neutral = 0 if symbol in "+-" else 1
        if b.known == neutral:
            return a
        if a.known == neutral and symbol in "+*":
            return b
        if symbol == "+" and b.code.startswith("-") and b.binding >= PRODUCT:
            symbol, b = "-", replace(b, code=b.code[1:])
        return _joined(REAL, a, symbol, b)

    def _sum(self, a: Scalar, symbol: str, b: Scalar) -> Scalar:
        (left, first), (right, second) = _parts(a), _parts(b)
        if right is not None and left is None and symbol == "-" and not second:
            return _joined(INT, a, "-", b)
        if right is not None and left is None:
            left = right if symbol == "+" else self.negative(right)
        elif right is not None and left is not None:
            left = _joined(INT, left, symbol, right)
        assert left is not None
        return _shifted(left, _OPERATORS[symbol][0](first, second))

    def _product(self, a: Scalar, b: Scalar) -> Scalar:
        if a.known is not None:
            a, b = b, a
        if b.known is None:
            return _joined(INT, a, "*", b)
        unknown, number = _parts(a)
        if b.known == 0 or unknown is None:
            return ZERO
        return _shifted(
            unknown if b.known == 1 else _joined(INT, unknown, "*", b), number * b.known
        )


def _joined(kind: str, a: Scalar, symbol: str, b: Scalar) -> Scalar:
    binding = _OPERATORS[symbol][1]
    return Scalar(kind, f"{a.within(binding)} {symbol} {b.within(binding + 1)}", binding)


def _parts(value: Scalar) -> tuple[Scalar | None, int]:
    return (None, value.known) if value.known is not None else value.parts or (value, 0)


def _shifted(unknown: Scalar, number: int) -> Scalar:
    if not number:
        return replace(unknown, kind=INT)
    total = _joined(INT, unknown, "+" if number > 0 else "-", integer(abs(number)))
    return replace(total, parts=(unknown, number))
