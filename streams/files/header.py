"""Where a sheet's header is, and which rows under it are only remarks."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from itertools import chain, filterfalse
from string import ascii_letters, digits

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from prognostics.arrays import Rows
from prognostics.errors import InputError
from streams.files.column import as_array
from streams.files.grid import Fault, Grid, Origin
from streams.files.limits import check_padding, check_shape
from streams.files.sources import listed
from streams.records import names
from streams.records.cells import Cell, as_cell, as_text, is_blank
from streams.records.columns import Columns
from streams.records.measures import known_measure
from streams.records.numbers import decimal_mark, is_figure

Row = tuple[int, list[Cell]]
"""A line number and its cells."""

SAMPLED_ROWS = 600
TOTALS = re.compile(r"((grand|sub) ?)?totals?:?|sum|average|mean", re.IGNORECASE)

_MOST_TITLE_ROWS = 100
_CMAPSS_HEADER = [
    "unit",
    "cycle",
    *(f"setting_{number}" for number in range(1, 4)),
    *(f"sensor_{number}" for number in range(1, 22)),
]
_REMARK_WORDS = "grand", "sub", "total", "sum", "average", "mean"
_MAY_BE_REMARK = rf"""(?i)^[\s'="\xa0]*(#|{"|".join(_REMARK_WORDS)}|$)"""
_INITIALS = "".join(word[0] + word[0].upper() for word in _REMARK_WORDS)
_BEGIN_NO_REMARK = (ascii_letters + digits).encode().translate(None, _INITIALS.encode())
_SURELY_A_FIGURE = r"^ *([+-]?\d+[.,]?\d*|\d{4}-\d\d-\d\d.*) *$"


class Sheet:
    """Makes grids of the rows under one header. `sample` are the first rows, which show its conventions."""

    def __init__(self, origin: Origin, header: Sequence[str], sample: list[Row], wanted: Columns) -> None:
        check_shape(origin.name, len(header))
        self.origin, self.header, self.sample = origin, [" ".join(name.split()) for name in header], sample
        counts = Counter(name.casefold() for name in self.header if name)
        if repeated := [name for name, count in counts.items() if count > 1]:
            raise InputError(f"{origin.name}: two columns are called {repeated[0]!r}. Rename one.")
        unit = next(iter(_units(self.header, wanted)), None)
        self.decimal = decimal_mark(cell for _, cells in sample for at, cell in enumerate(cells) if at != unit)
        # In a register of units, no row has a figure.
        self._has_figures = not sample or any(any(map(is_figure, cells)) for _, cells in sample)
        self._header_cells: list[Cell] = list(header)
        self._skipped: list[int] = []

    @classmethod
    def under_titles(cls, origin: Origin, sample: list[Row], wanted: Columns) -> "Sheet":
        """From first rows among which the header is still to be found."""
        if not sample:
            raise InputError(f"{origin.name} is empty.")
        check_shape(origin.name, max(len(cells) for _, cells in sample))
        likeness = [_likeness(cells, wanted) for _, cells in sample[:_MOST_TITLE_ROWS]]
        best = likeness.index(max(likeness))
        known, texts = likeness[best]
        header = [as_text(cell) for cell in sample[best][1]]
        width = Counter(len(cells) - cells.count("") for _, cells in sample).most_common(1)[0][0]
        if not known and (texts < max(2, width / 2) or any(map(is_figure, header))):
            if width == len(_CMAPSS_HEADER):
                return cls(origin, _CMAPSS_HEADER, sample, wanted)
            raise InputError(f"{origin.name} has no header. Add a first line that names the unit, cycle and channels.")
        header[0] = header[0].removeprefix("#").strip()
        if best and len(set(filter(None, header))) < len(header) - header.count(""):
            header = _under(sample[best - 1][1], header)
        sheet = cls(origin, header, sample[best + 1 :], wanted)
        sheet._header_cells = sample[best][1]
        return sheet

    def of_rows(self, rows: Sequence[Row]) -> Grid:
        width = len(self.header)
        check_padding(self.origin.name, width * len(rows), sum(len(cells) for _, cells in rows))
        fitting, faults = [], []
        for line, cells in rows:
            if all(cell == "" for cell in cells[width:]):
                fitting.append((line, cells[:width] + [""] * (width - len(cells))))
            elif self._is_remark(cells):
                self._skipped.append(line)
            else:
                reason = f"there are {len(cells)} cells under {width} headings: quote any separators"
                faults.append(Fault(self.origin, line, reason, cells))
        columns = list(zip(*(cells for _, cells in fitting), strict=True)) or [()] * width
        lines = np.array([line for line, _ in fitting], np.intp)
        return replace(self.of_columns([as_array(cells) for cells in columns], lines), faults=faults)

    def of_columns(self, columns: Sequence[pa.ChunkedArray], lines: Rows) -> Grid:
        grid = replace(Grid.of(self.origin, self.header, columns, lines), decimal=self.decimal)
        suspects = _suspects(columns, len(lines))
        if not len(suspects):
            return grid
        texts = (own.take(suspects).to_pylist() for own in columns if pa.types.is_string(own.type))
        kept = np.ones(len(lines), bool)
        for row, *values in zip(suspects.tolist(), *texts, strict=True):
            cells = [as_cell(value) for value in values]
            if len(cells) < len(columns):  # The typed cells count as figures.
                cells = [column.cell(row) for column in grid.columns]
            if cells.count("") == len(cells):
                kept[row] = False
            elif self._is_remark(cells):
                kept[row] = False
                self._skipped.append(int(lines[row]))
        return grid if kept.all() else grid.take(np.flatnonzero(kept))

    def notes(self) -> list[str]:
        lines = listed(sorted(self._skipped))
        return [f"Skipped the headings, remarks or totals on line {lines} of {self.origin.name}."] if lines else []

    def _is_remark(self, cells: list[Cell]) -> bool:
        """A repeated header, a row of measures, a comment or a total."""
        filled = [cell for cell in cells if cell != ""]
        first = as_text(filled[0])
        if filled == [cell for cell in self._header_cells if cell != ""] or TOTALS.fullmatch(first):
            return True
        if first.startswith("# "):
            return True
        if not self._has_figures or any(map(is_figure, filled)):
            return False
        texts = [as_text(cell).strip("()[]") for cell in filled[1:]]
        return not any(re.search(r"\d", text) and not known_measure(text) for text in texts)


def _units(header: Sequence[str], wanted: Columns) -> list[int]:
    return [at] if (at := names.named(header, wanted.unit)) is not None else names.unit_columns(header)


def _likeness(cells: list[Cell], wanted: Columns) -> tuple[int, int]:
    """How many of the unit and the clock a row names, and how many of its cells are words."""
    texts = [cell for cell in cells if isinstance(cell, str) and not is_blank(cell) and not is_figure(cell)]
    clocks = [at] if (at := names.named(texts, wanted.cycle)) is not None else names.clock_columns(texts)
    if len(texts) < 2:  # Above a column for each unit, the names may be numbers.
        return int(bool(clocks) and len(cells) - cells.count("") > 2), len(texts)
    return bool(clocks) + bool(set(_units(texts, wanted)) - set(clocks[:1])), len(texts)


def _under(above: list[Cell], header: list[str]) -> list[str]:
    """Headings that repeat, each with the one above it. That may be merged over several."""
    texts = [*map(as_text, above), *[""] * len(header)]
    groups: list[str] = []
    for text in texts:
        groups.append(text or "".join(groups[-1:]))
    counts = Counter(header)
    return [
        f"{group}.{name}" if name and counts[name] > 1 else name for name, group in zip(header, groups, strict=False)
    ]


def _suspects(columns: Sequence[pa.ChunkedArray], count: int) -> Rows:
    """The few rows that may be blank or remarks: those that begin like one, and those with no plain figure."""
    begins_so = np.zeros(count, bool)
    rows = np.arange(count)
    for cells in columns:
        own = cells if len(rows) == count else cells.take(rows)
        if pa.types.is_string(own.type) and _may_hold_a_remark(own):
            begins_so[rows] = pc.match_substring_regex(own, _MAY_BE_REMARK).fill_null(False).to_numpy()
        if not own.null_count or not len(rows := rows[own.is_null().to_numpy()]):
            break
    if any(not pa.types.is_string(cells.type) and not cells.null_count for cells in columns):
        return np.flatnonzero(begins_so)
    rows = np.arange(count)
    for cells in chain(filter(_begins_with_figure, columns), filterfalse(_begins_with_figure, columns)):
        own = cells if len(rows) == count else cells.take(rows)
        figure = pc.match_substring_regex(own, _SURELY_A_FIGURE) if pa.types.is_string(own.type) else own.is_valid()
        if not len(rows := rows[~figure.fill_null(False).to_numpy()]):
            break
    begins_so[rows] = True
    return np.flatnonzero(begins_so)


def _may_hold_a_remark(cells: pa.ChunkedArray) -> bool:
    """The cells' first bytes mostly rule it out, five times as fast as the pattern."""
    for chunk in filter(len, cells.chunks):
        _, offsets, text = chunk.buffers()
        edges = np.frombuffer(offsets, np.int32, len(chunk) + 1, 4 * chunk.offset)
        empty = (edges[1:] == edges[:-1]).any()
        if empty or np.frombuffer(text, np.uint8).take(edges[:-1]).tobytes().translate(None, _BEGIN_NO_REMARK):
            return bool(pc.any(pc.match_substring_regex(cells.unique(), _MAY_BE_REMARK)).as_py())
    return False


def _begins_with_figure(cells: pa.ChunkedArray) -> bool:
    return bool(len(cells)) and (not pa.types.is_string(cells.type) or is_figure(cells[0].as_py() or ""))
