"""From a record's bytes to a plain record. Each is read with its writer's own schema, so schemas may evolve freely."""

import json
from collections.abc import Callable
from functools import partial
from typing import Any

import msgspec

from streams.encodings.avro import avro_reader
from streams.encodings.connect import is_envelope, typed
from streams.encodings.plain import Record, UndecodableError, plain
from streams.encodings.protobuf import protobuf_reader
from streams.encodings.recognition import apparent_format
from streams.encodings.schemas import Schema

Decoder = Callable[[bytes], Record]
"""Raises only `UndecodableError`."""

_NAMES = {"AVRO": "Avro", "JSON": "JSON", "PROTOBUF": "Protobuf"}


def decode_json(payload: bytes) -> Record:
    """A record with no framing: a JSON object, bare or in Kafka Connect's envelope."""
    try:
        return _decode("JSON", _read_json, payload)
    except UndecodableError as error:
        if name := apparent_format(payload):
            raise UndecodableError(f"{error} It seems to be {name}.") from None
        raise


def decoder_for(schema: Schema) -> Decoder:
    """For what follows the framing. With a schema that can't be used, each record is refused, and says why."""
    name = _NAMES.get(schema.kind, schema.kind)
    try:
        readers = {"AVRO": avro_reader, "JSON": lambda _: _read_json, "PROTOBUF": protobuf_reader}
        return partial(_decode, name, readers[schema.kind](schema))
    except Exception as error:  # The libraries raise whatever a malformed schema runs into.
        return partial(_refuse, f"The record's {name} schema can't be used ({_why(error)}).")


def _refuse(why: str, body: bytes) -> Record:
    raise UndecodableError(why)


def _decode(name: str, read: Callable[[bytes], Any], body: bytes) -> Record:
    try:
        record = plain(read(body))
    except Exception as error:  # The same goes for malformed bytes.
        raise UndecodableError(f"The record can't be read as {name} ({_why(error)}).") from None
    if type(record) is not dict:
        raise UndecodableError(f"The record is {name}, but has no named fields.")
    return record


def _read_json(body: bytes) -> Any:
    body = body.removeprefix(b"\xef\xbb\xbf")
    try:
        content = msgspec.json.decode(body)
    except msgspec.DecodeError:  # Python and Jackson write NaN, which is not JSON but means "missing".
        content = json.loads(body.decode())
        msgspec.json.encode(content)  # Refuses half a surrogate pair, which json lets through.
    return typed(content["payload"], content["schema"]) if is_envelope(content) else content


def _why(error: Exception) -> str:
    return (str(error) or type(error).__name__)[:200]
