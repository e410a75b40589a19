"""Kernels to C functions, each specialised as far as makes its tables of offsets vanish."""

import ast
import inspect
from collections.abc import Iterable, Mapping
from dataclasses import replace
from types import FunctionType
from typing import Any

import numpy as np

from rtmatch.errors import RtmatchError
from rtmatch.export.translator.blocks import Blocks
from rtmatch.export.translator.expressions import Expressions
from rtmatch.export.translator.scope import Binding, Scope, reached, source_of
from rtmatch.export.translator.statements import (
    Assignment,
    Jump,
    comment_lines,
    printed,
    pruned,
    wrapped,
)
from rtmatch.export.translator.unit import Function, Unit
from rtmatch.export.translator.values import (
    BOOL,
    INT,
    Nothing,
    OutsideSubset,
    Pointer,
    Record,
    Scalar,
    State,
    Value,
    c_type,
    identifiers,
    is_known,
)
from rtmatch.kernels.runtime.block import Block

Arguments = dict[str, Value]


def translate(
    kernels: Iterable[Any],
    workspace: Block,
    variable: Iterable[str],
    single: bool = False,
    taken: Iterable[str] = (),
    registers: Mapping[int, float | None] | None = None,
) -> tuple[Unit, list[Function]]:
    """Translate kernels that take the workspace and then ints, and all that they call.

    The fields in `variable` live in the caller's state, and so do all that the kernels turn out to
    write. The others keep the values of `workspace`. `taken` holds names that the C must not use.
    An element at one of the indices in `registers` is that number or, for None, a local variable.
    """
    fields = workspace.__getstate__()
    arrays = {name for name, value in fields.items() if np.ndim(value)}
    written, kernels = set(variable), list(kernels)
    # A number is constant until some code that can run writes it, which may let more code run.
    for undecided in (arrays, set()):
        while True:
            unit = Unit(workspace, written | undecided, single, taken, registers or {})
            functions = [_entry(unit, kernel) for kernel in kernels]
            roots = {root for function in functions for root in function.writes}
            written |= {root.removeprefix("w->") for root in roots}
            if written <= unit.variable:
                break
    return unit, functions


def _entry(unit: Unit, kernel: Any) -> Function:
    first, *others = inspect.signature(_python(kernel)).parameters
    return _function(unit, kernel, {first: State(), **dict.fromkeys(others, Scalar(INT, ""))})


def _python(kernel: Any) -> FunctionType:
    return getattr(kernel, "py_func", kernel)


def _call(scope: Scope, kernel: Any, positional: list[Value], keywords: Arguments) -> Value:
    unit = scope.unit
    try:
        bound = inspect.signature(_python(kernel)).bind(*positional, **keywords)
    except TypeError as error:
        raise OutsideSubset(str(error)) from None
    bound.apply_defaults()
    arguments: Arguments = {
        name: unit.arithmetic.constant(value) if isinstance(value, int | float) else value
        for name, value in bound.arguments.items()
    }
    with_effect = {
        name for name, value in arguments.items() if identifiers(value.code) & unit.writers
    }
    if not with_effect and (folded := _folded(scope, kernel, arguments)):
        return folded

    function = _function(unit, kernel, {k: _general(value) for k, value in arguments.items()})
    if function.selectors and all(is_known(arguments[name]) for name in function.selectors):
        special = {
            k: value if is_known(value) else _general(value) for k, value in arguments.items()
        }
        function = _function(unit, kernel, special)
    if with_effect - set(function.parameters):
        raise OutsideSubset("an argument that writes goes unused; give it a line of its own")
    if function.empty:
        return function.result

    def in_caller(roots: frozenset[str]) -> frozenset[str]:
        views = (arguments.get(root) for root in roots)
        passed = {root for view in views if isinstance(view, Pointer) for root in view.roots}
        return frozenset(passed | (roots - arguments.keys()))

    scope.writes |= in_caller(function.writes)
    for name in function.selectors:
        scope.selectors |= identifiers(arguments[name].code)
    code = f"{function.name}({', '.join(arguments[name].code for name in function.parameters)})"
    if isinstance(function.result, Pointer):
        return replace(function.result, base=code, roots=in_caller(function.returns))
    return replace(function.result, code=code)


def _general(value: Value) -> Value:
    """An argument as the callee sees it: its kind alone, but for sole indices and offsets."""
    match value:
        case Pointer(kind, stride=stride) if not (kind == INT and is_known(value)):
            return Pointer(kind, "", frozenset(), stride)
        case Scalar(kind, sole=False):
            return Scalar(kind, "")
        case Record(kinds):
            return Record(kinds, "")
    return value


def _folded(caller: Scope, kernel: Any, arguments: Arguments) -> Value | None:
    """The call as one expression, if tests that are known at export leave no more of it."""
    scope = Scope(caller.unit, source_of(_python(kernel)))
    scope.bindings = {name: Binding(value) for name, value in arguments.items()}
    expressions, nodes, decided = Expressions(scope, _call), scope.source.body, False
    try:
        while nodes and isinstance(nodes[0], ast.If):
            test = expressions.test(nodes[0].test).known
            if test is None:
                return None
            nodes, decided = (nodes[0].body if test else nodes[0].orelse) + nodes[1:], True
        if not nodes or not isinstance(nodes[0], ast.Return):
            return None if nodes else Nothing()
        result = expressions.value(nodes[0].value) if nodes[0].value else Nothing()
    except OutsideSubset:
        return None  # the whole translation will say where
    plain = not (scope.writes or scope.selectors)
    return result if plain and (decided or is_known(result)) else None


def _function(unit: Unit, kernel: Any, arguments: Arguments) -> Function:
    key = kernel, tuple(arguments.values())
    if key not in unit.functions:
        try:
            unit.functions[key] = _translated(unit, kernel, arguments)
        except RecursionError:
            raise RtmatchError(f"{kernel.__name__} calls itself, so cannot be exported") from None
    return unit.functions[key]


def _translated(unit: Unit, kernel: Any, arguments: Arguments) -> Function:
    python = _python(kernel)
    scope = Scope(unit, source_of(python))
    c_names, opening = {}, []
    for name, value in arguments.items():
        if isinstance(value, State):
            scope.bindings[name], c_names[name] = Binding(value), value.code
        elif is_known(value):
            opening.append(Assignment(value.code, scope.bind(name, value).code))
        else:
            c_names[name] = scope.bind(name, value).code
    scope.parameters = set(c_names.values()) - {State().code}
    blocks = Blocks(scope, _call)
    body, live = pruned(opening + blocks.body(), set(), unit.writers, {})
    if body and body[-1].code == "return":
        body.pop()
    parameters = {name: c_name for name, c_name in c_names.items() if c_name in live}
    result = _result(python, blocks.results)

    def outside(names: Iterable[str], graph: dict[str, set[str]]) -> frozenset[str]:
        found = reached(names, graph)
        fields = {name for name in found if name.startswith("w->")}
        return frozenset(fields | {name for name, c_name in c_names.items() if c_name in found})

    returned = {root for view in blocks.results if isinstance(view, Pointer) for root in view.roots}
    # The caller may write through a pointer that it is given back.
    written = reached(scope.writes | returned, scope.points_into)
    scalars = {name for name, value in arguments.items() if isinstance(value, Scalar)}
    tables = [v.base.lower() for v in arguments.values() if isinstance(v, Pointer) and is_known(v)]
    empty = not body or (len(body) == 1 and isinstance(body[0], Jump) and not parameters)
    empty = empty and all(is_known(value) or not value.code for value in blocks.results)
    function = Function(
        name=unit.function_name("_".join([python.__name__.lstrip("_"), *tables[:1]])),
        parameters=tuple(parameters),
        result=blocks.results[0] if body and empty else result,
        empty=empty,
        writes=outside(written, scope.points_into),
        returns=outside(returned, scope.points_into),
        selectors=outside(scope.selectors, scope.made_from) & scalars,
    )
    if scope.writes:
        unit.writers.add(function.name)

    declared = {name: scope.declaration(name, written) for name in scope.variables}
    taken = [declared.pop(name, "workspace *w") for name in parameters.values()]
    inline = getattr(kernel, "targetoptions", {}).get("forceinline")
    head = f"{'INLINE' if inline else 'static'} {_result_type(unit, result)}{function.name}"
    unit.definitions[function.name] = "\n".join(
        [
            *comment_lines((inspect.getdoc(python) or "").split("\n\n")[0]),
            *wrapped(f"{head}({', '.join(taken) or 'void'})"),
            *["{", *printed(body, declared), "}"],
        ]
    )
    return function


def _result(python: FunctionType, results: list[Value]) -> Value:
    """The kind that all of a function's results share."""

    def whole(value: Value) -> Value:
        if isinstance(value, Record):
            return Record(value.kinds, "")
        if isinstance(value, Pointer):
            return Pointer(value.kind, "", frozenset(), value.stride)
        return Scalar(c_type(value.kind), "") if isinstance(value, Scalar) else Nothing()

    kinds = {whole(result) for result in results} or {Nothing()}
    if len(kinds) > 1:
        raise RtmatchError(
            f"{python.__code__.co_filename}: {python.__name__} returns values of different kinds, "
            "so cannot be exported as C; write a float as 0.0"
        )
    all_bool = results and all(getattr(result, "kind", None) == BOOL for result in results)
    return Scalar(BOOL, "") if all_bool else kinds.pop()


def _result_type(unit: Unit, result: Value) -> str:
    match result:
        case Scalar(kind):
            return f"{c_type(kind)} "
        case Pointer(kind):
            return f"{kind} *"
        case Record(kinds):
            return f"{unit.record(kinds)} "
    return "void "
