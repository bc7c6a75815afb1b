"""Delimited text, Excel, Parquet, JSON and data frames, all as grids."""

from collections.abc import Iterator
from dataclasses import replace

import pyarrow as pa

from prognostics.errors import InputError
from streams.files.column import Column
from streams.files.formats.delimited import Delimited
from streams.files.formats.json_records import holds_json, json_grids
from streams.files.formats.typed import PARQUET_MARK, parquet_grids
from streams.files.formats.workbooks import sheet_rows, workbook_grids
from streams.files.grid import Grid, Origin, stacked
from streams.files.header import Row
from streams.files.sources import ZIP_MARK, Source
from streams.records.columns import Columns


def grids_of(source: Source, wanted: Columns) -> Iterator[Grid]:
    """A source's rows, a block at a time."""
    if source.head.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{source.name} is an old or password-protected Excel file. Save it as .xlsx or CSV.")
    origin = Origin(source.name, source.labels)
    if source.head.startswith(ZIP_MARK):
        grids = workbook_grids(source, wanted)
    elif source.head.startswith(PARQUET_MARK):
        grids = parquet_grids(source, origin, wanted)
    elif holds_json(source):
        grids = json_grids(source, origin, wanted)
    else:
        grids = Delimited(source, wanted.encoding).grids(origin, wanted)
    for grid in grids:
        keys = {key: value for key, value in source.partition.items() if grid.named(key) is None}
        constants = [Column(key, pa.chunked_array([pa.repeat(value, len(grid))])) for key, value in keys.items()]
        yield replace(grid, columns=grid.columns + constants)


def rows_of(source: Source, wanted: Columns) -> list[Row]:
    """The rows of a small file that may have no header, with any headings and titles."""
    if source.head.startswith(ZIP_MARK):
        return next(iter(sheet_rows(source, wanted).values()))
    if not source.head.startswith(PARQUET_MARK) and not holds_json(source):
        return Delimited(source, wanted.encoding).rows()
    grid = stacked(list(grids_of(source, wanted)))
    rows = enumerate(grid.places.lines.tolist())
    return [(0, list(grid.header)), *((line, [column.cell(row) for column in grid.columns]) for row, line in rows)]
