"""The register: each unit's attributes, and the date on which it entered service."""

import math
import re
from collections.abc import Collection
from dataclasses import replace
from typing import Any

from prognostics.errors import InputError
from prognostics.history import Attributes
from streams.files.attributes import may_be_attribute
from streams.files.column import Column
from streams.files.expected import Expected
from streams.files.grid import Grid
from streams.files.logbooks.keys import date_columns, log_grids, read_days, read_units
from streams.files.roles.clocks import read_clock
from streams.files.sources import listed, note
from streams.records import names
from streams.records.cells import AmbiguousCellError, Cell, is_blank
from streams.records.columns import Columns

_ENTRY = re.compile(r"service|enter|entry|^eis|install|commission|deliver|start|since")
_LATER = re.compile(r"last|next|^end|end$|enddate|outof|retire|remov|fail|expir|update|decommission|overhaul|due")


def read_register(
    inputs: list[Any], expected: Expected, known: Collection[str], notes: list[str]
) -> tuple[dict[str, Attributes], dict[str, float]]:
    """By unit, the attributes and the days from 1970 to its entry into service."""
    attributes: dict[str, Attributes] = {}
    entered: dict[str, float] = {}
    for read in log_grids(inputs, expected, notes):
        grid = replace(read, columns=[_named_as_date(column, expected.columns) for column in read.columns])
        unit, units = read_units(grid, expected.columns, known, notes)
        dates = date_columns(grid.without(unit), expected.columns)
        entry, rest = _entry_column(grid, dates), grid.without(unit, *dates)
        spelled = {at: name for name, at in names.channels_named(rest.header, expected.attributes).items()}
        columns = {
            spelled.get(at, column.name): column
            for at, column in enumerate(rest.columns)
            if at in spelled or may_be_attribute(column.name)
        }
        if unused := [own.name for own in grid.without(unit, entry, *columns.values()).columns if own.name]:
            note(notes, f"Left out of {grid.places.name}: {listed(unused, 20)}.")
        cells = {name: _cells(grid, column, name, expected, notes) for name, column in columns.items()}
        days = read_days(grid, entry, expected.columns).tolist() if entry else [math.nan] * len(grid)
        for row, name in enumerate(units.tolist()):
            own = {key: values[row] for key, values in cells.items() if not is_blank(values[row])}
            former = attributes.setdefault(name, {})
            if other := [key for key, value in own.items() if former.setdefault(key, value) != value]:
                raise InputError(f"{grid.places.of(row)}: {name!r} has another {other[0]!r} in an earlier row.")
            if not math.isnan(days[row]):
                entered[name] = min(days[row], entered.get(name, math.inf))
    if inputs and (missing := [repr(unit) for unit in known if unit not in attributes]):
        note(notes, f"Warning: these units have readings and are not in the register: {listed(missing)}.")
    return attributes, entered


def _named_as_date(column: Column, wanted: Columns) -> Column:
    """Numbers under such a heading as `in service` are dates if they can be, as a spreadsheet's day numbers can."""
    if column.kind != "number" or not _ENTRY.search(names.letters(column.name)) or names.counted_by(column.name):
        return column
    dated = replace(column, name=f"{column.name} date")
    return dated if read_clock(dated, wanted)[1].kind == "dates" else column


def _entry_column(grid: Grid, dates: list[Column]) -> Column | None:
    early = [column for column in dates if not _LATER.search(names.letters(column.name))]
    found = [column for column in early if _ENTRY.search(names.letters(column.name))] or early
    if len(found) > 1:
        raise InputError(
            f"In {grid.places.name}, a unit may have entered service on {' or '.join(repr(own.name) for own in found)}."
            " List all but one in columns.ignore."
        )
    return next(iter(found), None)


def _cells(grid: Grid, column: Column, name: str, expected: Expected, notes: list[str]) -> list[Cell]:
    """Numbers if all of them are, unless the history had text."""
    kind = expected.conventions.attributes.get(name) if expected.conventions else None
    if kind == "text" or (kind is None and column.kind != "number"):
        return list(column.labels.tolist())
    for row, error in column.numbers.unread.items():
        if kind == "number" or isinstance(error, AmbiguousCellError):
            raise InputError(f"{grid.places.of(row)}: {error}.")
        note(notes, f"Warning: took {name!r} in {grid.places.name} as text, since some of its cells are no numbers.")
    return list(column.labels.tolist() if column.numbers.unread else column.numbers.values.tolist())
