"""A long table whose cells are typed and whose roles are found."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pyarrow as pa

from prognostics.arrays import Array, Flags, Rows
from streams.files.grid import Fault, Places
from streams.files.labels import Labels, steps
from streams.records.conventions import Clock
from streams.records.names import names_a_date


@dataclass(frozen=True)
class Unread:
    """A channel's cells that are no numbers: how many, and where and why for the first."""

    count: int
    first: str

    def after(self, earlier: "Unread | None") -> "Unread":
        return self if earlier is None else Unread(earlier.count + self.count, earlier.first)

    def note(self, name: str, rows: int) -> str:
        """A warning if they are more than a tenth of the rows."""
        took = f"{self.count:,} of the cells of {name!r} as missing, first at {self.first}."
        return f"Warning: took {took}" if self.count > rows / 10 else f"Took {took}"


@dataclass(frozen=True)
class Table:
    """Every array has an entry for each row, in the order of the files. Rows that are no readings are in `faults`."""

    places: Places
    units: Labels
    clock: Clock | None
    cycles: Array
    """The clock's count, or its dates as days since 1970. Zeros where there is no clock."""
    dates: Array | None
    """Days since 1970 in UTC, from the clock or from another column."""
    times: pa.ChunkedArray | None
    """The same as it was written, to be passed on."""
    numbers: dict[str, Array]
    texts: dict[str, Labels]
    work: Labels | None
    """`wash`, `overhaul`, `retired` or a blank."""
    roles: dict[str, str]
    """The column that gave the `unit`, `time`, `snapshot`, `maintenance` and `outcome`, where one did."""
    layout: str
    decimal: str | None
    day_first: bool | None
    measures: dict[str, str]
    unread: dict[str, Unread]
    faults: list[Fault] = field(default_factory=list)
    failed: Flags | None = None
    """The rows that are marked as failures."""
    question: str | None = None
    """What must be answered about the outcome before a history can be trusted."""
    snapshots: Labels | None = None
    codes: dict[str, str] = field(default_factory=dict)
    """The column of `numbers` that counts each code of a log."""

    def __len__(self) -> int:
        return len(self.cycles)

    @property
    def name(self) -> str:
        return self.places.name

    @property
    def counts_from_first(self) -> bool:
        """Whether cycles are moments, so that a unit's age counts from its first."""
        return self.clock is not None and (self.clock.kind == "dates" or names_a_date(self.clock.name))

    @cached_property
    def in_order(self) -> bool:
        """Whether each unit's rows come in the order of its clock."""
        cycles = self.cycles[self._by_unit]
        return bool(np.isin(np.flatnonzero(cycles[1:] < cycles[:-1]) + 1, self.bounds).all())

    @cached_property
    def order(self) -> Rows:
        """The rows by unit and then by clock. Those that share both keep the order of the files."""
        return self._by_unit if self.in_order else np.lexsort((self.cycles, self.units.codes))

    @cached_property
    def order_by_snapshot(self) -> Rows:
        """As `order`, with a flight's rows in the order of their labels."""
        if self.snapshots is None:
            return self.order
        labels = np.argsort(np.argsort(self.snapshots.names))[self.snapshots.codes]
        return np.lexsort((labels, self.cycles, self.units.codes))

    @property
    def has_values(self) -> Flags:
        """The rows that are readings, rather than reports of work alone."""
        known = np.zeros(len(self), bool)
        for values in self.numbers.values():
            known |= ~np.isnan(values)
        return known

    @cached_property
    def bounds(self) -> Rows:
        """Unit i has the rows `order[bounds[i]:bounds[i + 1]]`."""
        return np.append(0, np.cumsum(np.bincount(self.units.codes, minlength=len(self.units.names))))

    @property
    def last_rows(self) -> Rows:
        return self.order[self.bounds[1:] - 1]

    def count_by_unit(self, marked: Flags) -> Rows:
        return np.bincount(self.units.codes[marked], minlength=len(self.units.names))

    def spacing(self, times: Array) -> float:
        """The usual move of `times` from one of a unit's rows to its next; NaN if there is none."""
        moves = steps(times, self.units.codes, by=times)
        return float(np.median(moves[moves > 0])) if moves.any() else np.nan

    @cached_property
    def _by_unit(self) -> Rows:
        small = self.units.codes.astype(np.min_scalar_type(len(self.units.names)))  # NumPy sorts these by radix.
        return np.argsort(small, kind="stable")
