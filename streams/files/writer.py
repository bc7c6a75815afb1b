"""A table's rows as a fleet's messages."""

import heapq
from collections.abc import Iterator
from dataclasses import replace

import msgspec
import numpy as np

from prognostics.arrays import Array, Rows
from prognostics.errors import InputError
from streams.core.fleet import Fleet
from streams.core.messages import UNREADABLE
from streams.files.column import as_strings
from streams.files.expected import Expected
from streams.files.formats.typed import FRAME
from streams.files.grid import Origin
from streams.files.holding import RangeWatch, held_factor, warn_of_clock
from streams.files.labels import Labels
from streams.files.repeats import check_repeats
from streams.files.sources import listed, note
from streams.files.table import Table, Unread
from streams.records.cells import as_cell
from streams.records.columns import Columns
from streams.records.conventions import Conventions
from streams.records.rows import RowReader

_MOST_CORRECTIONS = 0.2  # Of a table's rows. A second snapshot of each flight makes them a half.
_ROWS_AT_ONCE = 4096

Line = tuple[int, Origin, bytes]


def conventions_of(fleet: Fleet) -> Conventions | None:
    return fleet.prior.conventions if isinstance(fleet.prior.conventions, Conventions) else None


def expected_by(fleet: Fleet) -> Expected:
    expected = Expected.of(fleet.config, fitted := conventions_of(fleet))
    if fitted is None and expected.columns.epoch is None:  # Such a fleet was fitted on epoch times as a plain count.
        return replace(expected, columns=msgspec.structs.replace(expected.columns, epoch=False))
    return expected


class MessageWriter:
    """Takes one table, or the blocks of one in turn. A row that can't be read goes on, to become a dead letter."""

    def __init__(self, fleet: Fleet, watch: RangeWatch, notes: list[str]) -> None:
        self.fleet, self.watch, self.notes = fleet, watch, notes
        self.expected = expected_by(fleet)
        self.factor: float | None = None
        self.first_dates: dict[str, float] = {}
        self.unread: dict[str, Unread] = {}
        self.rows = 0

    def messages(self, table: Table, *, whole: bool) -> Iterator[tuple[bytes, str]]:
        channels = [name for name in self.expected.channels if name in table.numbers]
        self._check(table, channels)
        ages = self._ages(table, whole=whole)
        sort = whole and not table.in_order
        if sort:
            note(self.notes, f"The rows of {table.name} were out of order, and were sorted by cycle.")
        rows = self._lines(table, channels, ages, np.argsort(ages, kind="stable") if sort else np.arange(len(table)))
        letters = [
            (
                own.line,
                own.origin,
                msgspec.json.encode({"fleet": self.fleet.name, UNREADABLE: own.reason, "row": own.cells}),
            )
            for own in table.faults
        ]
        in_place = not sort and len(table.places.origins) == 1
        for line, origin, payload in (
            heapq.merge(letters, rows, key=lambda entry: entry[0] * in_place) if letters else rows
        ):
            yield payload, f"row {line}" if origin.name == FRAME else f"{origin.name}:{line}"

    def finish(self) -> None:
        self.notes += [unread.note(name, self.rows) for name, unread in self.unread.items()]

    def _check(self, table: Table, channels: list[str]) -> None:
        fleet, wanted, fitted = self.fleet, self.expected.columns, self.expected.conventions
        if not channels and table.work is None:
            raise InputError(
                f"{table.name} has none of the channels of the fleet {fleet.name!r}: {', '.join(fleet.positions)}. "
                f"Its columns are: {listed([*table.roles.values(), *table.numbers, *table.texts], 100)}."
            )
        if missing := [name for name in fleet.positions if name not in channels]:
            no_health = channels and set(fleet.health) <= set(missing)
            end = " With no health, its rows give no forecast." if no_health else ""
            note(self.notes, f"{'Warning: ' if end else ''}{table.name} has no column for: {', '.join(missing)}.{end}")
        if self.factor is None and len(table):
            self.factor = held_factor(table, fitted.clock, fleet.prior.spacing, wanted, self.notes) if fitted else 1.0
            if fitted is None:
                warn_of_clock(table, fleet.prior.spacing, wanted, self.notes)
        try:
            check_repeats(table, channels, wanted, _MOST_CORRECTIONS, self.notes)
        except InputError as error:
            if fitted:
                raise
            note(self.notes, f"Warning: {error}")
        self.rows += len(table)
        for name in channels:
            self.watch.add(name, table.numbers[name], table.measures.get(name))
            if name in table.unread:
                self.unread[name] = table.unread[name].after(self.unread.get(name))

    def _ages(self, table: Table, *, whole: bool) -> Array:
        ages, factor = table.cycles, self.factor or 1.0
        if table.counts_from_first:
            firsts = table.order[table.bounds[:-1]] if whole else np.unique(table.units.codes, return_index=True)[1]
            pairs = zip(table.units.names, ages[firsts].tolist(), strict=True)
            ages = ages - np.array([self.first_dates.setdefault(*pair) for pair in pairs])[table.units.codes]
        return np.round(ages * factor, 9) if table.counts_from_first or factor != 1 else ages

    def _lines(self, table: Table, channels: list[str], ages: Array, order: Rows) -> Iterator[Line]:
        group = self.expected.group if self.expected.group in table.texts else None
        header = ["unit", "cycle", "time", "maintenance", *channels, *filter(None, [group])]
        # The cells are typed and the clock is the fleet's by now, so no convention is left to apply.
        reader = RowReader(header, self.fleet.name, channels, group, Columns("unit", "cycle"), None)
        reader.channels = {name: at for at, name in enumerate(channels, 4)}
        times = None if table.times is None else as_strings(table.times).combine_chunks()
        for start in range(0, len(order), _ROWS_AT_ONCE):
            rows = order[start : start + _ROWS_AT_ONCE]
            columns = [
                _texts(table.units, rows),
                ages[rows].tolist(),
                [""] * len(rows) if times is None else list(map(as_cell, times.take(rows).to_pylist())),
                _texts(table.work, rows),
                *(table.numbers[name][rows].tolist() for name in channels),
                _texts(table.texts[group] if group else None, rows),
            ]
            places = zip(table.places.lines[rows].tolist(), table.places.origin[rows].tolist(), strict=True)
            for (line, origin), cells in zip(places, zip(*columns, strict=True), strict=True):
                yield line, table.places.origins[origin], msgspec.json.encode(reader.message(cells))


def _texts(labels: Labels | None, rows: Rows) -> list[str]:
    return [""] * len(rows) if labels is None else [labels.names[code] for code in labels.codes[rows].tolist()]
