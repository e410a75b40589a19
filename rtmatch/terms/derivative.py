"""Symbolic derivatives. A jump (sign) counts as flat, and a corner takes its mean slope."""

from collections.abc import Callable

from rtmatch.terms.expression import ONE, ZERO, Call, Expression, Variable, call


def _square(x: Expression) -> Expression:
    return call("power", x, 2)


def _inverse_root(x: Expression) -> Expression:
    return call("divide", 1, call("sqrt", x))


def _exceeds(a: Expression, b: Expression) -> Expression:
    return call("multiply", 0.5, call("add", 1, call("sign", call("subtract", a, b))))


# The slope of f with respect to each argument. Reusing f lets the program reuse its register.
_PARTIALS: dict[str, Callable[..., tuple[Expression | float, ...]]] = {
    "add": lambda f, a, b: (1, 1),
    "subtract": lambda f, a, b: (1, -1),
    "multiply": lambda f, a, b: (b, a),
    "divide": lambda f, a, b: (call("divide", 1, b), call("negative", call("divide", f, b))),
    "power": lambda f, a, b: (
        call("multiply", b, call("power", a, call("subtract", b, 1))),
        call("multiply", f, call("log", a)),
    ),
    "negative": lambda f, x: (-1,),
    "min": lambda f, a, b: (_exceeds(b, a), _exceeds(a, b)),
    "max": lambda f, a, b: (_exceeds(a, b), _exceeds(b, a)),
    "abs": lambda f, x: (call("sign", x),),
    "sign": lambda f, x: (0,),
    "sqrt": lambda f, x: (call("divide", 0.5, f),),
    "cbrt": lambda f, x: (call("divide", 1 / 3, _square(f)),),
    "exp": lambda f, x: (f,),
    "log": lambda f, x: (call("divide", 1, x),),
    "sin": lambda f, x: (call("cos", x),),
    "cos": lambda f, x: (call("negative", call("sin", x)),),
    "tan": lambda f, x: (call("add", 1, _square(f)),),
    "asin": lambda f, x: (_inverse_root(call("subtract", 1, _square(x))),),
    "acos": lambda f, x: (call("negative", _inverse_root(call("subtract", 1, _square(x)))),),
    "atan": lambda f, x: (call("divide", 1, call("add", 1, _square(x))),),
    "sinh": lambda f, x: (call("cosh", x),),
    "cosh": lambda f, x: (call("sinh", x),),
    "tanh": lambda f, x: (call("subtract", 1, _square(f)),),
    "asinh": lambda f, x: (_inverse_root(call("add", 1, _square(x))),),
    "atanh": lambda f, x: (call("divide", 1, call("subtract", 1, _square(x))),),
}


def derivative(expression: Expression, variable: Variable) -> Expression:
    if not isinstance(expression, Call):
        return ONE if expression == variable else ZERO
    partials = _PARTIALS[expression.operation](expression, *expression.arguments)
    return total(
        [
            call("multiply", partial, derivative(argument, variable))
            for partial, argument in zip(partials, expression.arguments, strict=True)
        ]
    )


def total(parts: list[Expression]) -> Expression:
    result: Expression = ZERO
    for part in parts:
        result = call("add", result, part)
    return result
