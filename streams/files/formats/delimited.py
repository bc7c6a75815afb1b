"""Delimited text. Arrow splits each block whose lines are regular, and Python's `csv` the others."""

import csv
import re
from collections import Counter, deque
from collections.abc import Iterator
from dataclasses import replace
from itertools import islice

import numpy as np
import pyarrow as pa
import pyarrow.csv

from prognostics.errors import InputError
from streams.files.column import Column
from streams.files.grid import Grid, Origin, stacked
from streams.files.header import SAMPLED_ROWS, Row, Sheet
from streams.files.limits import MAX_LINE_BYTES, check_shape
from streams.files.sources import Source
from streams.files.text import text_blocks
from streams.records.cells import as_cell
from streams.records.columns import Columns
from streams.records.names import clock_columns, unit_columns
from streams.records.numbers import is_figure

_SEPARATORS = "\t;|,"
_SNIFFED_LINES, _SNIFFED_LETTERS = 200, 10_000
_MANY_VALUES = 30
_CACHED_BYTES, _BYTES_A_COLUMN = 1 << 19, 1 << 10  # Arrow is quickest on pieces that stay in the cache.
_QUOTED = re.compile(r'(?<![^\n\t;|,])"(?:[^"]|"")*+"')


class Delimited:
    """`waiting` are lines that have been read but not split, and `line` is the number of the first.

    `measured` are the columns that Arrow may parse as numbers at once, since their spelling can't matter.
    """

    def __init__(self, source: Source, encoding: str | None) -> None:
        self.source, self.line = source, 1
        self.blocks = text_blocks(source, encoding, MAX_LINE_BYTES)
        self.waiting: deque[bytes] = deque()
        self.measured: set[int] = set()
        while len(self.waiting) < SAMPLED_ROWS and self._wait_for_more() and source.size is not None:
            pass
        self.separator = _separator(b"\n".join(islice(self.waiting, _SNIFFED_LINES)).decode())

    def grids(self, origin: Origin, wanted: Columns) -> Iterator[Grid]:
        sheet = Sheet.under_titles(origin, list(islice(self._rows(), SAMPLED_ROWS)), wanted)
        # Some programs end each line with a separator.
        usual = Counter(len(cells) for _, cells in sheet.sample).most_common(1)
        width = max(usual[0][0] if usual else 0, len(sheet.header))
        first = [sheet.of_rows(sheet.sample)]
        if sheet.decimal == "." and wanted.decimal != ",":
            self.measured = {at for at, column in enumerate(first[0].columns) if _is_measured(column)}
            first = [self._with_floats(first[0])]
        if self.waiting:
            rest = b"\n".join([*self.waiting, b""])
            self.waiting.clear()
            first.append(self._grid(sheet, rest, width))
        yield replace(stacked(first), separator=self.separator)
        for block in self.blocks:
            yield replace(self._grid(sheet, block, width), separator=self.separator)
        self.source.notes += sheet.notes()

    def rows(self) -> list[Row]:
        while self._wait_for_more():
            pass
        return list(self._rows())

    def _wait_for_more(self) -> bool:
        block = next(self.blocks, None)
        self.waiting.extend((block or b"").splitlines())
        return block is not None

    def _grid(self, sheet: Sheet, block: bytes, width: int) -> Grid:
        table = self._split_by_arrow(block, width, self.measured)
        if table is None and self.measured:
            table = self._split_by_arrow(block, width, set())
        if table is None or any(extra.null_count < len(extra) for extra in table.columns[len(sheet.header) :]):
            self.waiting.extend(block.splitlines())
            return self._with_floats(sheet.of_rows(list(self._rows())))
        self.line += len(table)
        lines = np.arange(self.line - len(table), self.line)
        return self._with_floats(sheet.of_columns(table.columns[: len(sheet.header)], lines))

    def _with_floats(self, grid: Grid) -> Grid:
        """With the measured columns as numbers. One that holds anything else is text from here on."""
        for at in list(self.measured):
            if (column := grid.columns[at]).cells.type != pa.float64():
                try:
                    grid.columns[at] = replace(column, cells=column.cells.cast(pa.float64()))
                except pa.ArrowInvalid:
                    self.measured.remove(at)
        return grid

    def _split_by_arrow(self, block: bytes, width: int, floats: set[int]) -> pa.Table | None:
        """None unless each line is one row of this many cells."""
        separator, quotes = self.separator or " ", b'"' in block
        if quotes and (block.count(b'"') % 2 or f'{separator} "'.encode() in block):
            return None
        if self.separator is None and re.search(rb"  |\t|^ | $", block.replace(b"\r", b""), re.MULTILINE):
            return None
        names = list(map(str, range(width)))
        try:
            table = pyarrow.csv.read_csv(
                pa.py_buffer(block),
                pyarrow.csv.ReadOptions(
                    column_names=names, use_threads=False, block_size=max(_CACHED_BYTES, _BYTES_A_COLUMN * width)
                ),
                pyarrow.csv.ParseOptions(delimiter=separator, ignore_empty_lines=False),
                pyarrow.csv.ConvertOptions(
                    column_types={str(at): pa.float64() if at in floats else pa.string() for at in range(width)},
                    null_values=[""],
                    strings_can_be_null=True,
                    check_utf8=False,
                ),
            )
        except pa.ArrowInvalid:
            return None
        return None if quotes and len(table) != len(block.splitlines()) else table

    def _rows(self) -> Iterator[Row]:
        """Those that hold anything, until no line waits. A quoted cell may go on into the next block."""
        reader = csv.reader(self._lines(), delimiter=self.separator or " ", skipinitialspace=True)
        while self.waiting:
            start = self.line
            try:
                cells = next(reader) if self.separator else _split_at_spaces(next(self._lines()))
                if self.line > start + 1 and any(self._swallowed_rows(cell) for cell in cells):
                    raise csv.Error("a quotation mark is never closed")
            except csv.Error as error:
                raise InputError(f"{self.source.name}, line {start}: {error}. Check the quotes on that line.") from None
            if any(cells):
                check_shape(self.source.name, len(cells))
                if any(row := [as_cell(cell) for cell in cells]):
                    yield start, row

    def _lines(self) -> Iterator[str]:
        while self.waiting or self._wait_for_more():
            self.line += 1
            yield self.waiting.popleft().decode() + "\n"

    def _swallowed_rows(self, cell: str) -> bool:
        """Whether the later lines of a cell are rows of figures, rather than a note."""
        lines = [line.split(self.separator) for line in cell.strip().split("\n")[1:]]
        rows = sum(sum(is_figure(as_cell(own)) for own in cells) >= max(2, len(cells) / 4) for cells in lines)
        return rows > len(lines) / 2


def _is_measured(column: Column) -> bool:
    """Many different fractions are no names, such as 1.10, and nor are they passed on as a time."""
    texts = set(column.cells.drop_null().to_pylist()) if len(column.cells) > SAMPLED_ROWS / 2 else set()
    is_key = unit_columns([column.name]) or clock_columns([column.name])
    return not is_key and sum("." in text for text in texts) > _MANY_VALUES


def _split_at_spaces(line: str) -> list[str]:
    return [cell.strip('"') for cell in re.findall(r'"[^"]*"|\S+', line)]


def _separator(sample: str) -> str | None:
    """The separator that lays bare the most figures; None for columns set apart by spaces."""
    sample = _QUOTED.sub(lambda cell: "note" if 0 < cell[0].count("\n") < 20 else cell[0], sample)
    lines = [line[:_SNIFFED_LETTERS] for line in sample.split("\n") if line.strip()][-40:]

    def figures(separator: str) -> int:
        rows = (
            next(csv.reader([own], delimiter=separator, skipinitialspace=True)) for own in lines if separator in own
        )
        return sum(is_figure(as_cell(cell)) for row in rows if len(row) > 1 for cell in row)

    counts = {separator: figures(separator) for separator in _SEPARATORS}
    best = max(counts, key=lambda separator: counts[separator])
    if not counts[best]:
        return next((separator for separator in _SEPARATORS if all(separator in line for line in lines)), None)
    if sum(best in line for line in lines) <= len(lines) / 2:
        return None
    # Commas may be the decimal marks of columns that spaces set apart.
    by_spaces = (is_figure(cell) for line in lines for cell in _split_at_spaces(_QUOTED.sub("", line)))
    return best if best != "," or sum(by_spaces) <= counts[best] else None
