"""What format a payload seems to be in, for its dead letter."""

import re

import msgspec

from streams.encodings.connect import is_envelope

_SIGNATURES = {
    b"Obj\x01": "an Avro container file",
    b"\xc3\x01": "Avro's single-object encoding",
    b"\x03\x00": "framed by AWS Glue's schema registry",
    b"\x03\x05": "framed by AWS Glue's schema registry",
    b"\x1f\x8b": "compressed with gzip",
    b"\x28\xb5\x2f\xfd": "compressed with zstd",
    b"PAR1": "Parquet",
    b"\xac\xed\x00\x05": "a serialised Java object",
    b"\xff\xfe{\x00": "JSON in UTF-16",
    b"\xfe\xff\x00{": "JSON in UTF-16",
    b'{\x00"\x00': "JSON in UTF-16",
    b"<?xml": "XML",
}
_DELIMITED = re.compile(rb'[\w .:+"-]*([,;\t])([\w .:+"-]*\1)+[\w .:+"-]*\r?\n?')
_LONGEST_ROW = 10_000


def apparent_format(payload: bytes) -> str | None:
    """Words to follow "It seems to be". None for rulstream's own messages, and for what looks like nothing.

    >>> apparent_format(b'{"esn": "E1", "flight": 3, "egt": 612.0}')
    'flat JSON'
    """
    for signature, name in _SIGNATURES.items():
        if payload.startswith(signature):
            return name
    if len(payload) > 5 and payload[0] == 0:
        # Only the registry can tell Avro from Protobuf for certain.
        kind = "JSON" if payload[5:6] == b"{" and payload.endswith(b"}") else "Avro or Protobuf"
        return f"{kind} framed by a Schema Registry, with schema {int.from_bytes(payload[1:5])}"
    if len(payload) < _LONGEST_ROW and _DELIMITED.fullmatch(payload):
        return "a row of CSV"
    return _json_format(payload)


def _json_format(payload: bytes) -> str | None:
    try:
        record = msgspec.json.decode(payload, type=dict)
    except (msgspec.DecodeError, UnicodeDecodeError, RecursionError):
        return None
    if is_envelope(record):
        return "JSON in Kafka Connect's envelope"
    if record.keys() & {"values", "maintenance", "attributes", "unreadable"}:
        return None
    return "flat JSON" if record.keys() - {"fleet", "unit", "cycle", "time"} else None
