"""JSON Lines, or one JSON array, as a table's rows."""

import json
import re
from collections.abc import Iterator
from itertools import chain
from typing import Any

from prognostics.errors import InputError
from streams.files.formats.typed import PARQUET_MARK
from streams.files.grid import Grid, Origin
from streams.files.header import SAMPLED_ROWS, Row, Sheet
from streams.files.limits import MAX_JSON_BYTES, MIB, check_nesting, check_padding, check_shape, too_deep
from streams.files.sources import ZIP_MARK, Source
from streams.files.text import head_text, text_blocks
from streams.records.cells import as_cell, as_text
from streams.records.columns import Columns

_JSON_LINE = re.compile(r'^[ \t]*+\[?\s{0,200}+\{\s*+["}]', re.MULTILINE)


def holds_json(source: Source) -> bool:
    if source.head.startswith((ZIP_MARK, PARQUET_MARK)):
        return False
    by_name = source.name.lower().removesuffix(".gz").endswith((".jsonl", ".ndjson", ".json"))
    return by_name or _JSON_LINE.search(head_text(source)) is not None


def json_grids(source: Source, origin: Origin, wanted: Columns) -> Iterator[Grid]:
    """Each block has a column for every key that has been seen so far."""
    keys: dict[str, None] = {}
    decimal = None
    for block in _blocks(source, wanted.encoding):
        keys |= dict.fromkeys(key for _, record in block for key in record)
        check_shape(source.name, len(keys))
        check_padding(source.name, len(keys) * len(block), sum(len(record) for _, record in block))
        rows: list[Row] = [(line, [as_cell(record.get(key)) for key in keys]) for line, record in block]
        sheet = Sheet(origin, [as_text(as_cell(key)) for key in keys], rows[:SAMPLED_ROWS], wanted)
        sheet.decimal = decimal = decimal or sheet.decimal
        yield sheet.of_rows(rows)
        source.notes += sheet.notes()
    if not keys:
        raise InputError(f"{source.name} is empty.")


def _blocks(source: Source, encoding: str | None) -> Iterator[list[tuple[int, dict[str, Any]]]]:
    """The records of each block of text, with their lines."""
    blocks, number = text_blocks(source, encoding, MAX_JSON_BYTES), 0
    for block in blocks:
        records, lines = [], iter(block.splitlines(keepends=True))
        for line in lines:
            number += 1
            if line.strip() in (b"[", b"[{"):  # One document, laid out over the rest of the file.
                line = _document(source.name, chain([line], lines, blocks))
            if line.strip():
                records += [(number, record) for record in _records(f"{source.name}, line {number}", line)]
        if records:
            yield records


def _records(place: str, text: bytes) -> Iterator[dict[str, Any]]:
    try:
        content = json.loads(text.decode())  # Unlike msgspec, it takes the NaN that Python writes for a blank.
    except RecursionError:
        raise too_deep(f"{place},") from None
    except ValueError as error:
        raise InputError(f"{place}: {str(error).partition(': line')[0]}. Write one JSON object a line.") from None
    check_nesting(f"{place},", content)
    for record in content if isinstance(content, list) else [content]:
        if not isinstance(record, dict):
            raise InputError(f"{place}: this is no JSON object. Write one a line.")
        values = record.pop("values") if isinstance(record.get("values"), dict) else {}
        yield record | values


def _document(name: str, pieces: Iterator[bytes]) -> bytes:
    document = bytearray()
    for piece in pieces:
        document += piece
        if len(document) > MAX_JSON_BYTES:
            raise InputError(
                f"{name} is one JSON document, larger than the limit of {MAX_JSON_BYTES // MIB} MiB. "
                "Write one object a line."
            )
    return bytes(document)
