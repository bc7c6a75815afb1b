"""Avro, read with the schema that it was written with."""

import io
import json
from collections.abc import Callable
from typing import Any

import fastavro

from streams.encodings.schemas import Schema


def avro_reader(schema: Schema) -> Callable[[bytes], Any]:
    named: dict[str, Any] = {}
    for reference in dict(schema.referenced()).values():
        fastavro.parse_schema(json.loads(reference.text), named)
    parsed = fastavro.parse_schema(json.loads(schema.text), named)
    renames = any(field.get("aliases") for each in named.values() for field in each.get("fields", ()))

    def read(body: bytes) -> Any:
        stream = io.BytesIO(body)
        content = fastavro.schemaless_reader(stream, parsed, None)
        if stream.read(1):  # Avro has no checksum, so this is the only sign of a wrong schema.
            raise ValueError("bytes are left over")
        if renames:
            _add_former_names(content, parsed, named)
        return content

    return read


def _add_former_names(content: Any, schema: Any, named: dict[str, Any]) -> None:
    """A renamed field also answers to its aliases, so settings that name it go on working."""
    if not isinstance(content, dict):
        return
    for branch in schema if isinstance(schema, list) else [schema]:
        record = named.get(branch, {}) if isinstance(branch, str) else branch
        for field in record.get("fields", ()):
            if field["name"] in content:
                _add_former_names(content[field["name"]], field["type"], named)
                for alias in field.get("aliases", ()):
                    content.setdefault(alias, content[field["name"]])
