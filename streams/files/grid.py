"""Cells under a header, before anything is known of what they mean."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pyarrow as pa

from prognostics.arrays import Rows
from prognostics.errors import InputError
from streams.files.column import Column, end_to_end
from streams.files.limits import check_shape
from streams.records.cells import Cell
from streams.records.names import letters, named


@dataclass(frozen=True)
class Origin:
    """A file or a sheet. `labels` are its folders, its name without an ending, and the sheet's title."""

    name: str
    labels: tuple[str, ...]


@dataclass(frozen=True)
class Fault:
    """A row that is no reading."""

    origin: Origin
    line: int
    reason: str
    cells: list[Cell]

    def error(self) -> InputError:
        return InputError(f"{self.origin.name}, line {self.line}: {self.reason}.")


@dataclass(frozen=True)
class Places:
    """Row i is from line `lines[i]` of `origins[origin[i]]`."""

    origins: list[Origin]
    origin: Rows
    lines: Rows

    @classmethod
    def joined(cls, parts: Sequence["Places"]) -> "Places":
        numbers: dict[Origin, int] = {}
        codes = [np.array([numbers.setdefault(own, len(numbers)) for own in part.origins]) for part in parts]
        origin = np.concatenate([own.take(part.origin) for own, part in zip(codes, parts, strict=True)])
        return cls(list(numbers), origin, np.concatenate([part.lines for part in parts]))

    @property
    def name(self) -> str:
        return self.origins[0].name + (f" and {len(self.origins) - 1:,} more" if len(self.origins) > 1 else "")

    def take(self, rows: Rows) -> "Places":
        return Places(self.origins, self.origin[rows], self.lines[rows])

    def of(self, row: int) -> str:
        return f"{self.origins[self.origin[row]].name}, line {self.lines[row]}"


@dataclass(frozen=True)
class Grid:
    """`decimal` is the mark that the cells prove, and `separator` that of delimited text."""

    columns: list[Column]
    places: Places
    faults: list[Fault] = field(default_factory=list)
    decimal: str | None = None
    separator: str | None = None

    @classmethod
    def of(cls, origin: Origin, header: Sequence[str], cells: Sequence[pa.ChunkedArray], lines: Rows) -> "Grid":
        columns = [Column(name, own) for name, own in zip(header, cells, strict=True)]
        return cls(columns, Places([origin], np.zeros(len(lines), np.intp), lines))

    def __len__(self) -> int:
        return len(self.places.lines)

    @property
    def header(self) -> list[str]:
        return [column.name for column in self.columns]

    def named(self, name: str | None) -> Column | None:
        index = named(self.header, name)
        return None if index is None else self.columns[index]

    def take(self, rows: Rows) -> "Grid":
        return replace(self, columns=[column.take(rows) for column in self.columns], places=self.places.take(rows))

    def without(self, *columns: Column | None) -> "Grid":
        gone = set(columns)
        return replace(self, columns=[column for column in self.columns if column not in gone])

    def fault(self, row: int, reason: object, unit: str) -> Fault:
        origin, line = self.places.origins[self.places.origin[row]], int(self.places.lines[row])
        return Fault(origin, line, str(reason), [unit, *(column.cell(row) for column in self.columns)])


def stacked(grids: Sequence[Grid]) -> Grid:
    """One grid under another, with columns matched by name. Any that a grid lacks are blank there."""
    if len(grids) == 1:
        return grids[0]
    keyed = [dict(zip(_keys(grid), grid.columns, strict=True)) for grid in grids]
    firsts: dict[object, Column] = {}
    for own in keyed:
        firsts |= {key: column for key, column in own.items() if key not in firsts}
    places = Places.joined([grid.places for grid in grids])
    check_shape(places.name, len(firsts), len(places.lines))
    blanks = [pa.chunked_array([pa.nulls(len(grid))]) for grid in grids]
    columns = []
    for key, first in firsts.items():
        parts = [own[key].cells if key in own else blank for own, blank in zip(keyed, blanks, strict=True)]
        columns.append(replace(first, cells=end_to_end(parts)))
    decimal = next((grid.decimal for grid in grids if grid.decimal), None)
    return Grid(columns, places, [fault for grid in grids for fault in grid.faults], decimal, grids[0].separator)


def stacked_by_header(grids: Iterable[Grid]) -> list[Grid]:
    """A grid for each header and decimal mark. Files that prove no mark go with others that do."""
    alike: dict[frozenset[object], list[Grid]] = {}
    for grid in grids:
        alike.setdefault(frozenset(key for key in _keys(grid) if isinstance(key, str)), []).append(grid)
    stacks = []
    for own in alike.values():
        marks = list(dict.fromkeys(grid.decimal for grid in own))
        if {".", ","} <= set(marks):
            stacks += [stacked([grid for grid in own if grid.decimal == mark]) for mark in marks]
        else:
            stacks.append(stacked(own))
    return stacks


def _keys(grid: Grid) -> list[object]:
    """Names match in any letter case and punctuation, unless that is all that tells two of them apart."""
    loose = [letters(name) or name for name in grid.header]
    names = loose if len(set(filter(None, loose))) == len(loose) - loose.count("") else grid.header
    return [name or index for index, name in enumerate(names)]
