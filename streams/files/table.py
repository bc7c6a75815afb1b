"""A long table of unit, cycle and channels: its header, its conventions and its rows."""

import math
import re
from collections import Counter
from collections.abc import Iterator
from itertools import chain, islice
from pathlib import PurePath

from prognostics.errors import InputError
from streams.core.messages import MAINTENANCE, MAX_CYCLE, MAX_NAME_LENGTH
from streams.files import columns
from streams.files.cells import (
    Cell,
    CellError,
    as_days,
    as_flag,
    as_number,
    as_text,
    day_comes_first,
    decimal_mark,
    is_blank,
    is_date,
    is_figure,
)
from streams.files.formats import Row
from streams.records.columns import Columns

_SAMPLED_ROWS = 3000
_MOST_TITLE_ROWS = 100
_TOTALS = re.compile(r"((grand|sub) ?)?totals?:?|sum|average|mean", re.IGNORECASE)
_MAINTENANCE_WORDS = {
    **{word: word for word in MAINTENANCE},
    **dict.fromkeys(["washed", "water wash", "waterwash"], "wash"),
    **dict.fromkeys(["overhauled", "shop visit"], "overhaul"),
}


class Table:
    """Decides from the first rows how to read them all. `unit`, `cycle` and the like are column numbers."""

    def __init__(self, name: str, rows: Iterator[Row], wanted: Columns, notes: list[str]) -> None:
        self.name, self.notes = name, notes
        sample = list(islice(rows, _SAMPLED_ROWS))
        self.header, first = self._find_header(sample, wanted)
        self._rows = chain(sample[first:], rows)
        self._header_cells = sample[first - 1][1] if first else []

        width = len(self.header)
        body = [(cells + [""] * width)[:width] for _, cells in sample[first:] if not self._is_remark(cells)]
        if not body:
            raise InputError(f"{name} has a header but no rows of figures.")
        by_column = list(zip(*body, strict=True))
        self.maintenance = columns.named(self.header, "maintenance")
        unit, cycle = self._named_keys(self.header, wanted)
        figures = (cell for index, cells in enumerate(by_column) if index != unit for cell in cells[:500])
        self.decimal = wanted.decimal or decimal_mark(figures)
        self.unit, self.cycle = self._find_keys(by_column, unit, cycle)
        self.time = columns.time_by_name(self.header, self.cycle)

        cycles = by_column[self.cycle]
        called_date = bool(set(columns.words(self.header[self.cycle])) & set(columns.DATE_WORDS))
        compact_dates = called_date and all(re.fullmatch(r"(19|20)\d{6}", as_text(cell)) for cell in cycles)
        self._has_dates = compact_dates or sum(map(is_date, cycles[:50])) > len(cycles[:50]) / 2
        self._day_first = wanted.day_first
        if self._has_dates and wanted.day_first is None:
            self._day_first = day_comes_first(cycles)
        self.dated = self._has_dates or called_date
        """Whether cycles are moments, so that a unit's age counts from its first."""

    def rows(self) -> Iterator[Row]:
        """The rows of figures, each at least as wide as the header."""
        width, skipped = len(self.header), []
        for number, cells in self._rows:
            # Nearly every row has a plain number for a cycle, and needs no closer look.
            usual = len(cells) == width and as_text(cells[self.cycle]).isdigit()
            if (not usual or _TOTALS.fullmatch(as_text(cells[0]))) and self._is_remark(cells):
                skipped.append(number)
            else:
                yield number, cells + [""] * (width - len(cells))
        if skipped:
            listed = ", ".join(map(str, skipped[:5])) + (", ..." if len(skipped) > 5 else "")
            self.notes.append(f"Skipped the headings, remarks or totals on line {listed} of {self.name}.")

    def key_of(self, cells: list[Cell]) -> tuple[str, float]:
        """A row's unit and cycle."""
        if len(cells) > len(self.header) and any(cell != "" for cell in cells[len(self.header) :]):
            raise CellError(f"there are {len(cells)} cells under {len(self.header)} headings: quote any separators")
        unit = PurePath(self.name).name.split(".")[0] if self.unit is None else as_text(cells[self.unit])
        if not 0 < len(unit) <= MAX_NAME_LENGTH:
            raise CellError(f"the unit needs a name of 1 to {MAX_NAME_LENGTH} characters on every row")
        cell = cells[self.cycle]
        cycle = as_days(cell, self._day_first) if self._has_dates else as_number(cell, self.decimal)
        if math.isnan(cycle) or cycle > MAX_CYCLE or (cycle < 0 and not self.dated):
            raise CellError(f"{self.header[self.cycle]} must be a number from 0 to 1e15, but is {cell!r}")
        return unit, cycle

    def maintenance_of(self, cells: list[Cell]) -> str | None:
        if self.maintenance is None or is_blank(cell := cells[self.maintenance]):
            return None
        if known := _MAINTENANCE_WORDS.get(" ".join(columns.words(as_text(cell).lower()))):
            return known
        try:
            return "wash" if as_flag(cell) else None
        except CellError:
            raise CellError(f"maintenance must be wash, overhaul, retired or blank, but is {cell!r}") from None

    def error(self, line: int, problem: object) -> InputError:
        return InputError(f"{self.name}, line {line}: {problem}.")

    def _is_remark(self, cells: list[Cell]) -> bool:
        """A repeated header, a row of units of measure, a comment or a total."""
        filled = [cell for cell in cells if cell != ""]
        first = as_text(filled[0])
        if cells == self._header_cells or _TOTALS.fullmatch(first) or first.startswith("# "):
            return True
        return not any(map(is_figure, filled)) and (
            len(filled) == 1 or not any(map(str.isdigit, "".join(map(str, filled[1:]))))
        )

    def _find_header(self, sample: list[Row], wanted: Columns) -> tuple[list[str], int]:
        """The headings, and the index of the first row under them."""
        if not sample:
            raise InputError(f"{self.name} is empty.")

        def likeness(index: int) -> tuple[int, int]:
            cells = [as_text(cell) for cell in sample[index][1]]
            texts = sum(not is_blank(cell) and not is_figure(cell) for cell in cells)
            return (texts > 1) * sum(key is not None for key in self._named_keys(cells, wanted)), texts

        best = max(range(min(len(sample), _MOST_TITLE_ROWS)), key=likeness)
        known, texts = likeness(best)
        header = [" ".join(as_text(cell).split()) for cell in sample[best][1]]
        width = Counter(len(cells) - cells.count("") for _, cells in sample).most_common(1)[0][0]
        if not known and (texts < max(2, width / 2) or any(map(is_figure, header))):
            if width == len(columns.CMAPSS_HEADER):
                return columns.CMAPSS_HEADER, 0
            raise InputError(f"{self.name} has no header. Add a first line that names the unit, cycle and channels.")
        header[0] = header[0].removeprefix("#").strip()
        folded = [name.casefold() for name in header if name]
        if repeated := [name for name in folded if folded.count(name) > 1]:
            raise self.error(sample[best][0], f"two columns are called {repeated[0]!r}: rename one")
        return header, best + 1

    @staticmethod
    def _named_keys(header: list[str], wanted: Columns) -> tuple[int | None, int | None]:
        unit = columns.named(header, wanted.unit) if wanted.unit else None
        cycle = columns.named(header, wanted.cycle) if wanted.cycle else None
        cycle = columns.cycle_by_name(header, unit) if cycle is None else cycle
        return columns.unit_by_name(header, cycle) if unit is None else unit, cycle

    def _find_keys(
        self, by_column: list[tuple[Cell, ...]], unit: int | None, cycle: int | None
    ) -> tuple[int | None, int]:
        others = [index for index, name in enumerate(self.header) if name and index not in (cycle, self.maintenance)]
        # Cycles that never repeat, and no column called a unit: the file is of one unit.
        if unit is None and (cycle is None or len(set(by_column[cycle])) < len(by_column[cycle])):
            unit = columns.unit_by_content(by_column, others)
        if cycle is None:
            cycle = columns.cycle_by_content(by_column, [at for at in others if at != unit], unit, self.decimal)
        if cycle is None:
            raise InputError(
                f"Can't tell which column of {self.name} holds the cycle: {', '.join(filter(None, self.header))}. "
                'Call it "cycle", or name it in the settings under [columns] cycle.'
            )
        return unit, cycle
