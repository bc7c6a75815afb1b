"""From the files of `--failures`, `--maintenance` and `--units` to one logbook."""

import re
from collections.abc import Collection, Iterator

import numpy as np
import pyarrow as pa

from streams.files.column import Column
from streams.files.expected import Expected
from streams.files.grid import Grid
from streams.files.logbooks.entries import Entry, Logbook, LogFiles, Timeline
from streams.files.logbooks.keys import log_grids, read_moments, read_units
from streams.files.logbooks.placing import placed
from streams.files.logbooks.register import read_register
from streams.files.logbooks.work import Reports, read_reports
from streams.files.sources import note
from streams.records.conventions import Clock
from streams.records.names import words

_AND = re.compile(r"\s*[;,+&|/]\s*|\s+and\s+")


def read_logbook(
    files: LogFiles,
    expected: Expected,
    clock: Clock,
    timelines: dict[str, Timeline],
    notes: list[str],
    components: Collection[str] = (),
) -> Logbook:
    """Beside readings on `clock`, which were taken at `timelines`. `components` are those that a fleet knows."""
    entries: list[Entry] = []
    spellings = {_plain(name): name for name in components}
    declared, wanted = bool(files.failures), expected.columns
    for inputs in (files.failures, files.maintenance):
        for grid in log_grids(inputs, expected, notes):
            unit, units = read_units(grid, wanted, timelines, notes)
            clocks, cycles, days = read_moments(grid.without(unit), clock, wanted, notes)
            rest = grid.without(unit, *clocks)
            reports = read_reports(rest, wanted, spellings.values(), notes, failures=inputs is files.failures)
            declared |= reports.flagged
            for name in reports.components:
                spellings.setdefault(_plain(name), name)
            all_day = not (days % 1 > 0).any() and not any(map(_has_time_of_day, clocks))
            moments = list(zip(units.tolist(), cycles.tolist(), days.tolist(), strict=True))
            entries += _entries(grid, moments, reports, spellings, all_day=all_day and not np.isnan(days).any())
    entries = placed(entries, timelines, dated=clock.kind == "dates")
    bare = [entry for entry in entries if entry.failed and not entry.component]
    if bare and any(entry.component for entry in entries):
        note(
            notes,
            f"Warning: {len(bare):,} failures name no component, first at {bare[0].origin}. Each counts as a failure "
            "of every component.",
        )
    return Logbook(entries, *read_register(files.units, expected, timelines, notes), declared)


def _entries(
    grid: Grid, moments: list[tuple[str, float, float]], reports: Reports, spellings: dict[str, str], *, all_day: bool
) -> Iterator[Entry]:
    for row, (moment, work, cell) in enumerate(zip(moments, reports.works, reports.components, strict=True)):
        origin = f"{grid.places.origins[grid.places.origin[row]].name}:{grid.places.lines[row]}"
        # One row may list several components that are known by themselves, as in `hpt + hpc`.
        parts = list(map(_plain, _AND.split(cell.casefold())))
        parts = parts if all(parts) and spellings.keys() >= set(parts) else [_plain(cell)]
        for part in parts if work != "none" else []:
            done = "overhaul" if part and work == "retired" else work  # A part that is scrapped is replaced.
            yield Entry(*moment, done, spellings[part], bool(reports.failed[row]), origin, all_day)


def _plain(component: str) -> str:
    """Letter case and punctuation make no other component."""
    return " ".join(words(component.casefold()))


def _has_time_of_day(column: Column) -> bool:
    return pa.types.is_string(column.cells.type) and any(":" in text for text in column.labels.names)
