"""Parts of a table, for compiled loops. To cut and copy them in Python costs more than most loops do."""

import numpy as np

from prognostics.arrays import Array
from prognostics.compiled import inner


@inner
def last_rows(table: Array, count: int, column: int, width: int) -> Array:
    """A contiguous copy of up to `count` last rows, in `width` columns from this one on."""
    first = max(len(table) - count, 0)
    part = np.empty((len(table) - first, width))
    for each in range(width):  # The longer loop goes inside.
        for row in range(len(part)):
            # Unsigned indices need no test for counting from the end.
            part[np.uint64(row), np.uint64(each)] = table[np.uint64(first + row), np.uint64(column + each)]
    return part
