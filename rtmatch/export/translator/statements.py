"""C statements: drop those without effect, and print the rest with their declarations."""

import re
import textwrap
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace

from rtmatch.export.translator.values import identifiers

_INDENT = "    "
_WIDTH = 100
_INNERMOST = re.compile(r"(?<=\w)(\([^][()]*\)|\[[^][()]*\])")
_BREAK = re.compile(r"(?<=[,;])(?= )|(?= (?:&&|\|\||[?:+-]) )")


@dataclass
class Statement:
    """One line, such as a store or a call. For the other kinds, `code` is what they evaluate."""

    code: str
    comment: str = field(default="", kw_only=True)


@dataclass
class Jump(Statement):
    """return, break or continue."""


@dataclass
class Assignment(Statement):
    name: str  # of a local variable


@dataclass
class Compound(Statement):
    body: list[Statement]
    otherwise: list[Statement] = field(default_factory=list)
    # The variables whose values enter or leave it, so must be declared outside.
    crossing: set[str] = field(default_factory=set, kw_only=True)


@dataclass
class Branch(Compound):
    pass


@dataclass
class Loop(Compound):
    """`code` is the whole head, or "do" for a body that runs once and may be left early."""

    index: str = ""


def walk(block: list[Statement]) -> Iterator[Statement]:
    for statement in block:
        yield statement
        if isinstance(statement, Compound):
            yield from walk(statement.body + statement.otherwise)


def pruned(
    block: list[Statement], live: set[str], writers: set[str], exits: Mapping[str, set[str]]
) -> tuple[list[Statement], set[str]]:
    """Return `block` without dead statements, and the names that are live before it.

    `live` holds those live after it, and `exits` those live after a break or a continue. A call
    of one of the functions in `writers` always stays.
    """
    kept: list[Statement] = []
    for statement in reversed(block):
        reads = identifiers(statement.code)
        if isinstance(statement, Jump):
            live = exits.get(statement.code, set())
        elif isinstance(statement, Assignment):
            if statement.name in live:
                live = live - {statement.name}
            elif reads & writers:
                # A sum that only feeds itself is dead too, and clang warns of it.
                call = statement.code.removeprefix(f"{statement.name} + ")
                statement = Statement(f"(void)({call})", comment=statement.comment)
                reads = identifiers(call)
            else:
                continue
        elif isinstance(statement, Compound):
            statement, before = _pruned_compound(statement, live, writers, exits)
            if not (statement.body or statement.otherwise or reads & writers):
                continue
            live, reads = before, set()
        kept.append(statement)
        live = live | reads
    return kept[::-1], live


def _pruned_compound(
    statement: Compound, live: set[str], writers: set[str], exits: Mapping[str, set[str]]
) -> tuple[Compound, set[str]]:
    reads, otherwise = identifiers(statement.code), statement.otherwise
    if isinstance(statement, Loop):
        before, head = live | reads, None
        while before != head:
            head = before
            body, inner = pruned(statement.body, head, writers, {"break": live, "continue": head})
            before = head | inner
        before = before - {statement.index}
    else:
        body, inner = pruned(statement.body, live, writers, exits)
        otherwise, other = pruned(otherwise, live, writers, exits)
        before = reads | inner | other
    return replace(statement, body=body, otherwise=otherwise, crossing=before | live), before


def comment_lines(text: str, indent: str = "") -> list[str]:
    """`text` as a C comment. Nothing in it can end the comment or join lines."""
    plain = "".join(c if " " <= c <= "~" and c != "\\" else " " for c in text)
    for danger in ("*/", "/*", "??"):
        while danger in plain:
            plain = plain.replace(danger, " ".join(danger))
    lines = textwrap.wrap(" ".join(plain.split()), _WIDTH - len(indent) - 6)
    marked = [f"{indent}{' * ' if n else '/* '}{line}" for n, line in enumerate(lines)]
    return [*marked[:-1], marked[-1] + " */"] if marked else []


def wrapped(code: str, indent: str = "") -> list[str]:
    lines = [indent]
    for piece in _BREAK.split(code):
        if len(lines[-1] + piece) > _WIDTH and lines[-1].strip():
            lines.append(indent + 2 * _INDENT)
        lines[-1] += piece if lines[-1].strip() else piece.lstrip()
    return lines


def printed(block: list[Statement], undeclared: Mapping[str, str], depth: int = 1) -> list[str]:
    """The lines of a pruned block. `undeclared` holds each variable's declaration, as `int n`."""
    lines, indent, undeclared = [], _INDENT * depth, dict(undeclared)
    for statement in block:
        lines += comment_lines(statement.comment, indent)
        if isinstance(statement, Assignment):
            target = undeclared.pop(statement.name, statement.name)
            lines += wrapped(f"{_assignment(target, statement.code)};", indent)
        elif isinstance(statement, Compound):
            names = (s.name for s in walk([statement]) if isinstance(s, Assignment))
            for name in names:
                if name in undeclared and name in statement.crossing:
                    declaration = undeclared.pop(name)
                    zero = "{0}" if declaration.startswith("tuple_") else "0"
                    lines.append(f"{indent}{declaration} = {zero};")
            lines += _printed_compound(statement, undeclared, depth)
        else:
            lines += wrapped(f"{statement.code};", indent)
    return lines


def _assignment(target: str, code: str) -> str:
    """`x += a` for `x = x + a`, where nothing else is added."""
    name, symbol, rest = [*code.split(" ", 2), "", ""][:3]
    bare = rest
    while (shorter := _INNERMOST.sub("", bare)) != bare:
        bare = shorter
    if name == target and symbol in ("+", "-") and set(bare.split()[1::2]) <= {"*", "/"}:
        return f"{target} {symbol}= {rest}"
    return f"{target} = {code}"


def _printed_compound(
    statement: Compound, undeclared: Mapping[str, str], depth: int, lead: str = ""
) -> list[str]:
    indent, body, rest = _INDENT * depth, statement.body, statement.otherwise
    head = statement.code
    if isinstance(statement, Branch):
        head, body, rest = (f"if ({head})", body, rest) if body else (f"if (!({head}))", rest, [])
    lines = wrapped(f"{lead}{head} {{", indent) + printed(body, undeclared, depth + 1)
    if len(rest) == 1 and isinstance(rest[0], Branch) and not rest[0].comment:
        return lines + _printed_compound(rest[0], undeclared, depth, "} else ")
    if rest:
        lines += [f"{indent}}} else {{", *printed(rest, undeclared, depth + 1)]
    return [*lines, f"{indent}}} while (0);" if head == "do" else f"{indent}}}"]
