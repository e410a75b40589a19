"""Text to expression. The text is only ever parsed, never executed."""

import ast
import difflib
import math
import warnings
from collections.abc import Iterable, Mapping

from rtmatch.errors import RtmatchError
from rtmatch.limits import MAX_LAG, MAX_TERM_LENGTH, MAX_TERM_NESTING
from rtmatch.terms.expression import INFIX, OPERATIONS, Constant, Expression, Variable, call

_OPERATORS: dict[type, str] = {
    ast.Add: "add",
    ast.Sub: "subtract",
    ast.Mult: "multiply",
    ast.Div: "divide",
    ast.Pow: "power",
}
_ARITY = {
    name: function.nin
    for name, function in OPERATIONS.items()
    if name not in INFIX and name != "negative"
} | {"clip": 3}
_NUMPY_SPELLINGS = {OPERATIONS[name].__name__: name for name in _ARITY if name != "clip"}


class _Refusal(Exception):
    """A cause and remedy, still without the text that they concern."""


def parse(text: str, names: Mapping[str, Variable], role: str = "term") -> Expression:
    """Parse `text` over the variables in `names`. `role` names the text in an error."""
    if not isinstance(text, str):
        raise RtmatchError(f'a {role} must be text, such as "sin(y1)", not {type(text).__name__}')
    if len(text) > MAX_TERM_LENGTH:
        raise RtmatchError(
            f"{role} {text[:30]!r}... is longer than {MAX_TERM_LENGTH} characters; shorten it"
        )
    try:
        return _convert(_syntax_tree(text), names, 0)
    except _Refusal as refusal:
        raise RtmatchError(f"{role} {text!r}: {refusal}") from None


def _syntax_tree(text: str) -> ast.expr:
    try:
        with warnings.catch_warnings(action="ignore"):
            return ast.parse(text.strip().replace("^", "**"), mode="eval").body
    except (SyntaxError, ValueError, RecursionError, MemoryError) as error:
        reason = getattr(error, "msg", "it cannot be read")
        raise _Refusal(f'{reason}; write a formula such as "sin(y1)*u1[-1]"') from None


def _convert(node: ast.expr, names: Mapping[str, Variable], nesting: int) -> Expression:
    if nesting > MAX_TERM_NESTING:
        raise _Refusal(f"it is nested deeper than {MAX_TERM_NESTING} levels; simplify it")

    def convert(child: ast.expr) -> Expression:
        return _convert(child, names, nesting + 1)

    result: Expression
    match node:
        case ast.Constant(value=int() | float() as value) if not isinstance(value, bool):
            result = Constant(float(str(value)))
        case ast.Name(id="pi") if "pi" not in names:
            result = Constant(math.pi)
        case ast.Name(id=name):
            result = _variable(name, names)
        case ast.Subscript(value=ast.Name(id=name), slice=index):
            result = _delayed(_variable(name, names), convert(index))
        case ast.UnaryOp(op=ast.UAdd(), operand=operand):
            result = convert(operand)
        case ast.UnaryOp(op=ast.USub(), operand=operand):
            result = call("negative", convert(operand))
        case ast.BinOp(left=left, op=operator, right=right) if type(operator) in _OPERATORS:
            result = call(_OPERATORS[type(operator)], convert(left), convert(right))
        case ast.Call(func=ast.Name(id=name), args=arguments, keywords=[]):
            result = _function(_known_function(name, names), [convert(a) for a in arguments])
        case _:
            raise _Refusal(
                "only numbers, names, shifts such as y1[-1], + - * / ** and plain function calls "
                "are allowed; rewrite it with those"
            )
    if isinstance(result, Constant) and not math.isfinite(result.value):
        raise _Refusal("one of its numbers is not finite; correct that number")
    return result


def _variable(name: str, names: Mapping[str, Variable]) -> Variable:
    if name not in names:
        raise _Refusal(f"unknown name {name!r}; {_choices(name, names)}")
    return names[name]


def _delayed(variable: Variable, shift: Expression) -> Variable:
    if not (isinstance(shift, Constant) and shift.value in range(-MAX_LAG, 1)):
        raise _Refusal(
            f"a shift is a whole number from -{MAX_LAG} to 0, never in the future; "
            "write y1[-1] for one sample earlier"
        )
    return Variable(variable.kind, variable.index, int(shift.value))


def _known_function(name: str, names: Mapping[str, Variable]) -> str:
    name = _NUMPY_SPELLINGS.get(name, name)
    if name in _ARITY:
        return name
    if name in names:
        raise _Refusal(f"{name} is a signal, not a function; write {name}[-1] for its past")
    raise _Refusal(f"unknown function {name!r}; {_choices(name, _ARITY)}")


def _function(name: str, arguments: list[Expression]) -> Expression:
    if len(arguments) != _ARITY[name]:
        raise _Refusal(f"{name} got {len(arguments)} arguments; give it {_ARITY[name]}")
    if name == "clip":
        return call("min", call("max", arguments[0], arguments[1]), arguments[2])
    return call(name, *arguments)


def _choices(name: str, known: Iterable[str]) -> str:
    close = difflib.get_close_matches(name, list(known), n=1)
    return (f"did you mean {close[0]!r}? " if close else "") + f"use one of {', '.join(known)}"
