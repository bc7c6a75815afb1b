"""A table's rows as a fleet's messages."""

import heapq
from collections.abc import Iterator
from dataclasses import replace
from itertools import count
from typing import Any

import msgspec
import numpy as np

from prognostics.arrays import Array, Rows
from prognostics.errors import InputError
from streams.core.fleet import Fleet
from streams.core.messages import UNREADABLE
from streams.files.column import as_strings
from streams.files.declared import without_outcome
from streams.files.expected import Expected
from streams.files.formats.typed import FRAME
from streams.files.grid import Origin
from streams.files.holding import RangeWatch, held_factor, warn_of_clock
from streams.files.labels import Labels
from streams.files.repeats import check_repeats
from streams.files.roles.outcomes import failure_rows, tells_censoring
from streams.files.sources import listed, note
from streams.files.table import Table, Unread
from streams.records.cells import as_cell
from streams.records.columns import Columns
from streams.records.conventions import Clock, Conventions
from streams.records.dates import CALENDAR_DAYS, iso_date
from streams.records.names import channels_named
from streams.records.rows import RowReader

_MOST_CORRECTIONS = 0.2  # Of a table's rows. A second snapshot of each flight makes them a half.
_ROWS_AT_ONCE = 4096

Line = tuple[int, Origin, bytes]


def conventions_of(fleet: Fleet) -> Conventions | None:
    return fleet.prior.conventions if isinstance(fleet.prior.conventions, Conventions) else None


def expected_by(fleet: Fleet) -> Expected:
    expected = Expected.of(fleet.config, fitted := conventions_of(fleet))
    snapshot = (expected.columns.snapshot or "snapshot") if fleet.snapshots else None
    columns = msgspec.structs.replace(expected.columns, snapshot=snapshot)
    expected = replace(expected, columns=columns, snapshots=bool(fleet.snapshots))
    if fitted is None and expected.columns.epoch is None:  # Such a fleet was fitted on epoch times as a plain count.
        return replace(expected, columns=msgspec.structs.replace(expected.columns, epoch=False))
    return expected


class MessageWriter:
    """Takes one table, or the blocks of one in turn. A row that can't be read goes on, to become a dead letter."""

    def __init__(self, fleet: Fleet, watch: RangeWatch, notes: list[str], *, failures_logged: bool = False) -> None:
        self.fleet, self.watch, self.notes, self.failures_logged = fleet, watch, notes, failures_logged
        self.expected = expected_by(fleet)
        self.factor: float | None = None
        self.first_dates: dict[str, float] = {}
        self.zeros: dict[str, float] = {}
        """As `first_dates`, where those are a count that only has the name of a date, as a log's then is too."""
        self.failing: dict[str, Line] = {}
        """The failure of each unit whose flag was still set when a block ended. The next block may go on with it."""
        self.unread: dict[str, Unread] = {}
        self.rows = 0

    def messages(self, table: Table, *, whole: bool) -> Iterator[tuple[bytes, str]]:
        channels = [name for name in self.expected.channels if name in table.numbers]
        self._check(table, channels)
        table = without_outcome(table, self.notes) if self.failures_logged else table
        ages = self._ages(table, whole=whole)
        sort = whole and not table.in_order
        if sort:
            note(self.notes, f"The rows of {table.name} were out of order, and were sorted by cycle.")
        order = np.argsort(ages, kind="stable") if sort else np.arange(len(table))
        rows = self._with_failures(table, order, self._records(table, channels, ages, order), whole=whole)
        letters = [
            (
                own.line,
                own.origin,
                msgspec.json.encode({"fleet": self.fleet.name, UNREADABLE: own.reason, "row": own.cells}),
            )
            for own in table.faults
        ]
        in_place = not sort and len(table.places.origins) == 1
        return map(_sent, heapq.merge(letters, rows, key=lambda entry: entry[0] * in_place) if letters else rows)

    def finish(self) -> list[tuple[bytes, str]]:
        """The failures that the last blocks ended in."""
        self.notes += [unread.note(name, self.rows) for name, unread in self.unread.items()]
        return list(map(_sent, self.failing.values()))

    def _by_dates(self, table: Table) -> bool:
        """Whether messages have a time and no cycle. The step then counts the days, from file to file."""
        return self.fleet.dated and table.clock is not None and table.clock.kind == "dates"

    def _check(self, table: Table, channels: list[str]) -> None:
        fleet, wanted, fitted = self.fleet, self.expected.columns, self.expected.conventions
        if not channels and table.work is None:
            raise InputError(
                f"{table.name} has none of the channels of the fleet {fleet.name!r}: {', '.join(fleet.positions)}. "
                f"Its columns are: {listed([*table.roles.values(), *table.numbers, *table.texts], 100)}."
            )
        if fleet.snapshots and channels and table.snapshots is None:
            raise InputError(
                f"{table.name} has no column {wanted.snapshot!r}, and the fleet {fleet.name!r} must know which "
                f"snapshot each reading is: {listed(list(fleet.snapshots), 32)}. Add one, or set columns.snapshot."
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
        if self._by_dates(table):
            return ages.clip(*CALENDAR_DAYS)
        if table.counts_from_first:
            firsts = table.order[table.bounds[:-1]] if whole else np.unique(table.units.codes, return_index=True)[1]
            pairs = zip(table.units.names, ages[firsts].tolist(), strict=True)
            ages = ages - np.array([self.first_dates.setdefault(*pair) for pair in pairs])[table.units.codes]
            self.zeros = self.first_dates if table.clock and table.clock.kind == "count" else {}
        return np.round(ages * factor, 9) if table.counts_from_first or factor != 1 else ages

    def _records(self, table: Table, channels: list[str], ages: Array, order: Rows) -> Iterator[dict[str, Any]]:
        group = self.expected.group if self.expected.group in table.texts else None
        dated, columns = self._by_dates(table), [*table.numbers, *table.texts]
        attributes = {name: columns[at] for name, at in channels_named(columns, self.expected.attributes).items()}
        fitted = self.expected.conventions.attributes if self.expected.conventions else {}
        kinds = {name: fitted.get(name, "text" if own in table.texts else "number") for name, own in attributes.items()}
        # The cells are typed and the clock is the fleet's by now, so no convention is left to apply.
        plain = Conventions(Clock("cycle", "dates" if dated else "count"), attributes=kinds)
        header = ["unit", "cycle", "time", "maintenance", "snapshot"]
        reader = RowReader(header, self.fleet.name, [], None, Columns("unit", "cycle", "snapshot"), plain)
        places = count(len(header))
        reader.channels, reader.attributes, reader.group = (
            dict(zip(own, places, strict=False)) for own in (channels, attributes, filter(None, [group]))
        )
        sources = [*channels, *attributes.values(), *filter(None, [group])]
        times = None if table.times is None or dated else as_strings(table.times).combine_chunks()
        for start in range(0, len(order), _ROWS_AT_ONCE):
            rows = order[start : start + _ROWS_AT_ONCE]
            cells = [
                _texts(table.units, rows),
                list(map(iso_date, ages[rows].tolist())) if dated else ages[rows].tolist(),
                [""] * len(rows) if times is None else list(map(as_cell, times.take(rows).to_pylist())),
                _texts(table.work, rows),
                _texts(table.snapshots, rows),
                *(
                    table.numbers[name][rows].tolist() if name in table.numbers else _texts(table.texts[name], rows)
                    for name in sources
                ),
            ]
            yield from map(reader.message, zip(*cells, strict=True))

    def _with_failures(
        self, table: Table, order: Rows, records: Iterator[dict[str, Any]], *, whole: bool
    ) -> Iterator[Line]:
        """A notice follows the last of each run of rows that are flagged as failed."""
        flagged = table.failed is not None and not tells_censoring(table, self.expected.columns)
        marked = set(np.flatnonzero(table.failed).tolist()) if flagged and table.failed is not None else set()
        ends, lasts = failure_rows(table), set(table.last_rows.tolist()) if marked else set()
        lines, origins = table.places.lines[order].tolist(), table.places.origin[order].tolist()
        for row, line, origin, record in zip(order.tolist(), lines, origins, records, strict=True):
            if self.failing and (earlier := self.failing.pop(record["unit"], None)) and row not in marked:
                yield earlier
            failed = row in marked and ends[row]
            if failed and record.get("maintenance") == "retired":
                record["failed"], failed = True, False
            yield line, table.places.origins[origin], msgspec.json.encode(record)
            # A fleet that stored no conventions takes the end of a record as the first release did, in silence.
            if failed and (row not in lasts or self.expected.conventions):
                notice = {key: record[key] for key in ("fleet", "unit", "cycle", "time") if key in record}
                payload = msgspec.json.encode(notice | {"maintenance": "overhaul", "failed": True})
                if whole or row not in lasts:
                    yield line, table.places.origins[origin], payload
                else:
                    self.failing[record["unit"]] = line, table.places.origins[origin], payload


def _sent(line: Line) -> tuple[bytes, str]:
    number, origin, payload = line
    return payload, f"row {number}" if origin.name == FRAME else f"{origin.name}:{number}"


def _texts(labels: Labels | None, rows: Rows) -> list[str]:
    return [""] * len(rows) if labels is None else [labels.names[code] for code in labels.codes[rows].tolist()]
