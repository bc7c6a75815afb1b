"""Compilation of hot loops."""

from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar, cast

import numba

F = TypeVar("F", bound=Callable[..., Any])


def compiled(function: F) -> F:
    """Compile on first call and keep the result on disk. The loop releases the GIL, so threads share cores.

    numba renews its cache only when the function's own file changes, so a compiled function calls
    no compiled function of another file.
    """
    # "contract" fuses a product and a sum into one instruction, and makes no other assumption about floats.
    compiler = partial(numba.njit, nogil=True, error_model="numpy", fastmath={"contract"})
    try:
        return cast(F, compiler(function, cache=True))
    except RuntimeError:  # Neither the package's folder nor the user's cache can be written.
        return cast(F, compiler(function))
