"""One column's cells, and what they are as numbers, dates or labels.

Arrow parses the cells that are plain. Each different one of the rest goes once through the rules of `streams.records`.
"""

import math
from collections import Counter
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Literal

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from prognostics.arrays import Array, Flags, Rows
from streams.files.labels import Labels
from streams.records.cells import Cell, CellError, as_cell, as_text, is_bad_quality, is_blank
from streams.records.dates import SECONDS_A_DAY, as_days, day_comes_first, is_date
from streams.records.measures import known_measure
from streams.records.numbers import EITHER_WAY, as_quantity, decimal_mark

Kind = Literal["number", "date", "text", "empty"]

_PLAIN = {".": r"^[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?$", ",": r"^[+-]?\d+(,\d+)?([eE][+-]?\d+)?$"}
_KINDS: tuple[Kind, ...] = "number", "date", "text"
_SAMPLED_RUNS, _SAMPLED_RUN = 8, 12
_TICKS_A_SECOND = {"s": 1, "ms": 1e3, "us": 1e6, "ns": 1e9}


@dataclass(frozen=True)
class Parsed:
    """`values` are NaN where a cell is blank or can't be read. `unread` says why, by row."""

    values: Array
    unread: dict[int, CellError] = field(default_factory=dict)
    measure: str | None = None
    day_first: bool | None = None


@dataclass(frozen=True, eq=False)
class Column:
    """`cells` are text, numbers or timestamps, as the file had them.

    `day_first` is the setting, and `usual_day_first` serves where neither that nor the cells decide.
    """

    name: str
    cells: pa.ChunkedArray
    decimal: str | None = None
    day_first: bool | None = None
    usual_day_first: bool | None = None

    def take(self, rows: Rows, present: Flags | None = None) -> "Column":
        return replace(self, cells=self.cells.take(pa.array(rows, mask=None if present is None else ~present)))

    def cell(self, row: int) -> Cell:
        own = self.cells.slice(row, 1)
        cell = as_cell((own if pa.types.is_floating(own.type) else as_strings(own))[0].as_py())
        return cell if as_text(cell) else ""

    @cached_property
    def labels(self) -> Labels:
        return _labels(self.cells)

    @cached_property
    def kind(self) -> Kind:
        """What most cells are, in a sample from all over the column."""
        if not pa.types.is_string(self.cells.type):
            return "date" if pa.types.is_timestamp(self.cells.type) else "number"
        filled = self.cells.drop_null()
        starts = range(0, len(filled), max(len(filled) // _SAMPLED_RUNS, _SAMPLED_RUN))
        sample = [text for start in starts for text in filled.slice(start, _SAMPLED_RUN).to_pylist()]
        kinds = [kind for text in sample if (kind := _kind(text))]
        kinds = kinds or [kind for text in self.labels.names if (kind := _kind(text))]
        return max(_KINDS, key=kinds.count) if kinds else "empty"

    @cached_property
    def numbers(self) -> Parsed:
        if pa.types.is_duration(self.cells.type):
            return Parsed(_seconds(self.cells) / 3600, measure="hours")
        cells = as_strings(self.cells) if pa.types.is_timestamp(self.cells.type) else self.cells
        if not pa.types.is_string(cells.type) or (self.decimal != "," and self.kind == "number"):
            with suppress(pa.ArrowInvalid):
                return Parsed(_floats(cells))
        plain = pc.match_substring_regex(cells, _PLAIN[self.decimal or "."])
        rows = np.flatnonzero(~plain.fill_null(True).to_numpy())
        odd = _labels(cells.take(rows))
        if self.decimal is None and (mark := decimal_mark(odd.names)):
            return replace(self, decimal=mark).numbers
        cells = pc.if_else(plain, cells, pa.scalar(None, pa.string()))
        values = _floats(pc.replace_substring(cells, ",", ".") if self.decimal == "," else cells).copy()
        return _with_quantities(values, rows, odd, [_tried(as_quantity, text, self.decimal) for text in odd.names])

    @cached_property
    def days(self) -> Parsed:
        if pa.types.is_timestamp(self.cells.type):
            return Parsed(_seconds(self.cells) / SECONDS_A_DAY)
        for zone in (None, "UTC") if pa.types.is_string(self.cells.type) else ():
            with suppress(pa.ArrowInvalid):
                self.cells.slice(0, _SAMPLED_RUN).cast(pa.timestamp("us", zone))  # To fail on them all is slow.
                return Parsed(_seconds(self.cells.cast(pa.timestamp("us", zone))) / SECONDS_A_DAY)
        shown = day_comes_first(self.labels.names)
        day_first = next((way for way in (self.day_first, shown, self.usual_day_first) if way is not None), None)
        read = [math.nan if is_blank(text) else _tried(as_days, text, day_first) for text in self.labels.names]
        days = np.array([math.nan if isinstance(own, CellError) else own for own in read])[self.labels.codes]
        return Parsed(days, _unread(np.arange(len(days)), self.labels, read), "days", day_first)

    @property
    def figures(self) -> Parsed:
        return self.days if self.kind == "date" else self.numbers


def as_array(cells: Sequence[Cell]) -> pa.ChunkedArray:
    """A column that a program typed cell by cell."""
    if not any(isinstance(cell, str) and cell for cell in cells) and any(cell != "" for cell in cells):
        return pa.chunked_array([pa.array([None if cell == "" else cell for cell in cells], pa.float64())])
    texts = [(cell if isinstance(cell, str) else _spelled(cell)) or None for cell in cells]
    try:
        return pa.chunked_array([texts], pa.string())
    except UnicodeEncodeError:  # JSON can spell half of a character.
        return pa.chunked_array([[text and text.encode(errors="replace").decode() for text in texts]], pa.string())


def as_strings(cells: pa.ChunkedArray) -> pa.ChunkedArray:
    if pa.types.is_timestamp(cells.type):
        try:
            texts = cells.cast(pa.string())
        except pa.ArrowInvalid:  # The zone's name is not known here.
            texts = cells.cast(pa.timestamp(cells.type.unit, "UTC")).cast(pa.string())
        for pattern, plain in ((r"\.0+($|[Z+-])", r"\1"), (r"Z$", "+0000"), (r"([+-]\d\d)(\d\d)$", r"\1:\2")):
            texts = pc.replace_substring_regex(texts, pattern, plain)
        return texts
    if pa.types.is_duration(cells.type):
        return pc.binary_join_element_wise(as_strings(pa.chunked_array([_seconds(cells) / 3600])), "h", " ")
    if pa.types.is_floating(cells.type):
        texts = pc.if_else(pc.is_finite(cells), cells, None).cast(pa.string())
        return pc.replace_substring_regex(texts, f"^({EITHER_WAY.pattern})$", r"\10")  # As `_spelled` does.
    return cells.cast(pa.string())


def end_to_end(parts: Sequence[pa.ChunkedArray]) -> pa.ChunkedArray:
    """Several columns' cells as one's, which are text if they differ in type."""
    types = {part.type for part in parts if part.null_count < len(part)} or {pa.string()}
    counts = all(pa.types.is_integer(own) or pa.types.is_floating(own) for own in types)
    kind = types.pop() if len(types) == 1 else pa.float64() if counts else pa.string()
    chunks = []
    for part in parts:
        if part.null_count == len(part):
            chunks.append(pa.nulls(len(part), kind))
        else:
            chunks += (as_strings(part) if kind == pa.string() else part.cast(kind, safe=False)).chunks
    return pa.chunked_array(chunks, kind)


def _spelled(number: float) -> str:
    """As text that reads the same under either decimal mark."""
    text = as_text(number) if abs(number) < 1e16 else repr(number).replace("nan", "")
    return text + "0" if EITHER_WAY.fullmatch(text) else text


def _labels(cells: pa.ChunkedArray) -> Labels:
    if not (pa.types.is_string(cells.type) or pa.types.is_floating(cells.type) or pa.types.is_integer(cells.type)):
        cells = as_strings(cells)
    encoded = cells.dictionary_encode().combine_chunks()
    names = [as_text(as_cell(value)) for value in encoded.dictionary.to_pylist()]
    codes = encoded.indices.fill_null(len(names)).to_numpy().astype(np.intp)
    tidy = not cells.null_count and len(set(names)) == len(names)
    return Labels(codes, names) if tidy else Labels.of(codes, [*names, ""])


def _kind(text: str) -> Kind | None:
    cell = as_text(as_cell(text))
    if is_blank(cell) or is_bad_quality(cell):
        return None
    if not isinstance(_tried(as_quantity, cell, "."), CellError):
        return "number"
    return "date" if is_date(cell) else "text"


def _tried(read: Callable[[str, Any], Any], text: str, convention: object) -> Any:
    try:
        return read(text, convention)
    except CellError as error:
        return error.with_traceback(None)


def _floats(cells: pa.ChunkedArray) -> Array:
    values: Array = cells.cast(pa.float64(), safe=False).to_numpy()
    return np.where(infinite, np.nan, values) if (infinite := np.isinf(values)).any() else values


def _seconds(cells: pa.ChunkedArray) -> Array:
    ticks: Array = cells.cast(pa.int64()).to_numpy()  # With NaN for any blanks.
    return ticks / _TICKS_A_SECOND[cells.type.unit]


def _with_quantities(values: Array, rows: Rows, odd: Labels, read: list[Any]) -> Parsed:
    """Fill in `rows`. A cell in another measure than the column's is not read."""
    counts: Counter[str] = Counter()
    for own, count in zip(read, np.bincount(odd.codes).tolist(), strict=True):
        if not isinstance(own, CellError) and own[1]:
            counts[own[1]] += count
    measure = counts.most_common(1)[0][0] if counts else None
    if measure and not known_measure(measure) and counts[measure] < np.isfinite(values).sum():
        measure = None  # As in `3 retries` among plain numbers.
    for at, own in enumerate(read):
        if not isinstance(own, CellError) and own[1] not in (None, measure):
            read[at] = CellError(f"{odd.names[at]!r} is not {f'in {measure}' if measure else 'a number'}")
    values[rows] = np.array([math.nan if isinstance(own, CellError) else own[0] for own in read])[odd.codes]
    return Parsed(values, _unread(rows, odd, read), measure)


def _unread(rows: Rows, texts: Labels, read: list[Any]) -> dict[int, CellError]:
    failed = np.array([isinstance(own, CellError) for own in read], bool)[texts.codes]
    return {row: read[code] for row, code in zip(rows[failed].tolist(), texts.codes[failed].tolist(), strict=True)}
