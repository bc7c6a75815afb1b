"""Whether a law is a pure function, read from its bytecode before any of it is run.

A trace sees only what is done to the symbols. It would miss a counter, a `print` or a random number, and would freeze
a setting that changes later. So a law may name only what is known to be harmless.
"""

import builtins
import dis
import inspect
import math
from collections.abc import Callable, Iterator
from functools import partial
from types import CellType, CodeType, FunctionType
from typing import Any

import numpy as np

from prognostics.filtering.compiler.program import NotCompilableError

_HARMLESS = (
    *(abs, dict, enumerate, float, list, max, min, pow, range, reversed, sum, super, tuple, zip),
    *(np.array, np.atleast_2d, np.clip, np.stack, np.vstack, np.where),
    *vars(math).values(),
)
_FORBIDDEN = {
    **dict.fromkeys(["STORE_ATTR", "DELETE_ATTR"], "sets an attribute"),
    **dict.fromkeys(["STORE_GLOBAL", "DELETE_GLOBAL"], "sets a global"),
    "IMPORT_NAME": "imports a module",
    "PUSH_EXC_INFO": "handles exceptions",
    "IS_OP": "asks which object a value is",
    "MATCH_CLASS": "asks what type a value is",
    **dict.fromkeys(["FORMAT_VALUE", "FORMAT_SIMPLE", "FORMAT_WITH_SPEC"], "formats text"),
}
_ATTRIBUTE_READS = {"LOAD_ATTR", "LOAD_METHOD", "LOAD_SUPER_ATTR"}
_OF_DICTIONARIES_AND_LISTS = {"append", "copy", "get", "items", "keys", "update", "values"}
_MISSING = object()


class Purity:
    """Raises `NotCompilableError` unless the named methods, and all that they reach, are pure.

    `inputs` are the attributes of a unit.
    """

    def __init__(self, system: object, methods: list[str], inputs: set[str]) -> None:
        self._system, self._inputs = system, inputs
        self._watched: list[tuple[Callable[[], object], object]] = []
        self._seen: set[object] = set()
        for name in methods:
            self._check_attribute(name)

    def unchanged(self) -> bool:
        """Whether every constant and function that the law names is still the one that was checked."""
        return all(look() is value for look, value in self._watched)

    def _watch(self, name: str, look: Callable[[], object]) -> None:
        self._watched.append((look, look()))
        self._check_value(name, look())

    def _check_value(self, name: str, value: object) -> None:
        if isinstance(value, tuple):
            for each in value:
                self._check_value(name, each)
        elif any(value is each for each in (*_HARMLESS, None, _MISSING)):
            return
        elif isinstance(value, FunctionType):
            self._check_function(value)
        elif type(value) is staticmethod or type(value) is classmethod:
            self._check_value(name, value.__func__)
        elif type(value) is property:
            self._check_value(name, value.fget)
        elif type(value) not in (bool, int, float, str, np.float64, np.int64, np.ufunc):
            raise NotCompilableError(f"uses {name}")

    def _check_attribute(self, name: str) -> None:
        """Bytecode does not say whose attribute is read, so it is taken to be the model's if that has one."""
        if name in self._seen:
            return
        self._seen.add(name)
        known = name in self._inputs or name in _OF_DICTIONARIES_AND_LISTS
        if name.startswith("__") or not (known or inspect.getattr_static(self._system, name, _MISSING) is not _MISSING):
            raise NotCompilableError(f"uses {name}")
        self._watch(name, partial(vars(self._system).get, name, _MISSING))
        for kind in type(self._system).__mro__:  # `super()` may reach any of them.
            if name in vars(kind) or kind is type(self._system):
                self._watch(name, partial(vars(kind).get, name, _MISSING))

    def _check_function(self, function: FunctionType) -> None:
        if function in self._seen:
            return
        self._seen.add(function)
        self._check_value(
            "a default that can change", (function.__defaults__, *(function.__kwdefaults__ or {}).values())
        )
        outer = function.__code__.co_freevars
        for name, cell in zip(outer, function.__closure__ or (), strict=True):
            if name != "__class__":
                self._watch(name, partial(_contents, cell))
        instructions = _instructions(function.__code__)
        for each in instructions:
            if each.opname in _FORBIDDEN:
                raise NotCompilableError(_FORBIDDEN[each.opname])
            if each.opname in ("STORE_DEREF", "DELETE_DEREF") and each.argval in outer:
                raise NotCompilableError(f"sets {each.argval}")
            if each.opname in _ATTRIBUTE_READS:
                self._check_attribute(each.argval)
            elif each.opname == "LOAD_GLOBAL":
                self._check_global(function.__globals__, each.argval, instructions)

    def _check_global(self, names: dict[str, Any], name: str, following: Iterator[dis.Instruction]) -> None:
        if name not in names:
            self._check_value(name, vars(builtins).get(name))
        elif names[name] is np or names[name] is math:
            if (read := next(following)).opname not in _ATTRIBUTE_READS:
                raise NotCompilableError(f"passes {name} around")
            member = getattr(names[name], read.argval, None)
            if isinstance(member, FunctionType) and member not in _HARMLESS:  # NumPy's own code is not worth reading.
                raise NotCompilableError(f"uses {name}.{read.argval}")
            self._check_value(f"{name}.{read.argval}", member)
        else:
            self._watch(name, partial(names.get, name))


def _contents(cell: CellType) -> object:
    try:
        return cell.cell_contents
    except ValueError:  # The variable has no value yet.
        return _MISSING


def _instructions(code: CodeType) -> Iterator[dis.Instruction]:
    """With those of the functions and comprehensions inside it."""
    yield from (each for each in dis.get_instructions(code) if each.opname != "EXTENDED_ARG")
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _instructions(constant)
