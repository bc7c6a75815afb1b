"""A registry's schemas, and how a record names the one that it was written with."""

import uuid
from collections.abc import Iterator, Mapping
from typing import NamedTuple

_ID_HEADER = "__value_schema_id"

SchemaId = int | uuid.UUID


class Schema(NamedTuple):
    """`kind` is AVRO, JSON or PROTOBUF. For Protobuf, `text` is a file's descriptor in base64."""

    kind: str
    text: str
    references: tuple[tuple[str, "Schema"], ...] = ()

    def referenced(self) -> Iterator[tuple[str, "Schema"]]:
        """All that it needs, by name, each after what that needs in turn."""
        for name, schema in self.references:
            yield from schema.referenced()
            yield name, schema


def framed_value(value: bytes, headers: Mapping[str, bytes]) -> bytes:
    """A producer may send the framing in a header. It is put back before the value."""
    return (headers.get(_ID_HEADER) or b"") + value


def unframe(framed: bytes) -> tuple[SchemaId | None, bytes]:
    """The id of the writer's schema, if there is one, and what follows it.

    Confluent's framing is a byte 0 and four of a number, or a byte 1 and sixteen of a GUID.

    >>> unframe(b"\\0\\0\\0\\0\\7data")
    (7, b'data')
    """
    if len(framed) >= 5 and framed[0] == 0:
        return int.from_bytes(framed[1:5]), framed[5:]
    if len(framed) >= 17 and framed[0] == 1:
        return uuid.UUID(bytes=framed[1:17]), framed[17:]
    return None, framed
