"""The rows of delimited text, Excel, Parquet and JSON, all in one form."""

import csv
import io
import json
import re
import warnings
from collections.abc import Iterable, Iterator, Mapping
from decimal import Decimal
from itertools import chain, islice
from typing import IO, Any

from prognostics.errors import InputError
from streams.files.cells import Cell, is_figure
from streams.files.source import Source

Row = tuple[int, list[Cell]]
"""A line number and its cells."""

_SEPARATORS = "\t;|,"
_SNIFFED_LINES = 200
_RECORDS_FOR_HEADER = 10_000
_JSON_LINE = re.compile(r'^\s*\[?\s*\{\s*["\n}]', re.MULTILINE)
_INVISIBLE = " \t\r\n\u00a0\u202f\u3000\u200b\u200e\u200f\u2060"


def rows_of(source: Source, encoding: str | None) -> Iterator[Row]:
    """The rows that hold anything, headings and titles included."""
    if source.head.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{source.name} is an old or password-protected Excel file. Save it as .xlsx or CSV.")
    if source.head.startswith(b"PK\x03\x04"):
        rows = _excel_rows(source)
    elif source.head.startswith(b"PAR1"):
        rows = _parquet_rows(source)
    elif holds_json(source):
        rows = _record_rows(_json_records(source, encoding))
    else:
        rows = _delimited_rows(source, encoding)
    return (row for row in rows if row[1].count("") < len(row[1]))


def holds_json(source: Source) -> bool:
    if source.name.lower().removesuffix(".gz").endswith((".jsonl", ".ndjson", ".json")):
        return True
    return not source.head.startswith((b"PK\x03\x04", b"PAR1")) and _JSON_LINE.search(source.head_text) is not None


def as_cell(value: Any) -> Cell:
    if isinstance(value, float | Decimal):
        return float(value)
    return "" if value is None else str(value).strip(_INVISIBLE)


def frame_rows(frame: Any) -> Iterator[Row]:
    """The rows of a data frame, or of a mapping from column names to arrays."""
    names = list(frame.columns if hasattr(frame, "columns") else frame)
    if not all(isinstance(name, str) for name in names):
        raise InputError("A table is a path, a data frame with named columns, or a mapping from names to arrays.")
    if len({len(frame[name]) for name in names}) > 1:
        raise InputError(f"The columns differ in length: { {name: len(frame[name]) for name in names} }.")
    yield 0, [as_cell(name) for name in names]
    for number, values in enumerate(zip(*(frame[name] for name in names), strict=True), 1):
        yield number, [as_cell(value) for value in values]


def _record_rows(records: Iterable[tuple[int, Mapping[str, Any]]]) -> Iterator[Row]:
    """A header of the keys that the first records use, then a row a record."""
    records = iter(records)
    first = list(islice(records, _RECORDS_FOR_HEADER))
    keys = list(dict.fromkeys(key for _, record in first for key in record))
    yield 0, [as_cell(key) for key in keys]
    for number, record in chain(first, records):
        yield number, [as_cell(record.get(key)) for key in keys]


def _json_records(source: Source, encoding: str | None) -> Iterator[tuple[int, dict[str, Any]]]:
    lines = enumerate(source.lines(encoding), 1)
    for number, line in lines:
        if line.strip() in ("[", "[{"):  # One document, laid out over the rest of the file.
            line += "".join(rest for _, rest in lines)
        if not line.strip():
            continue
        try:
            content = json.loads(line)  # Unlike msgspec, it takes the NaN that Python writes for a blank.
        except (ValueError, RecursionError) as error:
            problem = str(error).partition(": line")[0]
            raise InputError(f"{source.name}, line {number}: {problem}. Write one JSON object a line.") from None
        for record in content if isinstance(content, list) else [content]:
            if not isinstance(record, dict):
                raise InputError(f"{source.name}, line {number}: this is no JSON object. Write one a line.")
            values = record.pop("values") if isinstance(record.get("values"), dict) else {}
            yield number, record | values


def _delimited_rows(source: Source, encoding: str | None) -> Iterator[Row]:
    lines = source.lines(encoding)
    sample = list(islice(lines, _SNIFFED_LINES))
    separator = _separator(sample)
    if separator is None:
        for number, line in enumerate(chain(sample, lines), 1):
            yield number, [cell.strip('"') for cell in re.findall(r'"[^"]*"|\S+', line)]
        return
    reader = csv.reader(chain(sample, lines), delimiter=separator, skipinitialspace=True)
    start = 1
    try:
        for cells in reader:
            if reader.line_num > start + 1 and any(cell.count(separator) > cell.count("\n") > 1 for cell in cells):
                raise csv.Error("a quotation mark is never closed")
            yield start, [_unwrapped(cell.strip(_INVISIBLE)) for cell in cells]
            start = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"{source.name}, line {start}: {error}. Check the quotes on that line.") from None


def _unwrapped(cell: str) -> str:
    """Without the wrapping that keeps a spreadsheet from turning 007 into 7."""
    if cell[:1] not in "='":
        return cell
    if cell.startswith('="') and cell.endswith('"'):
        return cell[2:-1]
    return cell[1:].removesuffix("'") if cell.startswith("'") else cell


def _separator(sample: list[str]) -> str | None:
    """The separator that lays bare the most figures; None for columns set apart by spaces."""
    lines = [line[:10_000] for line in sample if line.strip()][-40:]

    def figures(separator: str) -> int:
        rows = (next(csv.reader([line], delimiter=separator, skipinitialspace=True)) for line in lines)
        return sum(is_figure(_unwrapped(cell.strip(_INVISIBLE))) for row in rows if len(row) > 1 for cell in row)

    best = max(_SEPARATORS, key=figures)
    in_most_lines = sum(best in line for line in lines) > len(lines) / 2
    if not figures(best):
        return next((separator for separator in _SEPARATORS if all(separator in line for line in lines)), None)
    by_spaces = sum(is_figure(cell) for line in lines for cell in line.split())
    return best if in_most_lines and (best != "," or by_spaces <= figures(best)) else None


def _seekable(source: Source) -> IO[bytes]:
    return source.raw if source.stream is source.raw and source.raw.seekable() else io.BytesIO(source.stream.read())


def _parquet_rows(source: Source) -> Iterator[Row]:
    import pyarrow
    import pyarrow.parquet

    try:
        file = pyarrow.parquet.ParquetFile(_seekable(source))
        yield 0, [as_cell(name) for name in file.schema_arrow.names]
        batches = (zip(*(column.to_pylist() for column in batch), strict=True) for batch in file.iter_batches(4096))
        for number, values in enumerate(chain.from_iterable(batches), 1):
            yield number, [as_cell(value) for value in values]
    except (pyarrow.ArrowException, OSError) as error:
        raise InputError(f"{source.name} is a damaged Parquet file ({error}). Save or copy it again.") from None


def _excel_rows(source: Source) -> Iterator[Row]:
    import openpyxl

    try:
        with warnings.catch_warnings(action="ignore"):  # openpyxl remarks on styles that it can't keep.
            book = openpyxl.load_workbook(_seekable(source), read_only=True, data_only=True)
        sheets = [sheet for sheet in book.worksheets if sheet.sheet_state == "visible" and _holds_figures(sheet)]
        if len(sheets) > 1:
            titles = ", ".join(repr(sheet.title) for sheet in sheets)
            raise InputError(f"{source.name} has figures on several sheets: {titles}. Save the one to read by itself.")
        for sheet in sheets:
            yield from _sheet_rows(sheet)
    except (KeyError, OSError, SyntaxError) as error:
        raise InputError(f"{source.name} is not an Excel workbook ({error}). Save it as .xlsx or CSV.") from None


def _holds_figures(sheet: Any) -> bool:
    return sum(sum(map(is_figure, cells)) > 1 for _, cells in islice(_sheet_rows(sheet), _SNIFFED_LINES)) > 0


def _sheet_rows(sheet: Any) -> Iterator[Row]:
    sheet.reset_dimensions()  # Some programs write a size that is too small.
    for number, cells in enumerate(sheet.iter_rows(), 1):
        yield number, [_excel_cell(cell) for cell in cells]


def _excel_cell(cell: Any) -> Cell:
    if type(cell.value) is int and set(cell.number_format or "") == {"0"}:
        return str(cell.value).zfill(len(cell.number_format))  # As the sheet shows it: 007.
    return as_cell(cell.value)
