"""Any layout as a long table, which has a row for each reading of each unit."""

from collections.abc import Sequence

from streams.files.expected import Expected
from streams.files.grid import Grid
from streams.files.labels import Labels
from streams.files.layouts.long import Long
from streams.files.layouts.narrow import from_narrow
from streams.files.layouts.unnamed import file_names, from_unnamed
from streams.files.layouts.wide import from_wide
from streams.files.roles.clocks import required_clock
from streams.files.roles.units import filled_down, find_unit


def as_long(grid: Grid, others: Sequence[Grid], expected: Expected, notes: list[str]) -> Long:
    """`others` are the grids under other headers that are read with this one."""
    if not len(grid):  # None of its rows fits the header.
        return Long(grid, file_names(grid, others), "long")
    if narrow := from_narrow(grid, others, expected, notes):
        return narrow
    if (unit := find_unit(grid, expected)) is None:
        clock = required_clock(grid, grid.places.origin, expected)
        return from_wide(grid, clock, expected) or from_unnamed(grid, clock, others, expected)
    filled = filled_down(unit, grid)
    units, layout = filled.labels, "long" if filled is unit else "filled down"
    if expected.columns.layout == "files" and len(grid.places.origins) + len(others) > 1:
        units, layout = Labels.paired(file_names(grid, others), units), "files"
    return Long(grid.without(unit), units, layout, unit.name)
