"""Files of messages, which pass as they are, junk included."""

import re
from collections.abc import Iterator
from typing import Any

import msgspec

from prognostics.errors import InputError
from streams.core.events import MAX_KEPT_BYTES
from streams.files.formats.json_records import holds_json
from streams.files.limits import MAX_JSON_BYTES
from streams.files.sources import Source
from streams.files.text import head_text, text_blocks, whole_text, wide_encoding

_NOTICE_FIELDS = {"fleet", "unit", "cycle", "time", "maintenance", "component", "failed", "attributes"}


def holds_messages(source: Source) -> bool:
    """Rather than flat records, which are a table's rows."""
    if not holds_json(source):
        return False
    head = head_text(source)
    if '"values"' in head:
        return True
    for line in head.splitlines():
        try:
            record = msgspec.json.decode(line, type=dict[str, Any])
        except (msgspec.DecodeError, RecursionError):
            continue
        if record.keys() - _NOTICE_FIELDS and len(record) > 2:
            return False
    return not re.match(r"\s*\[\s*\{", head)


def message_lines(source: Source) -> Iterator[tuple[int, bytes]]:
    # One array for the whole file, rather than a first line that holds an array of one unit's readings.
    if re.match(r"\s*\[" if source.name.lower().endswith(".json") else r"\s*\[\s*\n\s*\{", head_text(source)):
        yield from _array_items(source)
        return
    bare_returns = b"\r" in source.head.rstrip() and b"\n" not in source.head
    lines = _recoded_lines(source) if wide_encoding(source) or bare_returns else _lines(source)
    for number, line in enumerate(lines, 1):
        if payload := line.removeprefix(b"\xef\xbb\xbf").strip():
            yield number, payload


def _recoded_lines(source: Source) -> Iterator[bytes]:
    return (line for block in text_blocks(source, None, MAX_JSON_BYTES, wait=False) for line in block.splitlines())


def _lines(source: Source) -> Iterator[bytes]:
    while line := source.stream.readline(MAX_KEPT_BYTES + 1):
        yield line
        # A dead letter keeps no more than this, so an endless line need not fill the memory.
        while len(line) > MAX_KEPT_BYTES and not line.endswith(b"\n"):
            line = source.stream.readline(MAX_KEPT_BYTES + 1)


def _array_items(source: Source) -> Iterator[tuple[int, bytes]]:
    try:
        items = msgspec.json.decode(whole_text(source, MAX_JSON_BYTES), type=list[msgspec.Raw])
    except (msgspec.DecodeError, RecursionError) as error:
        raise InputError(f"{source.name} is not one JSON array ({error}). Write one message a line.") from None
    return enumerate(map(bytes, items), 1)
