"""Python expressions to C expressions."""

import ast
import builtins
import math
from collections.abc import Callable
from dataclasses import replace
from functools import reduce
from types import FunctionType, ModuleType
from typing import Any

from rtmatch.export.translator.library import library_call
from rtmatch.export.translator.scope import Scope
from rtmatch.export.translator.values import (
    BITWISE,
    BOOL,
    INT,
    LOGIC,
    REAL,
    OutsideSubset,
    Pointer,
    Record,
    Scalar,
    State,
    Value,
    c_type,
    identifiers,
    negation,
    truth,
)
from rtmatch.kernels.precision import ByPrecision

_SYMBOLS: dict[type, str] = {
    **{ast.Add: "+", ast.Sub: "-", ast.Mult: "*", ast.Div: "/"},
    **{ast.BitAnd: "&", ast.BitOr: "|", ast.BitXor: "^", ast.LShift: "<<", ast.RShift: ">>"},
    **{ast.Lt: "<", ast.LtE: "<=", ast.Gt: ">", ast.GtE: ">=", ast.Eq: "==", ast.NotEq: "!="},
}
# Constants of the kernels that have another value in C, which has no vector lanes.
_IN_C = {"_SHORT": math.inf}

KernelCall = Callable[[Scope, Any, list[Value], dict[str, Value]], Value]


class Expressions:
    """Translates within `scope`. Calls of other kernels go to `call_kernel`."""

    def __init__(self, scope: Scope, call_kernel: KernelCall) -> None:
        self.scope, self.unit, self.arithmetic = scope, scope.unit, scope.unit.arithmetic
        self._call_kernel = call_kernel

    def value(self, node: ast.expr) -> Value:
        match node:
            case ast.Constant(bool() | int() | float() as number):
                return self.arithmetic.constant(number)
            case ast.Name(name) if self.scope.is_local(name):
                return self.scope.read(name)
            case ast.Attribute(ast.Name(owner), name) if self.scope.is_local(owner):
                if isinstance(self.scope.read(owner), State):
                    return self.unit.field(name)
            case ast.Name(name) | ast.Attribute(_, name):
                return self._constant(name, self.outer(node))
            case ast.Subscript(owner, index) if not isinstance(index, ast.Slice | ast.Tuple):
                return self._item(self.value(owner), self.scalar(index))
            case ast.UnaryOp(ast.Not(), operand):
                return negation(self.test(operand))
            case ast.UnaryOp(ast.USub(), operand):
                return self.arithmetic.negative(self.scalar(operand))
            case ast.BinOp(left, operator, right):
                return self.binary(self.scalar(left), operator, self.scalar(right))
            case ast.Compare():
                return self._comparison(node)
            case ast.BoolOp():
                return self._logic(node, self.scalar)
            case ast.IfExp():
                return self._choice(node)
            case ast.Tuple(items):
                return self.record([self.scalar(item) for item in items])
            case ast.Call():
                return self._call(node)
        raise OutsideSubset(f"`{ast.unparse(node)}` has no translation")

    def scalar(self, node: ast.expr) -> Scalar:
        value = self.value(node)
        if not isinstance(value, Scalar):
            raise OutsideSubset(f"`{ast.unparse(node)}` is not a number")
        return value

    def test(self, node: ast.expr) -> Scalar:
        """An expression of which only the truth matters, so an int may stand for it."""
        if isinstance(node, ast.BoolOp):
            return self._logic(node, lambda part: replace(self.test(part), kind=BOOL))
        value = self.scalar(node)
        plain = value.kind == INT and (value.binding == BITWISE or " " not in value.code)
        return value if plain else truth(value)

    def record(self, items: list[Scalar]) -> Record:
        self._check_order(items)
        kinds = tuple(c_type(item.kind) for item in items)
        code = f"make_{self.unit.record(kinds)}({', '.join(item.code for item in items)})"
        return Record(kinds, code, tuple(items))

    def binary(self, a: Scalar, operator: ast.AST, b: Scalar) -> Scalar:
        self._check_order([a, b])
        if type(operator) in _SYMBOLS:
            return self.arithmetic.binary(a, _SYMBOLS[type(operator)], b)
        result = library_call(self.arithmetic, type(operator), [a, b])
        if not isinstance(result, Scalar):
            raise OutsideSubset(f"the operator {type(operator).__name__} has no translation")
        return result

    def outer(self, node: ast.expr) -> Any:
        """What a name of the kernel's module stands for."""
        match node:
            case ast.Name(name) if not self.scope.is_local(name):
                return self.scope.source.function.__globals__.get(name, vars(builtins).get(name))
            case ast.Attribute(owner, name) if isinstance(self.outer(owner), ModuleType):
                return getattr(self.outer(owner), name, None)
        return None

    def has_effect(self, value: Value) -> bool:
        return bool(identifiers(value.code) & self.unit.writers)

    def register_name(self, index: int) -> str:
        return f"r{index - min(self.unit.registers)}"

    def _constant(self, name: str, number: Any) -> Scalar:
        if not isinstance(number, int | float):
            raise OutsideSubset(f"{name} is neither a local variable nor a number")
        if isinstance(number, ByPrecision) and self.arithmetic.single:
            number = number.single
        number = _IN_C.get(name, number)
        if not math.isfinite(number):
            return self.arithmetic.constant(number)
        return self.unit.named_constant(name, number)

    def _item(self, owner: Value, index: Scalar) -> Value:
        if isinstance(owner, Record) and index.known is not None:
            return items_of(owner)[index.known]
        if not isinstance(owner, Pointer):
            raise OutsideSubset("only views, and tuples at a constant, can be indexed")
        if owner.stride is not None:
            return replace(self.arithmetic.moved(owner, rows=index), stride=None)
        place = self.arithmetic.moved(owner, elements=index).offset
        if place.known in self.unit.registers:
            number = self.unit.registers[place.known]
            if number is None:
                return self.scope.read(self.register_name(place.known))
            return self.arithmetic.constant(number)
        if owner.contents is not None:
            if place.known is not None and 0 <= place.known < len(owner.contents):
                return self.arithmetic.constant(owner.contents[place.known])
            if owner.kind == INT:
                self.scope.selectors |= identifiers(place.code)
        return Scalar(owner.kind, f"{owner.base}[{place.code}]")

    def _comparison(self, node: ast.Compare) -> Scalar:
        operands = [self.scalar(part) for part in (node.left, *node.comparators)]
        if any(map(self.has_effect, operands[1:-1])):
            raise OutsideSubset("a call that writes stands in the middle of a chained comparison")
        return reduce(
            lambda a, b: self._both(a, "&&", b),
            map(self.binary, operands, node.ops, operands[1:]),
        )

    def _logic(self, node: ast.BoolOp, translate: Callable[[ast.expr], Scalar]) -> Scalar:
        symbol = "&&" if isinstance(node.op, ast.And) else "||"
        result = translate(node.values[0])
        for part in node.values[1:]:
            if result.known is not None and bool(result.known) == (symbol == "||"):
                break
            result = self._both(result, symbol, translate(part))
        return result

    def _both(self, a: Scalar, symbol: str, b: Scalar) -> Scalar:
        decisive = symbol == "||"
        if a.known is not None:
            return a if bool(a.known) == decisive else b
        if b.kind != BOOL or (decisive and a.kind != BOOL):  # Python gives the operand itself
            if self.has_effect(a):
                raise OutsideSubset("and/or would repeat a call that writes; compare its result")
            return self.arithmetic.choice(truth(a), *((a, b) if decisive else (b, a)))
        a = truth(a) if a.kind == REAL else a
        if b.known is not None and not self.has_effect(a):
            return b if bool(b.known) == decisive else truth(a)
        chained = a.binding == LOGIC and ("&&" if decisive else "||") not in a.code
        left = a.code if chained else a.within(BITWISE + 1)
        return Scalar(BOOL, f"{left} {symbol} {b.within(BITWISE + 1)}", LOGIC)

    def _choice(self, node: ast.IfExp) -> Value:
        test = self.test(node.test)
        if test.known is not None:
            return self.value(node.body if test.known else node.orelse)
        a, b = self.value(node.body), self.value(node.orelse)
        if isinstance(a, Scalar) and isinstance(b, Scalar):
            return self.arithmetic.choice(test, a, b)
        code = f"({test.within(BITWISE)} ? {a.code} : {b.code})"
        if isinstance(a, Pointer) and isinstance(b, Pointer) and a.stride == b.stride:
            return Pointer(a.kind, code, a.roots | b.roots, a.stride)
        if isinstance(a, Record) and isinstance(b, Record) and a.kinds == b.kinds:
            return Record(a.kinds, code)
        raise OutsideSubset("the two sides of a conditional expression differ in kind or stride")

    def _call(self, node: ast.Call) -> Value:
        callee = self.outer(node.func)
        arguments = [self.value(argument) for argument in node.args]
        keywords = {str(keyword.arg): self.value(keyword.value) for keyword in node.keywords}
        self._check_order([*arguments, *keywords.values()])
        result = None if keywords else library_call(self.arithmetic, callee, arguments)
        if result is not None:
            return result
        if isinstance(getattr(callee, "py_func", callee), FunctionType):
            return self._call_kernel(self.scope, callee, arguments, keywords)
        raise OutsideSubset(f"{ast.unparse(node.func)} is neither a kernel nor known to C")

    def _check_order(self, operands: list[Any]) -> None:
        if sum(map(self.has_effect, operands)) > 1:
            raise OutsideSubset("C may run two calls that write in either order; use two lines")


def items_of(record: Record) -> tuple[Scalar, ...]:
    members = (Scalar(kind, f"{record.code}.item{n}") for n, kind in enumerate(record.kinds))
    return record.items or tuple(members)
