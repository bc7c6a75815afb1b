"""A history table, read whole into a log for each unit."""

import math
import re
from array import array
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from msgspec.structs import replace

from prognostics.arrays import Array
from prognostics.errors import InputError
from prognostics.history import Log, Maintenance
from streams.core.config import FleetConfig, channel_names
from streams.files.cells import AmbiguousCellError, Cell, CellError, as_flag, as_number, as_text, is_blank
from streams.files.columns import named
from streams.files.formats import Row, rows_of
from streams.files.source import open_source
from streams.files.table import Table
from streams.records.columns import Columns

_MOST_CONFLICTS = 0.02


@dataclass(frozen=True)
class HistoryTable:
    """`names` are the columns of every log; `columns` say where the unit and the cycle were found."""

    logs: list[Log]
    names: list[str]
    columns: Columns
    notes: list[str]


@dataclass
class _UnitRows:
    figures: "array[float]" = field(default_factory=lambda: array("d"))
    maintenance: dict[float, Maintenance] = field(default_factory=dict)
    flags: set[bool | None] = field(default_factory=set)
    group: str = ""


def read_history(path: Path, config: FleetConfig) -> HistoryTable:
    notes: list[str] = []
    with open_source(path, notes) as source:
        return history_from_rows(source.name, rows_of(source, config.columns.encoding), config, notes)


def history_from_rows(name: str, rows: Iterator[Row], config: FleetConfig, notes: list[str]) -> HistoryTable:
    return _Reader(Table(name, rows, config.columns, notes), config).read()


class _Reader:
    def __init__(self, table: Table, config: FleetConfig) -> None:
        self.table, self.config = table, config
        for key, name in (("columns.unit", config.columns.unit), ("columns.cycle", config.columns.cycle)):
            self._required(key, name)
        self.group = self._required("channels.group", config.channels.group)
        self.censored, self.failed = named(table.header, "censored"), named(table.header, "failed")
        self.names = dict(enumerate(table.header))
        # Channels keep the spelling of the settings, which is the one that messages use.
        wanted = {self._required("channels", name): name for name in channel_names(config.channels)}
        self.wanted = {index: name for index, name in wanted.items() if index is not None}
        special = table.unit, table.cycle, table.time, table.maintenance, self.censored, self.failed, self.group
        self.channels = [
            index
            for index, name in self.names.items()
            if index in self.wanted or (index not in special and not re.fullmatch(r"(Unnamed: \d+|__\w+__)?", name))
        ]
        self.misread: dict[int, tuple[int, int, CellError]] = {}  # By column: how often, first where, and why.
        self.units: dict[str, _UnitRows] = {}

    def read(self) -> HistoryTable:
        table = self.table
        for line, cells in table.rows():
            try:
                self._add(line, cells)
            except CellError as error:
                raise table.error(line, error) from None
        figures = {
            unit: np.frombuffer(rows.figures).reshape(-1, 1 + len(self.channels))
            for unit, rows in sorted(self.units.items(), key=lambda entry: _natural(entry[0]))
        }
        kept = self._numeric_columns(np.concatenate(list(figures.values()))[:, 1:])
        logs = self._logs({unit: rows[:, [0, *(1 + at for at in kept)]] for unit, rows in figures.items()})
        unit, cycle = None if table.unit is None else table.header[table.unit], table.header[table.cycle]
        table.notes.append(
            f"Read {sum(len(log.cycles) for log in logs):,} readings of {len(logs):,} units. "
            + (f"The unit is {unit!r}" if unit else "With no unit column, the file is one unit")
            + (f", and its age counts from its first {cycle!r}." if table.dated else f", and the cycle is {cycle!r}.")
        )
        names = [(self.names | self.wanted)[self.channels[at]] for at in kept]
        return HistoryTable(logs, names, replace(self.config.columns, unit=unit, cycle=cycle), table.notes)

    def _required(self, key: str, name: str | None) -> int | None:
        header = self.table.header
        if name is not None and named(header, name) is None:
            raise InputError(
                f"{key} names {name!r}, but {self.table.name} has only: {', '.join(filter(None, header))}."
            )
        return None if name is None else named(header, name)

    def _add(self, line: int, cells: list[Cell]) -> None:
        unit, cycle = self.table.key_of(cells)
        rows = self.units.get(unit) or self.units.setdefault(unit, _UnitRows())
        rows.figures.append(cycle)
        for index in self.channels:
            try:
                rows.figures.append(as_number(cells[index], self.table.decimal))
            except CellError as error:
                count, first_line, first_error = self.misread.get(index, (0, line, error))
                self.misread[index] = count + 1, first_line, first_error
                rows.figures.append(math.nan)
        match self.table.maintenance_of(cells):
            case "wash":
                rows.maintenance[cycle] = "wash"
            case "overhaul":
                rows.maintenance[cycle] = "overhaul"
        if (flag := self.failed if self.censored is None else self.censored) is not None:
            rows.flags.add(as_flag(cells[flag]))
        if self.group is not None and not is_blank(cells[self.group]):
            rows.group = as_text(cells[self.group])

    def _numeric_columns(self, values: Array) -> list[int]:
        """Positions among `channels`. A column of text is left out; stray text among numbers is an error."""
        kept, texts = [], []
        for position, index in enumerate(self.channels):
            if index not in self.misread:
                kept.append(position)
                continue
            count, line, error = self.misread[index]
            numeric = isinstance(error, AmbiguousCellError) or count < np.isfinite(values[:, position]).sum()
            if index in self.wanted or (numeric and not self.config.channels.health):
                raise self.table.error(line, f"in column {self.names[index]!r}, {error}")
            texts.append(self.names[index])
        if texts:
            self.table.notes.append(f"Left out the columns that hold text: {', '.join(texts)}.")
        if not kept:
            raise InputError(f"{self.table.name} has no column of numbers besides the unit and the cycle.")
        return kept

    def _logs(self, figures: dict[str, Array]) -> list[Log]:
        logs, conflicts = [], []
        for unit, rows in figures.items():
            cycles, values, clashing = _one_row_a_cycle(rows)
            conflicts += [(unit, cycle) for cycle in clashing]
            read = self.units[unit]
            origin = cycles.item(0) if self.table.dated else 0.0
            maintenance = tuple((round(cycle - origin, 9), kind) for cycle, kind in sorted(read.maintenance.items()))
            censored = (True in read.flags) == (self.censored is not None) if read.flags else None
            ages = np.array([round(cycle - origin, 9) for cycle in cycles.tolist()]) if self.table.dated else cycles
            logs.append(Log(unit, ages, values, maintenance, censored, read.group))
        if conflicts:
            unit, cycle = conflicts[0]
            found = f"{len(conflicts):,} rows repeat a cycle with other values, first unit {unit!r} at {cycle:.15g}"
            if len(conflicts) > max(2, _MOST_CONFLICTS * sum(map(len, figures.values()))):
                raise InputError(
                    f"{self.table.name}: {found}. Give each unit one row a cycle, with cycles that don't restart, "
                    "or name the right columns in the settings under [columns]."
                )
            self.table.notes.append(f"{found}. The later row was taken as a correction.")
        return logs


def _one_row_a_cycle(rows: Array) -> tuple[Array, Array, list[float]]:
    """Sorted cycles and their values, later rows laid over earlier ones, and the cycles where those differed."""
    rows = rows[np.argsort(rows[:, 0], kind="stable")]
    repeats = np.flatnonzero(rows[1:, 0] == rows[:-1, 0])
    clashing = []
    for index in repeats:
        earlier, later = rows[index], rows[index + 1]
        if (np.abs(earlier - later) > 0).any():
            clashing.append(float(later[0]))
        np.copyto(later, earlier, where=np.isnan(later))
    rows = np.delete(rows, repeats, axis=0)
    return rows[:, 0].copy(), rows[:, 1:].copy(), clashing


def _natural(unit: str) -> tuple[list[str | int], str]:
    """Sorts unit 2 before unit 10, so that the order of the rows has no say in a fit."""
    return [int(part) if at % 2 else part for at, part in enumerate(re.split(r"([0-9]+)", unit))], unit
