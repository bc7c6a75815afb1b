"""Excel workbooks."""

import io
import warnings
import zipfile
from collections.abc import Iterator
from itertools import islice
from typing import Any

from prognostics.errors import InputError
from streams.files.grid import Grid, Origin
from streams.files.header import SAMPLED_ROWS, Row, Sheet
from streams.files.limits import MAX_SHEET_ROWS, MAX_WORKBOOK_PACKING, check_shape, check_unpacked
from streams.files.sources import Source, listed, note
from streams.records.cells import Cell, as_cell
from streams.records.columns import Columns
from streams.records.names import named
from streams.records.numbers import is_figure

_BYTES_A_CELL = 8


def workbook_grids(source: Source, wanted: Columns) -> Iterator[Grid]:
    sheets = sheet_rows(source, wanted)
    for title, rows in sheets.items():
        origin = Origin(source.name, source.labels)
        if len(sheets) > 1 or wanted.sheets:
            origin = Origin(f"{source.name}[{title}]", (*source.labels, title))
        try:
            sheet = Sheet.under_titles(origin, rows[:SAMPLED_ROWS], wanted)
        except InputError as error:
            raise InputError(
                f"{error} Or name the sheets to read in columns.sheets." if len(sheets) > 1 else error
            ) from None
        yield sheet.of_rows(sheet.sample + rows[SAMPLED_ROWS:])
        source.notes += sheet.notes()


def sheet_rows(source: Source, wanted: Columns) -> dict[str, list[Row]]:
    """By title: the sheets that the settings name, or else the visible ones that hold figures."""
    import openpyxl

    file = source.seekable()
    size = file.seek(0, io.SEEK_END)
    try:
        unpacked = sum(member.file_size for member in zipfile.ZipFile(file).infolist())
        check_unpacked(source.name, unpacked, size, MAX_WORKBOOK_PACKING)
        with warnings.catch_warnings(action="ignore"):  # openpyxl remarks on styles that it can't keep.
            book = openpyxl.load_workbook(file, read_only=True, data_only=True)
            titles = [sheet.title for sheet in book.worksheets]
            chosen = [sheet for sheet in book.worksheets if _is_wanted(sheet, wanted)]
            sheets = dict(_read(source.name, chosen, size))
    except (InputError, MemoryError):
        raise
    except Exception as error:  # openpyxl lets any error of a damaged part through.
        raise InputError(f"{source.name} is not a sound Excel workbook ({error}). Save it as .xlsx or CSV.") from None
    if not wanted.sheets:
        filled = {title: rows for title, rows in sheets.items() if rows}
        sheets = {title: rows for title, rows in filled.items() if _holds_figures(rows)} or filled
    if not sheets:
        problem = "has none of columns.sheets" if wanted.sheets else "is empty"
        raise InputError(f"{source.name} {problem}. Its sheets are: {listed(titles, 20)}.")
    if not wanted.sheets and (skipped := [title for title in titles if title not in sheets]):
        note(
            source.notes, f"Skipped the sheets of {source.name} that are hidden or hold no figures: {listed(skipped)}."
        )
    return sheets


def _is_wanted(sheet: Any, wanted: Columns) -> bool:
    return named(wanted.sheets, sheet.title) is not None if wanted.sheets else bool(sheet.sheet_state == "visible")


def _holds_figures(rows: list[Row]) -> bool:
    return any(sum(map(is_figure, cells)) > 1 for _, cells in islice(rows, SAMPLED_ROWS))


def _read(name: str, sheets: list[Any], size: int) -> Iterator[tuple[str, list[Row]]]:
    unpacked = 0  # A few bytes can stand for a far-off cell, or for a long text again and again.
    for sheet in sheets:
        sheet.reset_dimensions()  # Some programs write a size that is too small.
        rows: list[Row] = []
        for number, row in enumerate(sheet.iter_rows(), 1):
            if number > MAX_SHEET_ROWS:
                raise InputError(f"{name} has a sheet with more rows than the limit of {MAX_SHEET_ROWS:,}.")
            filled = {at: _cell(cell) for at, cell in enumerate(row) if cell.value is not None}
            unpacked += _BYTES_A_CELL * (len(row) + 1) + sum(
                len(own) for own in filled.values() if isinstance(own, str)
            )
            check_unpacked(name, unpacked, size, MAX_WORKBOOK_PACKING)
            if any(cell != "" for cell in filled.values()):
                check_shape(name, max(filled) + 1)
                rows.append((number, [filled.get(at, "") for at in range(max(filled) + 1)]))
        yield sheet.title, rows


def _cell(cell: Any) -> Cell:
    if type(cell.value) is int:
        try:
            shown = cell.number_format or ""
        except IndexError:  # Some programs name a style that they don't write.
            shown = ""
        if set(shown) == {"0"}:
            return str(cell.value).zfill(len(shown))  # As the sheet shows it: 007.
    return as_cell(cell.value)
