"""One flat row as one message."""

import math
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

from prognostics.errors import InputError
from streams.records import names
from streams.records.cells import AmbiguousCellError, Cell, CellError, as_text, is_blank, quoted
from streams.records.columns import Columns
from streams.records.conventions import Clock, Conventions, clock_factor
from streams.records.dates import as_days, epoch_ticks, is_date, iso_date
from streams.records.numbers import as_number
from streams.records.words import as_work


class RowReader:
    """Reads rows under one header as messages of a fleet. `unit`, `cycle` and the like are places in a row.

    A header that can't serve the fleet raises `InputError`, and a row that is no message `CellError`.
    """

    def __init__(
        self,
        header: Sequence[str],
        fleet: str,
        channels: Sequence[str],
        group: str | None,
        columns: Columns,
        conventions: Conventions | None,
    ) -> None:
        self.fleet, self.columns = fleet, columns
        self.decimal = columns.decimal or (conventions.decimal if conventions else None)
        self.day_first = conventions.day_first if conventions and columns.day_first is None else columns.day_first
        unit = names.first_of(names.named(header, columns.unit), *names.unit_columns(header))
        clock = names.first_of(names.named(header, columns.cycle), *names.clock_columns(header), but=unit)
        if unit is None or clock is None:
            raise InputError(
                f"Can't tell the unit and the cycle among: {', '.join(header)}. Set columns.unit and columns.cycle."
            )
        self.unit, self.clock = unit, clock
        self.time = names.first_of(*names.time_columns(header), but=clock)
        self.maintenance = names.named(header, columns.maintenance or "maintenance")
        self.channels = names.channels_named(header, channels)
        self.group = names.channels_named(header, [group] if group else [])
        snapshots = names.named(header, columns.snapshot), *names.snapshot_columns(header)
        self.snapshot = names.first_of(*snapshots) if columns.snapshot else None
        self.kinds = conventions.attributes if conventions else {}
        self.attributes = names.channels_named(header, list(self.kinds))
        self.dated = conventions is not None and conventions.dated
        self.factor = 1.0
        if conventions and not self.dated and header[clock] != columns.cycle:
            kind = Clock(header[clock], "count", names.counted_by(header[clock]))
            if names.names_a_date(kind.name):
                kind = Clock(kind.name, "dates", "days")
            self.factor = clock_factor(kind, conventions.clock) or 1.0

    def message(self, cells: Sequence[Cell]) -> dict[str, Any]:
        """For a fleet whose clock is dates, the message has a `time` in ISO 8601 and no `cycle`."""
        message: dict[str, Any] = {"fleet": self.fleet, "unit": as_text(cells[self.unit])}
        if self.dated:
            message["time"] = iso_date(self._days(cells[self.clock]))
        else:
            cycle = as_number(cells[self.clock], self.decimal) * self.factor
            if math.isnan(cycle):
                raise CellError("the cycle is missing")
            message["cycle"] = int(cycle) if cycle.is_integer() else cycle
            if self.time is not None and not is_blank(cells[self.time]):
                message["time"] = as_text(cells[self.time])
        values = self._values(cells)
        done = "" if self.maintenance is None else cells[self.maintenance]
        work = as_work(done, self.columns.maintenance_words) if done != "" else "none"
        if work != "none":
            message["maintenance"] = work
        if values or work == "none":
            if self.snapshot is not None and not is_blank(cells[self.snapshot]):
                message["snapshot"] = as_text(cells[self.snapshot])
            message["values"] = values | self._attributes(cells)
        return message

    def _values(self, cells: Sequence[Cell]) -> dict[str, Cell]:
        values: dict[str, Cell] = {}
        for name, at in self.channels.items():
            try:
                if not math.isnan(number := as_number(cells[at], self.decimal)):
                    values[name] = number
            except AmbiguousCellError:
                raise
            except CellError:
                continue  # One bad cell costs only its own channel.
        return values | {name: as_text(cells[at]) for name, at in self.group.items() if not is_blank(cells[at])}

    def _attributes(self, cells: Sequence[Cell]) -> dict[str, Cell]:
        attributes: dict[str, Cell] = {}
        for name, at in self.attributes.items():
            with suppress(CellError):
                own = as_text(cells[at]) if self.kinds[name] == "text" else as_number(cells[at], self.decimal)
                attributes |= {} if is_blank(own) else {name: own}
        return attributes

    def _days(self, cell: Cell) -> float:
        if is_date(cell) or (len(text := as_text(cell)) in (8, 14) and text.isdigit()):
            return as_days(cell, self.day_first)
        number = as_number(cell, self.decimal)
        if (ticks := epoch_ticks(number)) is None:
            raise CellError(f"{quoted(cell)} is not a date, and the fleet's clock is dates")
        return number / ticks
