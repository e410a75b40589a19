"""Python statements to C statements."""

import ast
from dataclasses import replace

from rtmatch.errors import RtmatchError
from rtmatch.export.translator.expressions import Expressions, items_of
from rtmatch.export.translator.scope import Binding, joined, reached
from rtmatch.export.translator.statements import Assignment, Branch, Jump, Loop, Statement, walk
from rtmatch.export.translator.values import (
    SUM,
    ZERO,
    Nothing,
    OutsideSubset,
    Pointer,
    Record,
    Scalar,
    State,
    Value,
    identifiers,
    integer,
    is_known,
)

_LONGEST_UNROLLED = 150  # statements, for a loop with loops inside
_SHORT_LOOP = 4
_IN_PLACE = {ast.Add: "+=", ast.Sub: "-=", ast.Mult: "*=", ast.Div: "/="}


class Blocks(Expressions):
    """Translates one kernel's statements. `results` gathers what they return."""

    results: list[Value]

    def body(self) -> list[Statement]:
        self.results = []
        return self.block(self.scope.source.body)

    def block(self, nodes: list[ast.stmt]) -> list[Statement]:
        block: list[Statement] = []
        for node in nodes:
            try:
                statements = self._statement(node)
            except OutsideSubset as reason:
                raise RtmatchError(
                    f"{self.scope.source.place(node)} leaves the part of Python that can be "
                    f"exported as C: {reason}"
                ) from None
            if statements and not statements[0].comment:
                statements[0].comment = self.scope.source.comment_above(node)
            block += statements
            if _ends(block):
                break
        return block

    def _statement(self, node: ast.stmt) -> list[Statement]:
        match node:
            case ast.Assign([ast.Tuple(targets)], ast.Tuple(values)) if len(targets) == len(values):
                return self._assign_all(targets, [self.value(value) for value in values])
            case ast.Assign(targets, value):
                return self._assign_chain(targets, self.value(value))
            case ast.AnnAssign(target, _, ast.expr() as value):
                return self._assign(target, self.value(value))
            case ast.AugAssign(target, operator, value):
                return self._update(target, operator, self.scalar(value))
            case ast.Expr(value):
                result = self.value(value)
                return [Statement(result.code)] if self.has_effect(result) else []
            case ast.If():
                return self._branch(node)
            case ast.For(ast.Name(index), ast.Call(callee), orelse=[]):
                if self.outer(callee) is range:
                    return self._for(node, index)
            case ast.While(test, body, []):
                self.scope.forget_values(_assigned(body))
                condition = self.test(test)
                return [] if condition.known == 0 else self._loop(f"while ({condition.code})", body)
            case ast.Return(value):
                self.results.append(self.value(value) if value else Nothing())
                return [Jump(f"return {self.results[-1].code}".strip())]
            case ast.Break() | ast.Continue():
                return [Jump(ast.unparse(node))]
            case ast.Pass():
                return []
        raise OutsideSubset(f"`{ast.unparse(node).splitlines()[0]}` has no translation")

    def _assign(self, target: ast.expr, value: Value) -> list[Statement]:
        if isinstance(target, ast.Tuple) and isinstance(value, Record):
            block, held = self._held(value, "result") if value.items is None else ([], value)
            assert isinstance(held, Record)
            return block + self._assign_all(target.elts, list(items_of(held)))
        if local := self._local_name(target):
            name = self.scope.bind(local, value).code
            return [] if name == value.code else [Assignment(value.code, name)]
        place = self._place(target)
        if not isinstance(value, Scalar):
            raise OutsideSubset("only a number can be stored")
        return [Statement(f"{place.code} = {self.arithmetic.converted(value, place.kind).code}")]

    def _local_name(self, target: ast.expr) -> str | None:
        if isinstance(target, ast.Subscript) and self.unit.registers:
            index = self.scalar(target.slice).known
            return self.register_name(index) if index in self.unit.registers else None
        return target.id if isinstance(target, ast.Name) else None

    def _place(self, target: ast.expr) -> Scalar:
        """An element or a field, to be written."""
        match target:
            case ast.Subscript(owner, index) if isinstance(view := self.value(owner), Pointer):
                if view.stride is None:
                    self.scope.writes |= view.roots
                    place = self.arithmetic.moved(view, elements=self.scalar(index)).offset
                    return Scalar(view.kind, f"{view.base}[{place.code}]")
            case ast.Attribute(owner, name) if isinstance(self.value(owner), State):
                self.scope.writes.add(f"w->{name}")
                return Scalar(self.scalar(target).kind, f"w->{name}")
        raise OutsideSubset(f"`{ast.unparse(target)}` cannot be assigned")

    def _held(self, value: Value, name: str) -> tuple[list[Statement], Value]:
        """`value` in a variable of its own."""
        variable = self.scope.bind(f"__{name}", value)
        return [Assignment(value.code, variable.code)], variable

    def _assign_chain(self, targets: list[ast.expr], value: Value) -> list[Statement]:
        block: list[Statement] = []
        if len(targets) > 1 and not (is_known(value) or value.code.isidentifier()):
            if isinstance(targets[0], ast.Name):
                block, value = self._assign(targets[0], value), self.value(targets[0])
                targets = targets[1:]
            else:
                block, value = self._held(value, "value")
        return block + [line for target in targets for line in self._assign(target, value)]

    def _assign_all(self, targets: list[ast.expr], values: list[Value]) -> list[Statement]:
        """All values are computed before any target is written."""
        if len(targets) != len(values):
            raise OutsideSubset("the two sides differ in length")
        block: list[Statement] = []
        if any(self._disturbs(t, v) for n, t in enumerate(targets) for v in values[n + 1 :]):
            for n, value in enumerate(values):
                if not is_known(value):
                    lines, values[n] = self._held(value, f"value{n}")
                    block += lines
        for target, value in zip(targets, values, strict=True):
            block += self._assign(target, value)
        return block

    def _disturbs(self, target: ast.expr, value: Value) -> bool:
        if isinstance(target, ast.Name):
            binding = self.scope.bindings.get(target.id)
            return bool(binding and binding.variable.code in identifiers(value.code))
        return any(mark in value.code for mark in ("[", "(", "->"))

    def _update(self, target: ast.expr, operator: ast.operator, value: Scalar) -> list[Statement]:
        if isinstance(target, ast.Name) or type(operator) not in _IN_PLACE:
            return self._assign(target, self.binary(self.scalar(target), operator, value))
        place = self._place(target)
        value = self.arithmetic.converted(value, place.kind)
        return [Statement(f"{place.code} {_IN_PLACE[type(operator)]} {value.code}")]

    def _branch(self, node: ast.If) -> list[Statement]:
        test = self.test(node.test)
        if test.known is not None:
            return self.block(node.body if test.known else node.orelse)
        before = dict(self.scope.bindings)
        body = self.block(node.body)
        after_body, self.scope.bindings = self.scope.bindings, before
        otherwise = self.block(node.orelse)
        if _ends(otherwise):
            self.scope.bindings = after_body
        elif not _ends(body):
            self.scope.bindings = joined(after_body, self.scope.bindings)
        return [Branch(test.code, body, otherwise)]

    def _for(self, node: ast.For, index: str) -> list[Statement]:
        """Unroll a loop of one turn, and one that walks a table of offsets, such as a program."""
        assert isinstance(node.iter, ast.Call)
        given = [self.scalar(argument) for argument in node.iter.args]
        start, stop, step = [*([ZERO] if len(given) == 1 else []), *given, integer(1)][:3]
        reused = any(self._disturbs(node.target, bound) for bound in given)
        if not step.known or reused or index in _assigned(node.body):
            raise OutsideSubset("a loop needs a constant step, and an index of its own")
        counted = is_known(start) and is_known(stop)
        turns = range(start.known, stop.known, step.known) if counted else None
        can_unroll = turns is not None and not _leaves(node.body, ast.Break)
        if turns is not None and len(turns) <= can_unroll:
            return self._unrolled(node, index, turns)

        scope, before, outer = self.scope, dict(self.scope.bindings), self.scope.selectors
        scope.selectors = set()
        loop = self._rolled(node, index, start, stop, step.known)
        inner, scope.selectors = reached(scope.selectors, scope.made_from), outer
        if loop.index in inner and turns is not None and can_unroll:
            nested = any(isinstance(statement, Loop) for statement in walk(loop.body))
            if not nested or len(turns) * len(list(walk(loop.body))) <= _LONGEST_UNROLLED:
                scope.bindings = before
                return self._unrolled(node, index, turns)
        if loop.index in inner:
            inner |= identifiers(f"{start.code} {stop.code}")
        scope.selectors |= inner - {loop.index}
        return [loop]

    def _unrolled(self, node: ast.For, index: str, turns: range) -> list[Statement]:
        block: list[Statement] = []
        for number in turns:
            turn = replace(integer(number), sole=len(turns) == 1)
            self.scope.bindings[index] = Binding(turn, turn)
            may_skip = _leaves(node.body, ast.Continue)
            block += self._loop("do", node.body) if may_skip else self.block(node.body)
            if _ends(block):
                break
        self.scope.bindings.pop(index, None)
        return block

    def _rolled(self, node: ast.For, index: str, start: Scalar, stop: Scalar, step: int) -> Loop:
        variable = self.scope.variable_for(index, ZERO)
        self.scope.bindings[index] = Binding(variable)
        name, end = variable.code, stop.within(SUM)
        first = f"int {name} = {start.code}"
        changes = any(self._disturbs(ast.Name(other), stop) for other in _assigned(node.body))
        if not is_known(stop) and (changes or not end.isidentifier()):
            first, end = f"{first}, {name}_end = {stop.code}", f"{name}_end"  # evaluated once
        advance = {1: f"++{name}", -1: f"--{name}"}.get(step, f"{name} += {step}")
        head = f"for ({first}; {name} {'<' if step > 0 else '>'} {end}; {advance})"
        (loop,) = self._loop(
            f"UNROLLED {head}" if self._is_short(start, stop) else head, node.body, name
        )
        self.scope.bindings.pop(index, None)
        assert isinstance(loop, Loop)
        return loop

    def _is_short(self, start: Scalar, stop: Scalar) -> bool:
        """Whether a loop runs over a few channels, or over a count that its caller may know."""
        unknown = [bound for bound in (start, stop) if not is_known(bound)]
        if not unknown:
            return abs(stop.known - start.known) <= _SHORT_LOOP
        return len(unknown) == 1 and identifiers(unknown[0].code) <= self.scope.parameters

    def _loop(self, head: str, nodes: list[ast.stmt], index: str = "") -> list[Statement]:
        changed = _assigned(nodes)
        self.scope.forget_values(changed)
        before = dict(self.scope.bindings)
        body = self.block(nodes)
        self.scope.bindings = joined(before, self.scope.bindings)
        read = identifiers(" ".join([head, *(statement.code for statement in walk(body))]))
        for name in changed:
            if (binding := before.get(name)) and binding.variable.code in read:
                self.scope.read(name)  # fails if a turn changes its kind
        return [Loop(head, body, index=index)]


def _ends(block: list[Statement]) -> bool:
    """Whether control never runs off the end of `block`."""
    match block[-1:]:
        case [Branch(body=body, otherwise=otherwise)]:
            return _ends(body) and _ends(otherwise)
        case last:
            return any(isinstance(statement, Jump) for statement in last)


def _assigned(nodes: list[ast.stmt]) -> list[str]:
    names = (inner for node in nodes for inner in ast.walk(node) if isinstance(inner, ast.Name))
    return [name.id for name in names if isinstance(name.ctx, ast.Store) and name.id != "_"]


def _leaves(nodes: list[ast.stmt], jump: type) -> bool:
    """Whether a loop's body holds this jump, other than in a loop of its own."""
    return any(
        isinstance(node, jump)
        or (isinstance(node, ast.If) and _leaves(node.body + node.orelse, jump))
        for node in nodes
    )
