"""Compilation of hot loops."""

import hashlib
import linecache
import re
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from typing import Any, TypeVar, cast

import numba
from numba.core.caching import FunctionCache
from numba.extending import register_jitable

F = TypeVar("F", bound=Callable[..., Any])

_OWN_IMPORT = re.compile(r"^from (prognostics[\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)


def compiled(function: F) -> F:
    """Compile on first call and keep the result on disk. The loop releases the GIL, so threads share cores.

    It may use the compiled functions and constants of any file of `prognostics` that its own file imports.
    Handing a new array back to Python costs three calls, so a loop of every flight fills one that it is given.
    """
    return _cached(function, nogil=True)


def brief(function: F) -> F:
    """`compiled`, for a loop of every flight that makes no array. It keeps the GIL, and counts no references."""
    return _cached(function, _nrt=False)


def inner(function: F) -> F:
    """For what only compiled functions call. With no way in from Python to build, it compiles far sooner."""
    return cast(F, register_jitable(error_model="numpy")(function))


def in_place(function: F) -> F:
    """`inner`, for what neither makes an array nor is handed one back. It is spared the counting of references."""
    return cast(F, register_jitable(error_model="numpy", _nrt=False)(function))


def _cached(function: F, **options: bool) -> F:
    # No fastmath, not even "contract": with it, a loop just compiled and one from the cache round differently.
    dispatcher = numba.njit(function, error_model="numpy", no_cfunc_wrapper=True, **options)
    with suppress(RuntimeError):  # Neither the package's folder nor the user's cache can be written.
        dispatcher._cache = _Cache(function)
        dispatcher._cache.digest = _source_digest(function.__module__)
    return cast(F, dispatcher)


class _Cache(FunctionCache):  # type: ignore[misc]
    """numba builds callees and constants into a function, yet renews it only when its own file changes."""

    def _index_key(self, *arguments: object) -> tuple[object, str]:
        return super()._index_key(*arguments), self.digest


@cache
def _source_digest(module: str) -> str:
    """Of a loaded module's source, and of all that it imports from `prognostics`, however indirectly."""
    source = "".join(linecache.getlines(getattr(sys.modules.get(module), "__file__", "")))
    for parent, names in _OWN_IMPORT.findall(source):
        source += "".join(map(_source_digest, [parent, *(f"{parent}.{name}" for name in re.findall(r"\w+", names))]))
    return hashlib.sha256(source.encode()).hexdigest()
