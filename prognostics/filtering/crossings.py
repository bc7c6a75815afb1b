"""Where each particle's margin first reaches zero.

A run of steps is summed up in brackets, (3, particles): the steps that the particle `LASTED`, its margin after the last
of them (`HIGH`), and after the next (`LOW`), in which it failed. A margin that is not a number has failed. Where there
was no such step, the margin is given as 0.
"""

import math

import numpy as np

from prognostics.arrays import Array
from prognostics.compiled import compiled
from prognostics.filtering.state_space import Offsets

LASTED, HIGH, LOW = range(3)


@compiled
def brackets_of(margins: Array) -> Array:
    """From the margins after each step, (steps, particles)."""
    brackets = np.zeros((3, margins.shape[1]))
    lasted, high, low = brackets[LASTED], brackets[HIGH], brackets[LOW]
    for step in range(len(margins)):
        row = margins[step]
        for column in range(len(row)):
            alive = lasted[column] == step
            survives = alive & (row[column] > 0)
            high[column] = row[column] if survives else high[column]
            low[column] = row[column] if alive != survives else low[column]
            lasted[column] += survives
    return brackets


@compiled
def record_crossings(before: Array, brackets: Array, times: Array, running: Offsets, lives: Array) -> Offsets:
    """Write to `lives[running]` when each margin, which began at `before`, reached zero in the steps between `times`.

    Returns the columns in which it has not.
    """
    alive, count = np.empty(len(before), np.int64), 0
    for column in range(len(before)):
        step = int(brackets[LASTED, column]) if before[column] > 0 else 0
        if step == len(times) - 1:
            alive[count], count = column, count + 1
            continue
        high = brackets[HIGH, column] if step else before[column]
        low = brackets[LOW if step == brackets[LASTED, column] else HIGH, column]
        share = high / (high - low) if low < high and math.isfinite(high) else 1.0 * (high > 0)
        lives[running[column]] = times[step] + share * (times[step + 1] - times[step])
    return alive[:count]
