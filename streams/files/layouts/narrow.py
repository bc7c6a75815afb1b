"""A historian's table: a row for each tag and moment, with one value."""

import re
from collections.abc import Sequence
from dataclasses import replace

import msgspec
import numpy as np

from prognostics.arrays import Flags, Rows
from prognostics.errors import InputError
from streams.files.column import Column
from streams.files.expected import Expected
from streams.files.grid import Grid
from streams.files.labels import Labels, first_rows, ranks, turns
from streams.files.layouts.long import Long
from streams.files.layouts.tags import are_alike, split_tags
from streams.files.layouts.unnamed import file_names
from streams.files.limits import check_shape
from streams.files.roles.clocks import read_clock, required_clock
from streams.files.roles.units import filled_down, find_unit
from streams.files.sources import listed, note
from streams.records import names
from streams.records.cells import is_bad_quality

_TAG = re.compile(
    r"(tag|point|signal|sensor|channel|param(eter)?|variable|metric|measurement|attribute|field)(name|id)?"
)
_VAGUE_TAG = re.compile("name|item|itemid|key|path")
_VALUE = re.compile(r"(tag|sensor|numeric|measured)?(value|val|reading|result|measurement)")
_ABOUT_A_VALUE = re.compile(r"(data|opc)?quality|uom|(eng|engineering)?units?(ofmeasure)?|description")
_OPC_GOOD = 192  # The least quality code of a good value.


def from_narrow(grid: Grid, others: Sequence[Grid], expected: Expected, notes: list[str]) -> Long | None:
    if (found := _tag_and_value(grid, expected)) is None:
        return None
    tag, value = found
    tags, rest = filled_down(tag, grid).labels, grid.without(tag, value)
    unit = _unit_beside(rest, tags, expected)
    units = filled_down(unit, grid).labels if unit else file_names(grid, others)
    pairs = split_tags(tags.names, expected.channels) if unit is None or _repeat_units(tags, units) else None
    if not _tags_are_channels(grid, tag, value, expected, units=units if unit else None, split=pairs is not None):
        return None
    clock = required_clock(rest.without(unit), ranks(units.codes, tags.codes), expected)
    times = read_clock(clock, expected.columns)[0].values
    if pairs:
        units = units if unit else Labels.of(tags.codes, [own for own, _ in pairs])
        tags = Labels.of(tags.codes, [channel for _, channel in pairs])
    good = _good_quality(rest, notes) & tags.where(bool)
    rest = rest.without(unit, *(own for own in rest.columns if _ABOUT_A_VALUE.fullmatch(names.letters(own.name))))
    moment = ranks(units.codes, np.nan_to_num(times, nan=-np.inf))
    readings = ranks(moment, turns(ranks(moment, tags.codes)))  # A tag that comes twice gets a second row.
    firsts = first_rows(readings)
    check_shape(grid.places.name, len(tags.names), len(firsts))
    shared = [_spread(column, readings, column.cells.is_valid().to_numpy()) for column in rest.columns]
    channels = [
        replace(_spread(value, readings, good & (tags.codes == code)), name=name)
        for code, name in enumerate(tags.names)
    ]
    long = replace(grid, columns=shared + channels, places=grid.places.take(firsts))
    return Long(long, units.take(firsts), "narrow", unit.name if unit else None, clock.name)


def _tag_and_value(grid: Grid, expected: Expected) -> tuple[Column, Column] | None:
    """By name, or else the only text and the only numbers of a table with no unit column."""
    wanted = expected.columns
    free = grid.without(grid.named(wanted.unit), grid.named(wanted.cycle))
    if wanted.layout not in (None, "narrow") or not expected.clocked:
        return None
    if names.channels_named(grid.header, expected.channels):
        return None
    value = grid.named(wanted.value) or _called(free, _VALUE, "number")
    tag = grid.named(wanted.tag) or _called(free.without(value), _TAG) or _called(free, _VAGUE_TAG, "text")
    if tag and value:
        return tag, value
    units = [free.columns[at] for at in names.unit_columns(free.header)]
    if (units or grid.named(wanted.unit)) and not (wanted.layout or wanted.tag):
        return None
    free = free.without(*units, *(free.columns[at] for at in names.clock_columns(free.header)))
    texts, numbers = ([own for own in free.columns if own.kind == kind] for kind in ("text", "number"))
    if (tag or len(texts) == 1) and (value or len(numbers) == 1):
        return tag or texts[0], value or numbers[0]
    return None


def _called(grid: Grid, pattern: re.Pattern[str], kind: str | None = None) -> Column | None:
    columns = (own for own in grid.columns if pattern.fullmatch(names.letters(own.name)))
    return next((column for column in columns if kind in (None, column.kind)), None)


def _unit_beside(rest: Grid, tags: Labels, expected: Expected) -> Column | None:
    """A unit column, in a table whose tags then name channels alone."""
    about = [
        own for own in rest.columns if _ABOUT_A_VALUE.fullmatch(names.letters(own.name)) and own.name.lower() != "unit"
    ]
    # As if each tag were a file: the clock then repeats only if there are several units.
    by_tag = replace(rest.without(*about), places=replace(rest.places, origin=tags.codes))
    return find_unit(by_tag, replace(expected, columns=msgspec.structs.replace(expected.columns, layout="long")))


def _repeat_units(tags: Labels, units: Labels) -> bool:
    """Whether each tag belongs to one of several units, and so carries its name."""
    return len(units.names) > 1 and bool(ranks(tags.codes, units.codes).max() < len(tags.names))


def _tags_are_channels(
    grid: Grid, tag: Column, value: Column, expected: Expected, *, units: Labels | None, split: bool
) -> bool:
    """Rather than the units of a long table with one channel. `units` are those that another column names."""
    tags = tag.labels
    if expected.columns.layout or expected.columns.tag or names.channels_named(tags.names, expected.channels):
        return True
    by_name = bool(_VALUE.fullmatch(names.letters(value.name))) and any(
        pattern.fullmatch(names.letters(tag.name)) for pattern in (_TAG, _VAGUE_TAG)
    )
    if units:  # Unless each unit has one tag of its own, such as its sensor's serial number.
        return by_name and (len(tags.names) == 1 or ranks(units.codes, tags.codes).max() >= len(units.names))
    if (by_name or expected.has_layout("narrow")) and split:
        return True
    if len(tags.names) < 2 or not (by_name or split):
        return False
    if all(are_alike([value.numbers.values[tags.codes == code] for code in range(min(len(tags.names), 50))])):
        return False
    if by_name and len(grid.places.origins) > 1:
        return True
    raise InputError(
        f"In {grid.places.name}, {tag.name!r} may name channels or units: {listed(tags.names)}. "
        f"Set columns.tag = {tag.name!r} for channels, or columns.unit = {tag.name!r} for units."
    )


def _good_quality(grid: Grid, notes: list[str]) -> Flags:
    good = np.ones(len(grid), bool)
    for column in grid.columns:
        if re.fullmatch("(data|opc)?quality|status", names.letters(column.name)):
            bad = column.labels.where(is_bad_quality)
            if str(_OPC_GOOD) in column.labels.names:
                bad |= column.numbers.values < _OPC_GOOD
            if bad.any():
                note(notes, f"Took the values whose {column.name!r} is bad as missing: {bad.sum():,}.")
            good &= ~bad
    return good


def _spread(column: Column, readings: Rows, present: Flags) -> Column:
    """A cell for each reading, from whichever of its rows is `present`."""
    rows = np.full(readings.max() + 1, -1)
    rows[readings[present]] = np.flatnonzero(present)
    return column.take(rows, rows >= 0)
