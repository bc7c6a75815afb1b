"""Particles run until each has failed. Those that have are dropped now and then."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numba.extending import overload

from prognostics.arrays import Array
from prognostics.compiled import compiled
from prognostics.filtering.compiler.machine_code import Loop, run
from prognostics.filtering.crossings import HIGH, record_crossings
from prognostics.filtering.state_space import Offsets

Propagate = Callable[[Array, Array, Offsets, Array], Array]
"""Called like `StateSpace.propagate`, but returns the brackets of the margins."""

CHUNK = 48
"""The steps between two looks at which particles have failed."""


def lifetimes(
    law: Propagate, values: Array, margin: Array, noise: Array, offsets: Offsets, times: Array, *, held: bool
) -> Array:
    """When each particle fails in the steps between `times`, or infinity. Noise that is `held` has a column each."""
    values, margin, noise = (np.ascontiguousarray(each, np.float64) for each in (values.copy(), margin, noise))
    if isinstance(law, Loop):  # Then nothing needs Python, whose calls would add a quarter to the time.
        return _lifetimes(law.code, values, margin, noise, offsets, times, held)
    lives: Array = _lifetimes.py_func(law, values, margin, noise, offsets, times, held)  # type: ignore[attr-defined]
    return lives


@compiled
def _lifetimes(
    law: Any, values: Array, margin: Array, noise: Array, offsets: Offsets, times: Array, held: bool
) -> Array:
    lives, running = np.full(len(margin), np.inf), np.arange(len(margin))
    for start in range(0, len(offsets), CHUNK):
        own = times[start : start + CHUNK + 1]
        brackets = _propagate(law, values, noise, offsets[start : start + CHUNK], own[1:] - own[:-1])
        alive = record_crossings(margin, brackets, own, running, lives)
        if not len(alive):
            break
        if len(alive) < len(running):
            values, brackets, running = _columns(values, alive), _columns(brackets, alive), running[alive]
            noise = _columns(noise, alive) if held else noise
        margin = brackets[HIGH]
    return lives


def _propagate(law: Propagate, values: Array, noise: Array, offsets: Offsets, spans: Array) -> Array:
    return law(values, noise, offsets, spans)


@overload(_propagate, strict=False)  # type: ignore[untyped-decorator]
def _propagate_when_compiled(*types: Any) -> Any:
    """There the law is a loop's `code`."""
    return lambda law, values, noise, offsets, spans: run(law, values, noise, offsets, spans)


@compiled
def _columns(array: Array, kept: Offsets) -> Array:
    """`array[:, kept]`, in a third of the time."""
    columns = np.empty((len(array), len(kept)))
    for row in range(len(array)):
        for place in range(len(kept)):
            columns[row, place] = array[row, np.uint64(kept[place])]
    return columns
