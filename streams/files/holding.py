"""Readings held to what `fit` found in the history: its clock, and its channels' measures and ranges."""

from dataclasses import dataclass

import numpy as np

from prognostics.arrays import Array
from prognostics.errors import InputError
from streams.files.sources import note
from streams.files.table import Table
from streams.records.columns import Columns
from streams.records.conventions import Clock, Conventions, clock_factor, other_clock
from streams.records.names import counted_by, named

_SAME_SPACING, _LIKE_SPACING = 1.25, 3.0  # Ratios of the gaps between readings, in a table and in the history.
_MARGIN = 0.1  # Of a channel's range in the history. Live units may go a little beyond it.


def held_factor(table: Table, fitted: Clock, spacing: float, wanted: Columns, notes: list[str]) -> float:
    """What turns the table's ages into the fleet's. Where the names leave that open, the readings' spacing speaks."""
    found = table.clock or fitted
    if named([found.name], wanted.cycle) is not None and named([fitted.name], wanted.cycle) is None:
        return 1.0  # The settings were edited to say so.
    try:
        factor = clock_factor(found, fitted)
    except InputError as error:
        raise InputError(f"{table.name}: {error}") from None
    if factor is not None and fitted.measure:
        return factor
    gap = table.spacing(table.cycles)
    apart = max(gap / spacing, spacing / gap)
    doubted = found.kind != fitted.kind or bool(found.measure and fitted.measure)
    if doubted and (apart > _SAME_SPACING or (np.isnan(apart) and found.kind == "dates")):
        raise InputError(f"{table.name}: {other_clock(found, fitted)}")
    if doubted or apart > _LIKE_SPACING:
        gaps = f" Readings are {gap:.3g} apart, and those of the history {spacing:.3g}." if gap > 0 else ""
        note(notes, f"Warning: {table.name} has {found}, taken as the fleet's {fitted}.{gaps}")
    return 1.0


def warn_of_clock(table: Table, spacing: float, wanted: Columns, notes: list[str]) -> None:
    """For a fleet that stored no conventions. It takes any clock, and only the name in its settings can tell."""
    if table.clock is None or wanted.cycle is None:
        return
    same = named([table.clock.name], wanted.cycle) is not None
    fitted = Clock(wanted.cycle, table.clock.kind if same else "count", None if same else counted_by(wanted.cycle))
    try:
        if held_factor(table, fitted, spacing, wanted, notes) != 1:
            raise other_clock(table.clock, fitted)
    except InputError:
        note(notes, f"Warning: {table.name} has {table.clock}, taken as the fleet's {fitted}.")


@dataclass
class _Seen:
    count: int = 0
    outside: int = 0
    low: float = np.inf
    high: float = -np.inf


class RangeWatch:
    """Warns of a channel that is said to be in another measure, or most of whose readings lie outside its range."""

    def __init__(self, conventions: Conventions | None, notes: list[str]) -> None:
        self.ranges = conventions.ranges if conventions else {}
        self.measures = conventions.measures if conventions else {}
        self.notes = notes
        self.seen = {name: _Seen() for name in self.ranges}
        self.stated: dict[str, str] = {}

    def add(self, name: str, values: Array, measure: str | None = None) -> None:
        if name not in self.ranges or not len(values := values[~np.isnan(values)]):
            return
        (low, high), seen = self.ranges[name], self.seen[name]
        margin = _MARGIN * (high - low or abs(high))
        # A small measure in place of a large one shrinks every value, which a margin below would hide.
        floor = max(low - margin, low / 2) if low > 0 else low - margin
        seen.count += len(values)
        seen.outside += int(((values < floor) | (values > high + margin)).sum())
        seen.low, seen.high = min(seen.low, values.min()), max(seen.high, values.max())
        if measure and self.measures.get(name, measure) != measure:
            self.stated[name] = measure

    def warn(self) -> None:
        for name, seen in self.seen.items():
            (low, high), stated = self.ranges[name], self.stated.get(name)
            if stated or 2 * seen.outside > seen.count:
                here, there = (f" {stated}", f" {self.measures[name]}") if stated else ("", "")
                note(
                    self.notes,
                    f"Warning: {name!r} reads {seen.low:.4g} to {seen.high:.4g}{here}, and read {low:.4g} to "
                    f"{high:.4g}{there} in the history. Readings are not converted, so check the unit of measure.",
                )
