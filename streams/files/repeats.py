"""Cycles that a unit has twice: a counter that restarts, a correction, or a table that can't be read as it is."""

from collections import defaultdict
from dataclasses import replace

import numpy as np

from prognostics.arrays import Rows
from prognostics.errors import InputError
from streams.files.labels import Labels, share
from streams.files.roles.clocks import FEW_REPEATS
from streams.files.sources import note
from streams.files.table import Table
from streams.records.cells import as_text
from streams.records.columns import Columns
from streams.records.counters import Counter
from streams.records.dates import iso_date

_FEW_ROWS = 2  # So many corrections are believed in a table of any length.


def follow_restarts(
    table: Table, wanted: Columns, notes: list[str], counters: defaultdict[str, Counter] | None = None
) -> Table:
    """With a counter that restarts at an overhaul carried on. `counters` go from block to block of a stream."""
    always = wanted.layout == "stacked" and "unit" in table.roles
    overhauls = table.work.where("overhaul".__eq__) if table.work else np.zeros(len(table), bool)
    if table.counts_from_first or (counters is None and (not (always or overhauls.any()) or table.in_order)):
        return table
    cycles, marked, restarts = table.cycles.copy(), overhauls.copy(), 0
    has_values = table.has_values
    for unit, rows in _in_sequence(table):
        counter = Counter() if counters is None else counters[unit]
        followed = [
            counter.follow(*row, always=always)
            for row in zip(cycles[rows].tolist(), overhauls[rows].tolist(), strict=True)
        ]
        own, starts = np.array([cycle for cycle, _ in followed]), np.flatnonzero([again for _, again in followed])
        # In a whole table, hindsight tells a restart from rows that are out of order or a notice that came late.
        sound = share(np.diff(own) < 0) <= FEW_REPEATS and len(starts) and has_values[rows[starts[-1] :]].any()
        if counters is not None or sound:
            cycles[rows], restarts = own, restarts + len(starts)
            marked[rows[starts[(starts > 0) & ~overhauls[rows[starts]]] - 1]] = False  # It was told a row early.
            marked[rows[starts]] = True
    if restarts:
        note(notes, "The counter restarts at an overhaul, and is carried on from where it stood.")
        work = table.work or Labels(np.zeros(len(table), np.intp), [""])
        codes = np.where(marked, len(work.names), np.where(overhauls, len(work.names) + 1, work.codes))
        table = replace(table, work=Labels.of(codes, [*work.names, "overhaul", ""]))
    return replace(table, cycles=cycles)


def conflicts(table: Table, channels: list[str]) -> Rows:
    """The rows that repeat a unit's cycle with other values, in the same snapshot."""
    order = table.order_by_snapshot
    cycles = table.cycles[order]
    again = np.flatnonzero(cycles[1:] == cycles[:-1])
    again = again[table.units.codes[order[again]] == table.units.codes[order[again + 1]]]
    if table.snapshots is not None:
        again = again[table.snapshots.codes[order[again]] == table.snapshots.codes[order[again + 1]]]
    earlier, later = order[again], order[again + 1]
    differ = np.zeros(len(again), bool)
    for name in channels:
        values = table.numbers[name]
        differ |= (values[earlier] < values[later]) | (values[earlier] > values[later])
    rows: Rows = later[differ]
    return rows


def check_repeats(table: Table, channels: list[str], wanted: Columns, most: float, notes: list[str]) -> None:
    """Refuse a table in which more than the share `most` of rows would be corrections, or a counter restarts."""
    rows = conflicts(table, channels)
    if not len(rows):
        return
    unit, cycle = table.units.names[table.units.codes[rows[0]]], table.cycles.item(rows[0])
    at = iso_date(cycle) if table.clock and table.clock.kind == "dates" else as_text(cycle)
    found = f"{len(rows):,} rows repeat a cycle with other values, first unit {unit!r} at {at}"
    many = len(rows) > max(_FEW_ROWS, FEW_REPEATS * len(table))
    if len(rows) > _FEW_ROWS and not wanted.corrections:
        if many and _restarts(table, unit):
            raise InputError(
                f"{table.name}: {found}. If the counter restarts with each life, put `overhaul` in a maintenance "
                'column on those rows, or set columns.layout = "stacked". If later rows correct earlier ones, set '
                "columns.corrections = true."
            )
        if len(rows) > most * len(table):
            raise InputError(
                f"{table.name}: {found}. Several snapshots of a flight need a fleet that was fitted on them, with "
                "their column in columns.snapshot. Or name the right columns in columns.unit, columns.cycle and "
                'columns.tag, set columns.layout = "files" if each file numbers its own units, or '
                "columns.corrections = true if later rows correct earlier ones."
            )
    warning = "Warning: " if many and not wanted.corrections else ""
    note(notes, f"{warning}{found}. The later row was taken as a correction.")


def _in_sequence(table: Table) -> list[tuple[str, Rows]]:
    """Each unit's rows by date, or as the files have them."""
    dated = table.dates is not None and not np.isnan(table.dates).any()
    order = np.lexsort((table.dates if dated and table.dates is not None else np.zeros(len(table)), table.units.codes))
    return list(zip(table.units.names, np.split(order, table.bounds[1:-1]), strict=False))


def _restarts(table: Table, unit: str) -> bool:
    rows, counter = dict(_in_sequence(table))[unit], Counter()
    followed = np.array([counter.follow(count, False, always=True)[0] for count in table.cycles[rows].tolist()])
    one_file = len(set(table.places.origin[rows].tolist())) == 1
    return one_file and counter.offset > 0 and share(np.diff(followed) <= 0) <= FEW_REPEATS
