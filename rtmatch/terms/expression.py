"""The tree of a term, and what can be read off it."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np


@dataclass(frozen=True)
class Constant:
    value: float


@dataclass(frozen=True, order=True)
class Variable:
    """Channel `index` (from 0) of signal `kind` (u, h, y or p), `shift` samples from now."""

    kind: str
    index: int
    shift: int = 0


@dataclass(frozen=True)
class Call:
    operation: str
    arguments: tuple[Expression, ...]


Expression = Constant | Variable | Call

ZERO = Constant(0.0)
ONE = Constant(1.0)

OPERATIONS: dict[str, Any] = {
    "add": np.add,
    "subtract": np.subtract,
    "multiply": np.multiply,
    "divide": np.divide,
    "power": np.power,
    "negative": np.negative,
    "min": np.minimum,
    "max": np.maximum,
    "abs": np.abs,
    "sign": np.sign,
    "sqrt": np.sqrt,
    "cbrt": np.cbrt,
    "exp": np.exp,
    "log": np.log,
    "sin": np.sin,
    "cos": np.cos,
    "tan": np.tan,
    "asin": np.arcsin,
    "acos": np.arccos,
    "atan": np.arctan,
    "sinh": np.sinh,
    "cosh": np.cosh,
    "tanh": np.tanh,
    "asinh": np.arcsinh,
    "atanh": np.arctanh,
}

# Symbol and binding strength.
INFIX = {
    "add": (" + ", 1),
    "subtract": (" - ", 1),
    "multiply": ("*", 2),
    "divide": ("/", 2),
    "power": ("**", 4),
}
_NEGATION_STRENGTH = 3


def call(operation: str, *arguments: Expression | float) -> Expression:
    """Build a call, folding constants and neutral operands."""
    nodes = tuple(Constant(float(a)) if isinstance(a, int | float) else a for a in arguments)
    values = [node.value for node in nodes if isinstance(node, Constant)]
    if len(values) == len(nodes):
        with np.errstate(all="ignore"):
            return Constant(float(OPERATIONS[operation](*values)))
    match operation, nodes:
        case ("add", (Constant(0.0), kept)) | ("add" | "subtract", (kept, Constant(0.0))):
            return kept
        case "multiply", (Constant(1.0), kept):
            return kept
        case "multiply" | "divide" | "power", (kept, Constant(1.0)):
            return kept
        case ("multiply", (_, Constant(0.0))) | ("multiply" | "divide", (Constant(0.0), _)):
            return ZERO
        case "power", (_, Constant(0.0)):
            return ONE
    return Call(operation, nodes)


def variables(expression: Expression) -> set[Variable]:
    if isinstance(expression, Call):
        return set().union(*map(variables, expression.arguments))
    return {expression} if isinstance(expression, Variable) else set()


def operations(expression: Expression) -> set[str]:
    if not isinstance(expression, Call):
        return set()
    return {expression.operation}.union(*map(operations, expression.arguments))


def substitute(expression: Expression, swap: Callable[[Variable], Expression]) -> Expression:
    if isinstance(expression, Call):
        return call(expression.operation, *(substitute(a, swap) for a in expression.arguments))
    return swap(expression) if isinstance(expression, Variable) else expression


def shifted(expression: Expression, samples: int) -> Expression:
    """The same expression `samples` later; negative is earlier."""
    return substitute(expression, lambda v: replace(v, shift=v.shift + samples))


def depth(expression: Expression) -> int:
    """How many samples before now the expression reads."""
    return max([0, *(-v.shift for v in variables(expression))])


def degree(expression: Expression, kind: str) -> float:
    """Polynomial degree in the signal `kind`; infinite where it is no polynomial."""
    if not isinstance(expression, Call):
        return float(isinstance(expression, Variable) and expression.kind == kind)
    degrees = [degree(argument, kind) for argument in expression.arguments]
    if expression.operation in ("add", "subtract", "negative"):
        return max(degrees)
    if expression.operation == "multiply":
        return sum(degrees)
    if expression.operation == "divide" and degrees[1] == 0:
        return degrees[0]
    return math.inf if any(degrees) else 0.0


def evaluate(expression: Expression, lookup: Callable[[Variable], Any]) -> Any:
    """Compute with NumPy. Outside a function's domain the result is not finite."""
    if isinstance(expression, Constant):
        return expression.value
    if isinstance(expression, Variable):
        return lookup(expression)
    with np.errstate(all="ignore"):
        return OPERATIONS[expression.operation](
            *(evaluate(argument, lookup) for argument in expression.arguments)
        )


def to_text(
    expression: Expression,
    names: Mapping[tuple[str, int], str] | None = None,
    digits: int | None = None,
    strength: int = 0,
) -> str:
    """Text that parses back to the same tree, unless `digits` rounds its numbers.

    `names` maps (kind, index) to a column's name. `strength` is how tightly the context binds.
    """
    if isinstance(expression, Variable):
        kind, index, shift = expression.kind, expression.index, expression.shift
        name = (names or {}).get((kind, index), f"{kind}{index + 1}")
        return f"{name}[{shift}]" if shift else name
    if isinstance(expression, Constant):
        value = expression.value
        text = f"{value:.{digits}g}" if digits else repr(value).removesuffix(".0")
        return f"({text})" if value < 0 and strength > _NEGATION_STRENGTH else text
    operation, arguments = expression.operation, expression.arguments
    if operation == "negative":
        own = _NEGATION_STRENGTH
        text = "-" + to_text(arguments[0], names, digits, own)
    elif operation in INFIX:
        symbol, own = INFIX[operation]
        left = to_text(arguments[0], names, digits, own + (operation == "power"))
        text = left + symbol + to_text(arguments[1], names, digits, own + 1)
    else:
        return f"{operation}({', '.join(to_text(a, names, digits) for a in arguments)})"
    return f"({text})" if own < strength else text
