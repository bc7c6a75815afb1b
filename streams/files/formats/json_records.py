"""JSON Lines, or one JSON array, as a table's rows."""

import json
import re
from collections.abc import Iterator
from itertools import islice
from typing import Any

from prognostics.errors import InputError
from streams.files.formats.typed import PARQUET_MARK
from streams.files.grid import Grid, Origin
from streams.files.header import SAMPLED_ROWS, Row, Sheet
from streams.files.limits import MAX_JSON_BYTES, MIB, check_nesting, check_shape, too_deep
from streams.files.sources import ZIP_MARK, Source
from streams.files.text import head_text, text_blocks
from streams.records.cells import as_cell, as_text
from streams.records.columns import Columns

_BLOCK_RECORDS = 10_000
_JSON_LINE = re.compile(r'^[ \t]*+\[?\s{0,200}+\{\s*+["}]', re.MULTILINE)


def holds_json(source: Source) -> bool:
    if source.head.startswith((ZIP_MARK, PARQUET_MARK)):
        return False
    by_name = source.name.lower().removesuffix(".gz").endswith((".jsonl", ".ndjson", ".json"))
    return by_name or _JSON_LINE.search(head_text(source)) is not None


def json_grids(source: Source, origin: Origin, wanted: Columns) -> Iterator[Grid]:
    """Each block has a column for every key that has been seen so far."""
    records = _records(source, wanted.encoding)
    keys: dict[str, None] = {}
    decimal = None
    while block := list(islice(records, _BLOCK_RECORDS)):
        keys |= dict.fromkeys(key for _, record in block for key in record)
        check_shape(source.name, len(keys), len(block))
        rows: list[Row] = [(line, [as_cell(record.get(key)) for key in keys]) for line, record in block]
        sheet = Sheet(origin, [as_text(as_cell(key)) for key in keys], rows[:SAMPLED_ROWS], wanted)
        sheet.decimal = decimal = decimal or sheet.decimal
        yield sheet.of_rows(rows)
        source.notes += sheet.notes()
    if not keys:
        raise InputError(f"{source.name} is empty.")


def _records(source: Source, encoding: str | None) -> Iterator[tuple[int, dict[str, Any]]]:
    blocks = text_blocks(source, encoding, MAX_JSON_BYTES)
    lines = enumerate((line for block in blocks for line in block.splitlines()), 1)
    for number, line in lines:
        if line.strip() in (b"[", b"[{"):  # One document, laid out over the rest of the file.
            line = _with_the_rest(source.name, line, lines)
        if not line.strip():
            continue
        try:
            content = json.loads(line.decode())  # Unlike msgspec, it takes the NaN that Python writes for a blank.
        except RecursionError:
            raise too_deep(f"{source.name}, line {number},") from None
        except ValueError as error:
            problem = str(error).partition(": line")[0]
            raise InputError(f"{source.name}, line {number}: {problem}. Write one JSON object a line.") from None
        check_nesting(f"{source.name}, line {number},", content)
        for record in content if isinstance(content, list) else [content]:
            if not isinstance(record, dict):
                raise InputError(f"{source.name}, line {number}: this is no JSON object. Write one a line.")
            values = record.pop("values") if isinstance(record.get("values"), dict) else {}
            yield number, record | values


def _with_the_rest(name: str, first: bytes, lines: Iterator[tuple[int, bytes]]) -> bytes:
    document = bytearray(first)
    for _, line in lines:
        document += line + b"\n"
        if len(document) > MAX_JSON_BYTES:
            raise InputError(
                f"{name} is one JSON document, larger than the limit of {MAX_JSON_BYTES // MIB} MiB. "
                "Write one object a line."
            )
    return bytes(document)
