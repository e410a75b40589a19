"""Arguments of `fit` for the plant classes that the paper names: LPV, affine and Hammerstein."""

from collections.abc import Callable

from rtmatch.errors import RtmatchError
from rtmatch.limits import MAX_CHANNELS
from rtmatch.signals import as_count
from rtmatch.terms.basis import Texts
from rtmatch.terms.expression import Call, Constant, Expression, Variable, call, substitute, to_text
from rtmatch.terms.parser import parse

_PAIRS = {"exp": "log", "sin": "asin", "cos": "acos", "tan": "atan"}
_PAIRS |= {"sinh": "asinh", "tanh": "atanh", "negative": "negative"}
_INVERSE_FUNCTIONS = _PAIRS | {inverse: function for function, inverse in _PAIRS.items()}


def lpv_terms(inputs: int, outputs: int, scheduling: int) -> list[str]:
    """Return p (x) u and p (x) y: a linear plant whose coefficients are affine in p."""
    signals = _numbered("u", inputs, "inputs") + _numbered("y", outputs, "outputs")
    return [f"{p}*{signal}" for p in _numbered("p", scheduling, "scheduling") for signal in signals]


def affine_terms() -> list[str]:
    """Return the constant term: a linear plant with offsets."""
    return ["1"]


def hammerstein_map(h: Texts) -> dict[str, list[str]]:
    """Return the keywords h and h_inverse for a plant behind the static map `h`.

    The inverse is derived where the formulas can be solved one after the other, each for an input
    that occurs in it once. An even power or a sine takes its principal branch.
    """
    texts = [h] if isinstance(h, str) else list(h)
    names = _numbered("u", len(texts), "the number of formulas in h")
    scope = {name: Variable("u", index) for index, name in enumerate(names)}
    open_formulas = {index: parse(text, scope, "h") for index, text in enumerate(texts)}
    solved: dict[Variable, Expression] = {}
    while open_formulas:
        for index, formula in open_formulas.items():
            known = substitute(formula, lambda variable: solved.get(variable, variable))
            if found := _solve(known, Variable("h", index)):
                solved[found[0]] = found[1]
                del open_formulas[index]
                break
        else:
            raise RtmatchError(
                f"cannot derive the inverse of h {texts[min(open_formulas)]!r}; "
                "pass h and h_inverse to `fit` yourself"
            )
    return {"h": texts, "h_inverse": [to_text(solved[scope[name]]) for name in names]}


def _numbered(kind: str, count: int, name: str) -> list[str]:
    return [f"{kind}{index + 1}" for index in range(as_count(count, name, 1, MAX_CHANNELS))]


def _unknowns(expression: Expression) -> int:
    """Count the occurrences of present inputs."""
    if isinstance(expression, Call):
        return sum(map(_unknowns, expression.arguments))
    return isinstance(expression, Variable) and expression.kind == "u" and expression.shift == 0


def _solve(formula: Expression, value: Expression) -> tuple[Variable, Expression] | None:
    """Solve formula = value for its one present input, by undoing calls from the outside in."""
    if _unknowns(formula) != 1:
        return None
    if isinstance(formula, Variable):
        return formula, value
    assert isinstance(formula, Call)
    place = next(i for i, argument in enumerate(formula.arguments) if _unknowns(argument))
    inner, other = formula.arguments[place], formula.arguments[place - 1]
    if formula.operation in _INVERSE_FUNCTIONS:
        return _solve(inner, call(_INVERSE_FUNCTIONS[formula.operation], value))
    undo = _UNDO.get((formula.operation, place))
    return _solve(inner, undo(value, other)) if undo else None


def _root(value: Expression, exponent: Expression) -> Expression:
    if exponent == Constant(3.0):
        return call("cbrt", value)
    inverse = call("divide", 1, exponent)
    if isinstance(exponent, Constant) and exponent.value % 2 == 1:
        return call("multiply", call("sign", value), call("power", call("abs", value), inverse))
    return call("power", value, inverse)


# (operation, the argument that holds the input): that argument, from the result and the other one.
_UNDO: dict[tuple[str, int], Callable[[Expression, Expression], Expression]] = {
    ("add", 0): lambda value, other: call("subtract", value, other),
    ("add", 1): lambda value, other: call("subtract", value, other),
    ("subtract", 0): lambda value, other: call("add", value, other),
    ("subtract", 1): lambda value, other: call("subtract", other, value),
    ("multiply", 0): lambda value, other: call("divide", value, other),
    ("multiply", 1): lambda value, other: call("divide", value, other),
    ("divide", 0): lambda value, other: call("multiply", value, other),
    ("divide", 1): lambda value, other: call("divide", other, value),
    ("power", 0): _root,
    ("power", 1): lambda value, other: call("divide", call("log", value), call("log", other)),
    ("sqrt", 0): lambda value, _: call("power", value, 2),
    ("cbrt", 0): lambda value, _: call("power", value, 3),
}
