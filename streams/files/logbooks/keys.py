"""A log's grids, and the columns that tie its rows to the readings: the unit, the cycle and the date."""

from collections.abc import Collection, Iterator
from contextlib import suppress
from typing import Any

import numpy as np
from msgspec.structs import replace

from prognostics.arrays import Array
from prognostics.errors import InputError
from streams.core.messages import MAX_CYCLE, MAX_NAME_LENGTH
from streams.files.column import Column
from streams.files.expected import Expected
from streams.files.grid import Grid, stacked_by_header
from streams.files.labels import Labels
from streams.files.layouts.dates import with_whole_dates
from streams.files.reading import as_told, read_grids
from streams.files.roles.clocks import read_clock
from streams.files.roles.units import as_read, counts_rows, filled_down, plain_spelling
from streams.files.sources import listed, note
from streams.records import names
from streams.records.cells import is_blank, quoted
from streams.records.columns import Columns
from streams.records.conventions import Clock, clock_factor
from streams.records.dates import CALENDAR_DAYS


def log_grids(inputs: list[Any], expected: Expected, notes: list[str]) -> Iterator[Grid]:
    """One for each header. A log may have no rows, as when nothing has failed yet."""
    wanted = replace(expected.columns, sheets=None)  # Those are the readings' sheets.
    skipped: list[str] = []
    grids = stacked_by_header(read_grids(inputs, wanted, skipped)) if inputs else []
    # A row that lacks its date looks like a remark, and each row of a log matters.
    notes += [f"Warning: s{own[1:]}" if own.startswith("Skipped the") else own for own in skipped]
    for grid in grids:
        if grid.faults:
            raise grid.faults[0].error()
        if len(grid):
            yield with_whole_dates(as_told(grid, expected), wanted)


def read_units(grid: Grid, wanted: Columns, known: Collection[str], notes: list[str]) -> tuple[Column | None, Labels]:
    """The unit's column, and each row's unit as the readings spell it. Those of one unit need no column."""
    column = grid.named(wanted.unit) or _unit_column(grid, set(map(plain_spelling, known)))
    if column is None:
        if len(known) == 1:
            return None, Labels(np.zeros(len(grid), np.intp), list(known))
        raise InputError(
            f"Can't tell which column of {grid.places.name} holds the unit: {listed(grid.header, 30)}. "
            f"Call it {wanted.unit or 'unit'!r}."
        )
    units = filled_down(column, grid).labels
    if (nameless := units.where(lambda name: not 0 < len(name) <= MAX_NAME_LENGTH)).any():
        place = grid.places.of(int(nameless.argmax()))
        raise InputError(f"{place}: the unit needs a name of 1 to {MAX_NAME_LENGTH} characters on every row.")
    return column, as_read(units, known, grid.places.name, notes)


def date_columns(grid: Grid, wanted: Columns) -> list[Column]:
    by_name = {grid.columns[at] for at in names.time_columns(grid.header)} | {grid.named(wanted.cycle)}
    by_name |= {column for column in grid.columns if names.names_a_date(column.name)}
    return [
        column
        for column in grid.columns
        if column.kind == "date"
        or (column.kind == "number" and column in by_name and read_clock(column, wanted)[1].kind == "dates")
    ]


def read_days(grid: Grid, column: Column, wanted: Columns) -> Array:
    """NaN for a blank."""
    return _checked(grid, column, wanted, CALENDAR_DAYS, "a date")


def read_moments(grid: Grid, clock: Clock, wanted: Columns, notes: list[str]) -> tuple[list[Column], Array, Array]:
    """The columns of cycles and dates, and each row's cycle on the readings' `clock` and its days from 1970."""
    cycles, days = np.full((2, len(grid)), np.nan)
    dates = date_columns(grid, wanted)
    counter = None if clock.kind == "dates" else _counter(grid.without(*dates), clock, wanted, notes, dated=bool(dates))
    if counter:
        cycles = np.round(_checked(grid, counter[0], wanted, (0, MAX_CYCLE), "a number from 0 to 1e15") * counter[1], 9)
    own = next((column for column in dates if column is grid.named(clock.name)), None)
    if own or len(dates) == 1:
        days = read_days(grid, own or dates[0], wanted)
    elif dates and not counter:
        raise InputError(
            f"In {grid.places.name}, the date may be {' or '.join(repr(column.name) for column in dates)}. "
            "List all but one in columns.ignore."
        )
    elif not counter:
        raise InputError(
            f"The readings' clock is {clock}, and {grid.places.name} has nothing like it among: "
            f"{listed(grid.header, 30)}. Add a column {clock.name!r}."
        )
    if (undated := np.isnan(cycles) & np.isnan(days)).any():
        raise InputError(f"{grid.places.of(int(undated.argmax()))}: the row has neither a cycle nor a date.")
    return [*dates, *([counter[0]] if counter else [])], days if clock.kind == "dates" else cycles, days


def _unit_column(grid: Grid, known: set[str]) -> Column | None:
    def shared(column: Column) -> int:
        return int(column.labels.where(lambda name: plain_spelling(name) in known).sum())

    by_name = sorted((grid.columns[at] for at in names.unit_columns(grid.header)), key=counts_rows)
    clocks = [grid.columns[at] for at in names.clock_columns(grid.header)]
    best = max(grid.without(*clocks).columns, key=shared, default=None)
    by_content = best if best and shared(best) and (best.kind == "text" or 2 * shared(best) > len(grid)) else None
    units = (column for column in by_name if not names.names_a_component(column.name))
    return next(filter(shared, by_name), None) or by_content or next(units, None)


def _counter(
    grid: Grid, clock: Clock, wanted: Columns, notes: list[str], *, dated: bool
) -> tuple[Column, float] | None:
    """The column that counts what the readings' clock does, and the factor between them."""
    pinned = grid.named(wanted.cycle) or grid.named(clock.name)
    if pinned and pinned.name in (wanted.cycle, clock.name):
        return pinned, 1.0
    by_name = [pinned, *(grid.columns[at] for at in names.clock_columns(grid.header))]
    vague = []
    for column in (own for own in by_name if own and own.kind == "number"):
        with suppress(InputError):  # It counts something else, such as the hours that the work took.
            if factor := clock_factor(read_clock(column, wanted)[1], clock):
                return column, factor
            vague.append(column)
    if dated or not vague:
        return None
    note(notes, f"Warning: took {vague[0].name!r} in {grid.places.name} as the readings' {clock}.")
    return vague[0], 1.0


def _checked(grid: Grid, column: Column, wanted: Columns, limits: tuple[float, float], should_be: str) -> Array:
    parsed = read_clock(column, wanted)[0]
    wrong = ~((parsed.values >= limits[0]) & (parsed.values <= limits[1])) & ~column.labels.where(is_blank)
    if wrong.any():
        row = int(wrong.argmax())
        reason = parsed.unread.get(row) or f"{column.name} must be {should_be}, but is {quoted(column.cell(row))}"
        raise InputError(f"{grid.places.of(row)}: {reason}.")
    return parsed.values
