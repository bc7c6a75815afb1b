"""Parquet files and data frames, whose columns have types already."""

import io
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from prognostics.errors import InputError
from streams.files.column import as_array
from streams.files.grid import Grid, Origin
from streams.files.header import SAMPLED_ROWS, Row, Sheet
from streams.files.limits import check_shape, check_unpacked
from streams.files.sources import Source, listed, note
from streams.records.cells import as_cell, as_text
from streams.records.columns import Columns

PARQUET_MARK = b"PAR1"
FRAME = "the table"

_BLOCK_CELLS = 1 << 20


def parquet_grids(source: Source, origin: Origin, wanted: Columns) -> Iterator[Grid]:
    import pyarrow.parquet

    stream = source.seekable()
    size = stream.seek(0, io.SEEK_END)
    try:
        about = pyarrow.parquet.read_metadata(stream)
        check_shape(source.name, about.num_columns)
        groups = [about.row_group(at) for at in range(about.num_row_groups)]
        # A run of equal cells takes no room, so each counts as a byte.
        unpacked = sum(group.total_byte_size + group.num_rows * about.num_columns for group in groups)
        check_unpacked(source.name, unpacked, size)
        file = pyarrow.parquet.ParquetFile(stream, metadata=about, read_dictionary=about.schema.names)
        line = 1
        for batch in file.iter_batches(_BLOCK_CELLS // max(about.num_columns, 1), use_threads=False):
            batch.validate(full=True)
            unpacked += sum(map(_repeated_bytes, batch.columns))
            check_unpacked(source.name, unpacked, size)
            table = pa.Table.from_batches([batch]).flatten()
            names = [name.removeprefix("values.") for name in table.column_names]
            yield _grid(origin, list(zip(names, table.columns, strict=True)), line, wanted, source.notes)
            line += len(batch)
    except (InputError, MemoryError):
        raise
    except (pa.ArrowException, OSError, ValueError) as error:
        raise InputError(f"{source.name} is a damaged Parquet file ({error}). Save or copy it again.") from None


def frame_grid(frame: Any, origin: Origin, wanted: Columns, notes: list[str]) -> Grid:
    """Of a data frame with its index, an Arrow table, or a mapping from column names to arrays."""
    if isinstance(frame, Mapping):
        named = list(frame.items())
    elif hasattr(frame, "iloc"):
        frame = frame.to_frame() if frame.ndim == 1 else frame
        named = [*_index_columns(frame), *frame.items()]
    else:
        named = [(name, frame[name]) for name in getattr(frame, "column_names", getattr(frame, "columns", []))]
    if all(not isinstance(name, str | tuple) for name, _ in named) or not all(map(_is_array, dict(named).values())):
        raise InputError("A table is a path, a data frame with named columns, or a mapping from names to arrays.")
    if len({len(values) for _, values in named}) > 1:
        raise InputError(f"The columns differ in length: { {name: len(values) for name, values in named} }.")
    return _grid(origin, [(_heading(name), _from_python(values)) for name, values in named], 1, wanted, notes)


def _is_array(values: Any) -> bool:
    return hasattr(values, "__len__") and not isinstance(values, str)


def _index_columns(frame: Any) -> Iterator[tuple[str, Any]]:
    """An index without a name is left out if it is numbers: most often it only counts the rows."""
    for level, name in enumerate(frame.index.names):
        values = frame.index.get_level_values(level)
        if name is not None and name not in frame.columns:
            yield name, values
        elif name is None and (frame.index.nlevels > 1 or values.dtype.kind not in "iu"):
            yield f"__index_level_{level}__", values


def _heading(name: Any) -> str:
    return ".".join(str(part) for part in name if part != "") if isinstance(name, tuple) else str(name)


def _from_python(values: Any) -> pa.ChunkedArray:
    try:
        cells = values if isinstance(values, pa.Array | pa.ChunkedArray) else pa.array(values, from_pandas=True)
    except (pa.ArrowException, ValueError, TypeError, OverflowError):
        return as_array([as_cell(value) for value in values])
    if isinstance(cells.type, pa.BaseExtensionType):
        return as_array([as_cell(value) for value in values])
    return cells if isinstance(cells, pa.ChunkedArray) else pa.chunked_array([cells])


def _repeated_bytes(cells: pa.Array) -> int:
    if not pa.types.is_dictionary(cells.type):
        return 0
    return pc.sum(pc.binary_length(cells.dictionary).take(cells.indices)).as_py() or 0


def _grid(origin: Origin, named: list[tuple[str, Any]], line: int, wanted: Columns, notes: list[str]) -> Grid:
    if nested := [name for name, cells in named if pa.types.is_nested(cells.type)]:
        note(notes, f"Left out the columns that hold lists or records: {listed(nested)}.")
    kept = [(name, _plain(cells)) for name, cells in named if not pa.types.is_nested(cells.type)]
    if not kept:
        raise InputError(f"{origin.name} has no column of plain cells.")
    texts = [own[:SAMPLED_ROWS].to_pylist() if own.type == pa.string() else [0.0] * SAMPLED_ROWS for _, own in kept]
    sample: list[Row] = [(0, [as_cell(value) for value in values]) for values in zip(*texts, strict=False)]
    sheet = Sheet(origin, [as_text(as_cell(name)) for name, _ in kept], sample, wanted)
    grid = sheet.of_columns([cells for _, cells in kept], np.arange(line, line + len(kept[0][1])))
    notes += sheet.notes()
    return grid


def _plain(cells: pa.ChunkedArray) -> pa.ChunkedArray:
    """As one of the types that `Column` takes."""
    kind, types = cells.type, pa.types
    if types.is_dictionary(kind):
        return _plain(cells.cast(kind.value_type))
    if types.is_integer(kind) or types.is_timestamp(kind) or types.is_duration(kind):
        return cells
    if types.is_floating(kind):
        return cells.cast(pa.float64())
    if types.is_decimal(kind):
        return cells.cast(pa.string()).cast(pa.float64())
    if types.is_boolean(kind):
        return pc.if_else(cells, "True", "False")
    try:
        texts = cells.cast(pa.string())
    except pa.ArrowException:  # Such as bytes that are no text.
        return as_array([value.hex() if isinstance(value, bytes) else as_cell(value) for value in cells.to_pylist()])
    return pc.replace_substring_regex(texts, r"\.0+$", "") if types.is_time(kind) else texts
