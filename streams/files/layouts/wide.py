"""A table with a column for each unit, or for each channel of each unit."""

import re
from collections import Counter
from dataclasses import replace

import numpy as np
import pyarrow as pa

from prognostics.arrays import Array, Flags, Rows
from prognostics.errors import InputError
from streams.files.column import Column, end_to_end
from streams.files.expected import Expected
from streams.files.grid import Grid
from streams.files.header import TOTALS
from streams.files.labels import Labels, repeated_share
from streams.files.layouts.long import Long
from streams.files.layouts.tags import Pair, are_alike, split_tags
from streams.files.limits import check_shape
from streams.files.roles.clocks import is_unnamed, read_clock
from streams.files.sources import listed
from streams.records import names
from streams.records.measures import split_measure

_MOST = 0.75  # Of the columns, for a likeness among them to count.


def from_wide(grid: Grid, clock: Column, expected: Expected) -> Long | None:
    if expected.columns.layout not in (None, "wide") or names.channels_named(grid.header, expected.channels):
        return None
    clocks = {grid.columns[at] for at in names.clock_columns(grid.header)}
    numbers = [own for own in grid.columns if own.kind == "number" and own is not clock and own not in clocks]
    totals = [column for column in numbers if TOTALS.fullmatch(column.name)]
    numbers = [column for column in numbers if column not in totals and not is_unnamed(column.name)]
    if not numbers or (len(numbers) < 2 and not expected.has_layout("wide")):
        return None
    pairs = _units_and_channels(numbers, expected)
    if not expected.has_layout("wide") and not _is_wide(grid, clock, pairs):
        return None
    parts = [(np.arange(len(grid)), expected.columns.value or _lone_channel(grid, expected))]
    times = read_clock(clock, expected.columns)[0].values
    if len(grid.places.origins) > 1 and repeated_share(times, np.zeros(len(grid), np.intp)) > 0.25:
        # The files or sheets cover the same time, so each is a channel.
        origins = enumerate(grid.places.origins)
        parts = [(np.flatnonzero(grid.places.origin == at), origin.labels[-1]) for at, origin in origins]
    return _melted(grid.without(*totals), clock, pairs, parts)


def _lone_channel(grid: Grid, expected: Expected) -> str:
    label = grid.places.origins[0].labels[-1]
    if names.channels_named([label], expected.channels):
        return label
    return expected.health[0] if len(expected.health) == 1 else "value"


def _shape(name: str) -> str:
    """`Pump 12` and `Pump B` have the shape of other pumps' names."""
    return re.sub(r"\d+|(?<=[ _-])[A-Z]$", "#", split_measure(name)[0])


def _units_and_channels(numbers: list[Column], expected: Expected) -> dict[Column, Pair]:
    """The channel is blank where a column is named by its unit alone. Columns that are no unit's are left out."""
    tags = [column.name for column in numbers]
    pairs = split_tags(tags, expected.channels)
    if pairs and not any(names.names_a_measurement(unit) for unit, _ in pairs):
        units, channels = (set(own) for own in zip(*pairs, strict=True))
        crossed = len(units) > 1 and len(set(map(_shape, units))) == 1 and not any(map(_is_a_unit_word, channels))
        crossed &= len(channels) > 1 or all(map(names.names_a_measurement, channels))  # P-101 is a name.
        # As in temp_1 and temp_2, a small number alone more often tells one unit's sensors apart.
        crossed &= expected.has_layout("wide") or not all(re.fullmatch(r"\d\d?", unit) for unit in units)
        if crossed or names.channels_named(list(channels), expected.channels):
            return dict(zip(numbers, pairs, strict=True))
    usual, count = Counter(map(_shape, tags)).most_common(1)[0]
    if 1 < count < len(tags) and 2 * count > len(tags):
        alike = are_alike([column.numbers.values for column in numbers])
        shared = (not fits or names.names_a_measurement(tag) for tag, fits in zip(tags, alike, strict=True))
        numbers = [own for own, apart in zip(numbers, shared, strict=True) if _shape(own.name) == usual or not apart]
    return {column: (column.name, "") for column in numbers}


def _is_a_unit_word(name: str) -> bool:
    return bool(names.unit_columns([name])) or names.names_a_kind_of_unit(name)


def _is_wide(grid: Grid, clock: Column, pairs: dict[Column, Pair]) -> bool:
    """Units are alike in their names and values, as one unit's sensors may be, but they don't all stop together."""
    first_channel = next(iter(pairs.values()))[1]
    columns = {unit: column for column, (unit, channel) in pairs.items() if channel == first_channel}
    if len(columns) < 2:
        return False
    like_sensors = sum(map(names.names_a_measurement, columns)) > len(columns) / 2
    shape, count = Counter(map(_shape, columns)).most_common(1)[0]
    numbered = "#" in shape and count >= _MOST * len(columns)
    alike = np.mean(are_alike([column.numbers.values for column in columns.values()])) >= _MOST
    times = clock.figures.values
    spans = {(np.nanmin(own), np.nanmax(own)) for column in columns.values() if _any(own := times[_filled(column)])}
    staggered = len(spans) >= max(2, len(columns) / 3)
    called_units = numbered and re.match(r"(unit|esn|engine|asset|machine|specimen)\W*_?#$", shape, re.IGNORECASE)
    if called_units or (alike and staggered and not like_sensors and (numbered or len(spans) > 2)):
        return True
    if (alike and staggered and len(spans) > 2) if like_sensors else (numbered and (alike or staggered)):
        raise InputError(
            f"The columns of {grid.places.name} may be units or one unit's channels: {listed(list(columns))}. "
            'Set columns.layout = "wide" for units, or "long" for channels.'
        )
    return False


def _any(values: Array) -> bool:
    return not np.isnan(values).all()


def _filled(column: Column) -> Flags:
    filled = ~np.isnan(column.numbers.values)
    filled[list(column.numbers.unread)] = True
    return filled


def _melted(grid: Grid, clock: Column, pairs: dict[Column, Pair], parts: list[tuple[Rows, str]]) -> Long:
    """`parts` are sets of rows, each with the channel that a column named by its unit alone has there."""
    units: dict[str, dict[str, Column]] = {}
    for column, (unit, channel) in pairs.items():
        units.setdefault(unit, {})[channel] = column
    pieces: list[tuple[str, Rows, dict[str, Column]]] = []
    for unit, own in units.items():
        filled = np.any([_filled(column) for column in own.values()], axis=0)
        for rows, lone in parts:
            pieces.append((unit, rows[filled[rows]], {name or lone: column for name, column in own.items()}))
    taken = np.concatenate([rows for _, rows, _ in pieces])
    channels = {name: column for _, _, own in pieces for name, column in own.items()}
    check_shape(grid.places.name, len(channels) + len(grid.columns) - len(pairs), len(taken))
    long = grid.without(*pairs).take(taken)
    for name, like in channels.items():
        cells = [
            own[name].cells.take(rows) if name in own else pa.chunked_array([pa.nulls(len(rows))])
            for _, rows, own in pieces
        ]
        long.columns.append(replace(like, name=name, cells=end_to_end(cells)))
    codes = np.repeat(np.arange(len(pieces)), [len(rows) for _, rows, _ in pieces])
    return Long(long, Labels.of(codes, [unit for unit, _, _ in pieces]), "wide", clock=clock.name)
