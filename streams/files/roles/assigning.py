"""A long grid as a typed table: each column given its role, and each row that is no reading set aside."""

import numpy as np

from prognostics.arrays import Array, Flags
from prognostics.errors import InputError
from streams.core.messages import MAX_CYCLE, MAX_NAME_LENGTH
from streams.files.column import Column, Parsed
from streams.files.expected import Expected
from streams.files.grid import Grid
from streams.files.layouts.long import Long
from streams.files.roles.clocks import check_clock, find_dates, is_unnamed, read_clock, required_clock
from streams.files.roles.maintenance import find_maintenance, read_maintenance
from streams.files.roles.outcomes import names_an_outcome
from streams.files.roles.snapshots import find_snapshot, read_snapshots
from streams.files.roles.units import counts_rows, filled_down
from streams.files.sources import note
from streams.files.table import Table, Unread
from streams.records import names
from streams.records.cells import AmbiguousCellError, CellError, is_bad_quality, quoted
from streams.records.conventions import Clock
from streams.records.measures import known_measure, split_measure


def as_table(long: Long, expected: Expected, notes: list[str]) -> Table:
    grid, units, wanted = long.grid, long.units, expected.columns
    maintenance = find_maintenance(grid, wanted)
    work, problems = read_maintenance(maintenance, wanted, notes) if maintenance else (None, {})
    column, clock, cycles = None, None, Parsed(np.zeros(len(grid)))
    if expected.clocked:
        column = grid.named(long.clock) or required_clock(grid.without(maintenance), units.codes, expected)
        check_clock(column, units.codes, grid.places.name, wanted)
        cycles, clock = read_clock(filled_down(column, grid) if column.cells.null_count else column, wanted)
        problems |= _clock_problems(grid, column, cycles, clock)
    nameless = CellError(f"the unit needs a name of 1 to {MAX_NAME_LENGTH} characters on every row")
    problems |= dict.fromkeys(
        np.flatnonzero(~units.where(lambda name: 0 < len(name) <= MAX_NAME_LENGTH)).tolist(), nameless
    )

    time = column
    if clock is None or not (clock.kind == "dates" or names.names_a_date(clock.name)):
        rest = grid.without(column)
        by_name = (rest.columns[at] for at in names.time_columns(rest.header))
        time = find_dates(rest, units.codes, wanted) or next(by_name, None)
    dated = time is not None and time.kind != "text" and read_clock(time, wanted)[1].kind == "dates"
    dates = read_clock(time, wanted)[0] if time and time is not column else cycles
    snapshot = find_snapshot(grid.without(column, time, maintenance), units.codes, cycles.values, expected)
    numbers, texts = _typed(grid.without(snapshot), {column, time, maintenance}, expected, notes)

    faults = [
        *grid.faults,
        *(grid.fault(row, problem, units.names[units.codes[row]]) for row, problem in problems.items()),
    ]
    kept = np.ones(len(grid), bool)
    kept[list(problems)] = False
    rows = np.flatnonzero(kept)

    def of_kept(values: Array) -> Array:
        return values[rows] if problems else values

    roles = {"unit": long.unit, "time": time and time.name, "maintenance": maintenance and maintenance.name}
    roles["snapshot"] = snapshot and snapshot.name
    return Table(
        places=grid.places.take(rows) if problems else grid.places,
        units=units.take(rows) if problems else units,
        clock=clock,
        cycles=of_kept(cycles.values),
        dates=of_kept(dates.values) if dated else None,
        times=None if time is None else time.take(rows).cells if problems else time.cells,
        numbers={name: of_kept(own.numbers.values) for name, own in numbers.items()},
        texts={name: own.labels.take(rows) if problems else own.labels for name, own in texts.items()},
        work=work.take(rows) if work and problems else work,
        roles={role: name for role, name in roles.items() if isinstance(name, str)},
        layout=long.layout,
        decimal=grid.decimal,
        day_first=dates.day_first if dated else None,
        measures={name: measure for name, own in numbers.items() if (measure := _measure(own))},
        unread={name: _unread(grid, own) for name, own in numbers.items() if own.numbers.unread},
        faults=sorted(faults, key=lambda fault: (grid.places.origins.index(fault.origin), fault.line)),
        snapshots=read_snapshots(snapshot).take(rows) if snapshot else None,
    )


def _clock_problems(grid: Grid, column: Column, cycles: Parsed, clock: Clock) -> dict[int, CellError]:
    _check_unambiguous(grid, cycles)
    values = cycles.values
    moments = clock.kind == "dates" or names.names_a_date(clock.name)
    wrong: Flags = ~((values <= MAX_CYCLE) & (values >= (-MAX_CYCLE if moments else 0)))
    should_be = "a date" if clock.kind == "dates" else "a number from 0 to 1e15"
    return {
        row: cycles.unread.get(row) or CellError(f"{clock.name} must be {should_be}, but is {quoted(column.cell(row))}")
        for row in np.flatnonzero(wrong).tolist()
    }


def _check_unambiguous(grid: Grid, parsed: Parsed) -> None:
    for row, error in parsed.unread.items():
        if isinstance(error, AmbiguousCellError):
            raise InputError(f"{grid.places.of(row)}: {error}.")


def _typed(
    grid: Grid, taken: set[Column | None], expected: Expected, notes: list[str]
) -> tuple[dict[str, Column], dict[str, Column]]:
    """The columns of numbers and those of text, by the name that the settings give them or else their own."""
    known = {grid.columns[at]: name for name, at in names.channels_named(grid.header, expected.channels).items()}
    group = grid.named(expected.group)
    numbers, texts = {}, {}
    for column in grid.columns:
        if column in known:
            _check_unambiguous(grid, column.numbers)
            numbers[known[column]] = column
        elif column is group:
            texts[expected.group or column.name] = column
        elif column in taken or is_unnamed(column.name):
            continue
        elif names_an_outcome(column.name, expected.columns) or not _holds_numbers(grid, column, expected):
            texts[column.name] = column
        elif counts_rows(column):
            note(notes, f"Left out {column.name!r}, which numbers the rows.")
        else:
            numbers[column.name] = column
    return numbers, texts


def _holds_numbers(grid: Grid, column: Column, expected: Expected) -> bool:
    if column.kind not in ("number", "empty"):
        return False
    unread = column.numbers.unread
    if not expected.health:
        _check_unambiguous(grid, column.numbers)
    elif any(isinstance(error, AmbiguousCellError) for error in unread.values()):
        return False  # It will not be used.
    return not unread or _stray(column) < np.isfinite(column.numbers.values).sum()


def _stray(column: Column) -> int:
    """How many of the cells that are no numbers are not words for a missing value either."""
    return len(column.numbers.unread) - int(column.labels.where(is_bad_quality).sum())


def _unread(grid: Grid, column: Column) -> Unread:
    row, error = next(iter(column.numbers.unread.items()))
    return Unread(len(column.numbers.unread), f"{grid.places.of(row)}: {error}")


def _measure(column: Column) -> str | None:
    return column.numbers.measure or known_measure(split_measure(column.name)[1] or "")
