"""One C file in the making: its names, its definitions, and the workspace that it is built for."""

import re
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from rtmatch.export.translator.helpers import OPERATORS, SINGLE_TRIGONOMETRY
from rtmatch.export.translator.statements import wrapped
from rtmatch.export.translator.values import (
    ATOM,
    INT,
    REAL,
    Arithmetic,
    OutsideSubset,
    Pointer,
    Scalar,
    Value,
    identifiers,
)
from rtmatch.kernels.runtime.block import Block

# The words of C and C++, and what math.h may declare, that a kernel might use as a name.
RESERVED = frozenset(
    """
    auto bool case catch char class const default delete do double enum explicit export extern
    false float friend goto inline int long mutable namespace new operator private protected public
    register requires restrict short signed sizeof static struct switch template this throw true
    typedef typename union unsigned using virtual void volatile concept compl xor
    acos asin asinh atan atan2 atanh cbrt ceil copysign cos cosh exp expm1 fabs floor hypot log
    log1p log10 pow sin sinh sqrt tan tanh finite gamma remainder rint round trunc significand
    abs div free index random
    DOMAIN EOF HUGE INFINITY NAN NULL OVERFLOW UNDERFLOW INLINE UNROLLED real w workspace
    """.split()  # noqa: SIM905
)

_COMMENT = re.compile(r"/\*.*?\*/", re.DOTALL)
_DRAFT = re.compile(r"\b(\w+)__\d+\b")


@dataclass(frozen=True)
class Function:
    """A kernel, translated for arguments of given kinds."""

    name: str
    parameters: tuple[str, ...]  # by their Python names: those that the C function takes
    result: Value  # its kind; or all that a call comes to, if the function is `empty`
    empty: bool
    writes: frozenset[str]  # the parameters, by name, and the fields, as w->name
    returns: frozenset[str]  # likewise, what a pointer that it returns may point into
    selectors: frozenset[str]  # the parameters that choose entries of tables of offsets


class Unit:
    """See `translate` for the arguments."""

    def __init__(
        self,
        workspace: Block,
        variable: Iterable[str],
        single: bool,
        taken: Iterable[str],
        registers: Mapping[int, float | None],
    ) -> None:
        self.workspace, self.variable, self.registers = workspace, frozenset(variable), registers
        self.arithmetic = Arithmetic(single)
        self.functions: dict[Hashable, Function] = {}
        self.writers: set[str] = set()  # the C functions that write anything
        self.definitions = OPERATORS | SINGLE_TRIGONOMETRY
        self.reserved = {*RESERVED, *(f"{name}f" for name in RESERVED), *self.definitions, *taken}
        self._names: dict[Hashable, str] = {}

    def name_for(self, key: Hashable, wanted: str) -> str:
        """The file's own name for what `key` stands for."""
        if key not in self._names:
            self._names[key] = _unused(wanted, self.reserved | set(self._names.values()))
        return self._names[key]

    def function_name(self, wanted: str) -> str:
        """A draft, since most translations of a kernel go unused. `linked` settles it."""
        return f"{wanted}__{len(self.definitions)}"

    def named_constant(self, name: str, number: Any) -> Scalar:
        value = self.arithmetic.constant(number)
        macro = self.name_for((name, value.code), name.lstrip("_").upper())
        self.definitions[macro] = f"#define {macro} {value.within(ATOM)}"
        return replace(value, code=macro, binding=ATOM)

    def field(self, name: str) -> Scalar | Pointer:
        value = getattr(self.workspace, name, None)
        if value is None:
            raise OutsideSubset(f"the workspace has no field {name}")
        kind = REAL if np.asarray(value).dtype.kind == "f" else INT
        if not isinstance(value, np.ndarray):
            if name in self.variable:
                return Scalar(kind, f"w->{name}")
            return self.named_constant(name, value)
        stride, roots = value.shape[1] if value.ndim == 2 else None, frozenset([f"w->{name}"])
        if name in self.variable:
            return Pointer(kind, f"w->{name}", roots, stride)
        return Pointer(kind, self.table(name, value), roots, stride, contents=value.ravel())

    def table(self, name: str, values: Any) -> str:
        """Define a constant array, and return its name."""
        table = self.name_for(("table", name), name.upper())
        if table not in self.definitions:
            self.definitions[table] = table_definition(table, values, self.arithmetic)
        return table

    def record(self, kinds: tuple[str, ...]) -> str:
        """Define the struct for a tuple, and `make_` it. Return its name."""
        name = "_".join(["tuple", *kinds])
        items = [f"item{n}" for n in range(len(kinds))]
        members = [f"{kind} {item}" for kind, item in zip(kinds, items, strict=True)]
        self.definitions[name] = f"typedef struct {{ {'; '.join(members)}; }} {name};"
        self.definitions[f"make_{name}"] = "\n".join(
            [
                *wrapped(f"INLINE {name} make_{name}({', '.join(members)})"),
                f"{{\n    {name} made = {{{', '.join(items)}}};\n    return made;\n}}",
            ]
        )
        return name

    def linked(self, code: str) -> str:
        """`code`, after the definitions that it reaches."""
        reached: set[str] = set()
        waiting = [code]
        while waiting:
            names = identifiers(_COMMENT.sub("", waiting.pop())) & self.definitions.keys()
            waiting += [self.definitions[name] for name in names - reached]
            reached |= names
        texts = [text for name, text in self.definitions.items() if name in reached]
        macros = sorted(text for text in texts if text.startswith("#define"))
        tables = [text for text in texts if text.startswith("static const")]
        helpers = [text for text in texts if text in OPERATORS.values()]
        others = [text for text in texts if text not in {*macros, *tables, *helpers}]
        whole = "\n\n".join(
            filter(None, [*map("\n".join, (macros, tables, helpers)), *others, code])
        )
        return _DRAFT.sub(lambda draft: self.name_for(draft[0], draft[1]), whole)


def _unused(wanted: str, taken: set[str]) -> str:
    name, number = wanted, 1
    while name in taken:
        number += 1
        name = f"{wanted}_{number}"
    return name


def table_definition(name: str, values: Any, arithmetic: Arithmetic, real: str = REAL) -> str:
    kind = real if values.dtype.kind == "f" else INT
    numbers = [arithmetic.constant(number).code for number in values.ravel()] or ["0"]
    definition = f"static const {kind} {name}[{len(numbers)}] = {{{', '.join(numbers)}}};"
    return "\n".join(wrapped(definition))
