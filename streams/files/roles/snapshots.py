"""The column that tells a flight's several readings apart."""

from prognostics.arrays import Array, Rows
from streams.files.column import Column
from streams.files.expected import Expected
from streams.files.grid import Grid
from streams.files.labels import Labels, ranks, repeated_share
from streams.files.roles.clocks import FEW_REPEATS
from streams.records.cells import is_blank
from streams.records.names import snapshot_columns


def find_snapshot(grid: Grid, units: Rows, cycles: Array, expected: Expected) -> Column | None:
    """One that is named so, if cycles repeat within a unit and do not within each of its labels."""
    if not expected.snapshots:
        return None
    by_name = [grid.columns[at] for at in snapshot_columns(grid.header)]
    if expected.columns.snapshot:
        return grid.named(expected.columns.snapshot) or next(iter(by_name), None)
    if not by_name or (repeats := repeated_share(cycles, units)) <= FEW_REPEATS:
        return None
    apart = (own for own in by_name if repeated_share(cycles, ranks(units, own.labels.codes)) <= FEW_REPEATS * repeats)
    return next((column for column in apart if 2 * len(column.labels.names) <= len(grid)), None)


def read_snapshots(column: Column) -> Labels:
    """Labels that differ only in letter case are one, as they are in messages."""
    spellings: dict[str, str] = {}
    labels = ["" if is_blank(name) else spellings.setdefault(name.casefold(), name) for name in column.labels.names]
    return Labels.of(column.labels.codes, labels)
