"""From files or data frames to one typed table. The stages are: sources, cells, layout, roles, joining, codes."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

import msgspec

from prognostics.errors import InputError
from streams.files.codes import code_column, with_counts
from streams.files.expected import Expected
from streams.files.formats import grids_of
from streams.files.formats.typed import FRAME, frame_grid
from streams.files.grid import Grid, Origin, stacked_by_header
from streams.files.joining import joined
from streams.files.layouts import as_long
from streams.files.layouts.dates import with_whole_dates
from streams.files.limits import within_memory
from streams.files.repeats import follow_restarts
from streams.files.roles.assigning import as_table
from streams.files.roles.outcomes import with_outcome
from streams.files.roles.units import one_spelling
from streams.files.sources import listed, note, open_sources
from streams.files.table import Table
from streams.records.columns import Columns
from streams.records.counters import Counter


def open_table(inputs: Any, expected: Expected, notes: list[str]) -> Table:
    """Read a path, a data frame or a list of them whole. `notes` gathers what was skipped or assumed."""
    with within_memory():
        return table_of(read_grids(inputs, expected.columns, notes), expected, notes)


def table_of(
    blocks: Iterable[Grid], expected: Expected, notes: list[str], counters: defaultdict[str, Counter] | None = None
) -> Table:
    wanted, stacks = expected.columns, stacked_by_header(blocks)
    grids = [with_whole_dates(as_told(grid, expected), wanted) for grid in _with_rows(stacks, notes)]
    longs = [as_long(grid, [other for other in grids if other is not grid], expected, notes) for grid in grids]
    tables = [as_table(long, expected, notes) for long in longs]
    columns = [code_column(own, expected) if len(tables) > 1 else None for own in tables]
    if not any(own.numbers for own, column in zip(tables, columns, strict=True) if column is None):
        columns = [None] * len(tables)  # There are no readings to count them at.
    table = joined([own for own, column in zip(tables, columns, strict=True) if column is None])
    table = replace(table, units=one_spelling(table.units, notes))
    table = with_outcome(follow_restarts(table, wanted, notes, counters), expected)
    logs = [(own, column) for own, column in zip(tables, columns, strict=True) if column]
    # A log of codes that has no rows says that there were none.
    return with_counts(table, logs, expected, notes) if logs or len(grids) < len(stacks) else table


def tables_in_turn(
    blocks: Iterator[Grid], expected: Expected, notes: list[str], counters: defaultdict[str, Counter]
) -> Iterator[Table]:
    """One source a block at a time, each read as the first was. A layout that must be reshaped comes whole."""
    first = next(blocks, None)
    table = table_of([] if first is None else [first], expected, notes, counters)
    if first is None or table.layout != "long" or table.clock is None:
        yield table_of([first, *blocks], expected, notes) if first else table
        return
    yield table
    wanted = expected.columns
    found = msgspec.structs.replace(
        wanted,
        unit=table.roles.get("unit"),
        cycle=table.clock.name,
        decimal=wanted.decimal or table.decimal,
        day_first=table.day_first,
        layout=wanted.layout or "long",
    )
    for block in blocks:
        if len(block) or block.faults:
            yield table_of([block], replace(expected, columns=found), notes, counters)


def as_inputs(inputs: Any) -> list[Any]:
    """A list of paths and data frames."""
    items = inputs if isinstance(inputs, list | tuple) else [inputs]
    if not items:
        raise InputError("The list of tables is empty.")
    return [Path(item) if isinstance(item, str | PathLike) else item for item in items]


def read_grids(inputs: Any, wanted: Columns, notes: list[str]) -> list[Grid]:
    items, grids = as_inputs(inputs), []
    for number, item in enumerate(items, 1):
        if isinstance(item, Path):
            grids += [grid for source in open_sources(item, notes) for grid in grids_of(source, wanted)]
        else:
            grids.append(frame_grid(item, frame_origin(number, len(items)), wanted, notes))
    return grids


def frame_origin(number: int, count: int) -> Origin:
    name = FRAME if count == 1 else f"table {number}"
    return Origin(name, (name,))


def _with_rows(grids: Sequence[Grid], notes: list[str]) -> list[Grid]:
    empty = [grid.places.name for grid in grids if not len(grid) and not grid.faults]
    if len(empty) == len(grids):
        raise InputError(f"{listed(empty) or 'The table'} has a header but no rows of figures.")
    if empty:
        note(notes, f"Skipped for having no rows: {listed(empty)}.")
    return [grid for grid in grids if len(grid) or grid.faults]


def as_told(grid: Grid, expected: Expected) -> Grid:
    """Under the conventions of the settings, or else of its own cells, or else of the fleet's history."""
    wanted, fitted = expected.columns, expected.conventions
    usual = fitted.decimal if fitted else None
    if (grid.separator, usual) in ((",", ","), (";", ".")):  # Each separator hints at the other mark.
        usual = None
    decimal, usual_day_first = wanted.decimal or grid.decimal or usual, fitted.day_first if fitted else None
    columns = [
        replace(column, decimal=decimal, day_first=wanted.day_first, usual_day_first=usual_day_first)
        for column in grid.without(*map(grid.named, wanted.ignore or [])).columns
    ]
    return replace(grid, columns=columns)
