"""A kernel's source, and its local variables while it is translated."""

import ast
import inspect
import textwrap
from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cache
from types import FunctionType

from rtmatch.export.translator.unit import Unit
from rtmatch.export.translator.values import (
    INT,
    OutsideSubset,
    Pointer,
    Record,
    Scalar,
    Value,
    c_type,
    identifiers,
    is_known,
)


@dataclass(frozen=True, eq=False)
class Source:
    function: FunctionType
    body: list[ast.stmt]  # without the docstring
    lines: list[str]

    def comment_above(self, node: ast.stmt) -> str:
        first = last = node.lineno - 1
        while self.lines[first - 1].lstrip().startswith("#"):
            first -= 1
        return " ".join(line.strip().lstrip("#") for line in self.lines[first:last])

    def place(self, node: ast.stmt) -> str:
        code = self.function.__code__
        return f"{code.co_filename}:{code.co_firstlineno + node.lineno - 1}"


@cache
def source_of(function: FunctionType) -> Source:
    text = textwrap.dedent(inspect.getsource(function))
    definition = ast.parse(text).body[0]
    assert isinstance(definition, ast.FunctionDef)
    documented = ast.get_docstring(definition) is not None
    return Source(function, definition.body[documented:], text.splitlines())


@dataclass(frozen=True)
class Binding:
    variable: Value  # the C variable that holds the value
    known: Value | None = None  # the value itself, while every path agrees on it


# None stands for a name that holds values of different kinds, depending on the path.
Bindings = dict[str, Binding | None]


class Scope:
    def __init__(self, unit: Unit, source: Source) -> None:
        self.unit, self.source = unit, source
        self.bindings: Bindings = {}
        self.variables: dict[str, Value] = {}  # by their C names
        # The following hold C names, and fields as w->name.
        self.parameters: set[str] = set()
        self.writes: set[str] = set()
        self.selectors: set[str] = set()  # what chooses entries of tables of offsets
        self.made_from: dict[str, set[str]] = defaultdict(set)
        self.points_into: dict[str, set[str]] = defaultdict(set)
        self._names: dict[tuple[object, ...], str] = {}

    def is_local(self, name: str) -> bool:
        return name in self.source.function.__code__.co_varnames

    def read(self, name: str) -> Value:
        if name not in self.bindings:
            raise OutsideSubset(f"{name} has no value here; a loop's index ends with its loop")
        binding = self.bindings[name]
        if binding is None:
            raise OutsideSubset(f"{name} holds values of different kinds; start a float at 0.0")
        return binding.known or binding.variable

    def variable_for(self, name: str, value: Value) -> Value:
        """The C variable of this name that can hold `value`."""
        match value:
            case Scalar(kind):
                variable: Value = Scalar(kind, self._c_name(name, c_type(kind)))
            case Pointer(kind, stride=stride):
                base = self._c_name(name, kind, stride)
                variable = Pointer(kind, base, frozenset([base]), stride)
            case Record(kinds):
                variable = Record(kinds, self._c_name(name, self.unit.record(kinds)))
            case _:
                raise OutsideSubset(f"{name} is neither a number, a view nor a tuple of numbers")
        self.variables[variable.code] = variable
        return variable

    def bind(self, name: str, value: Value) -> Value:
        """Note that `name` now holds `value`, and return its C variable."""
        variable = self.variable_for(name, value)
        self.bindings[name] = Binding(variable, value if is_known(value) else None)
        self.made_from[variable.code] |= identifiers(value.code)
        if isinstance(value, Pointer):
            self.points_into[variable.code] |= value.roots
        return variable

    def forget_values(self, names: Iterable[str]) -> None:
        for name in names:
            if binding := self.bindings.get(name):
                self.bindings[name] = Binding(binding.variable)

    def declaration(self, name: str, written: set[str]) -> str:
        match self.variables[name]:
            case Pointer(kind):
                const = "" if reached([name], self.points_into) <= written else "const "
                return f"{const}{kind} *{name}"
            case Record(kinds):
                return f"{self.unit.record(kinds)} {name}"
            case variable:
                return f"{c_type(getattr(variable, 'kind', INT))} {name}"

    def _c_name(self, name: str, *shape: object) -> str:
        if (name, *shape) not in self._names:
            # A variable must not hide a function that this one calls.
            function = self.source.function
            outer = function.__globals__.keys() & function.__code__.co_names
            called = {other.lstrip("_") for other in outer}
            taken = self.unit.reserved | called | set(self._names.values())
            c_name = name.lstrip("_") or "turn"
            while c_name in taken:
                c_name += "_"
            self._names[name, *shape] = c_name
        return self._names[name, *shape]


def reached(names: Iterable[str], graph: Mapping[str, set[str]]) -> set[str]:
    found = set(names)
    while more := {other for name in found for other in graph.get(name, ())} - found:
        found |= more
    return found


def joined(a: Bindings, b: Bindings) -> Bindings:
    """What is certain where two paths meet."""
    result: Bindings = {}
    for name in a | b:
        ways = [bindings[name] for bindings in (a, b) if name in bindings]
        first, last = ways[0], ways[-1]
        if first is None or last is None or first.variable.code != last.variable.code:
            result[name] = None
        elif len(ways) == 2 and first == last:
            result[name] = first
        elif isinstance(first.variable, Scalar) and first.variable != last.variable:
            result[name] = Binding(replace(first.variable, kind=INT))
        else:
            result[name] = Binding(first.variable)
    return result
