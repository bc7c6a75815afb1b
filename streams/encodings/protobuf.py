"""Protobuf, read with the descriptors that the registry holds. No code is generated."""

import base64
from collections.abc import Callable, Iterator
from datetime import date
from importlib import import_module
from typing import Any

from google.protobuf import descriptor_pb2, descriptor_pool, message_factory

from streams.encodings.plain import after_epoch, scaled
from streams.encodings.schemas import Schema

_FIELD = descriptor_pb2.FieldDescriptorProto
_WELL_KNOWN = {
    f"google/protobuf/{name}.proto": f"google.protobuf.{name}_pb2"
    for name in ("any", "descriptor", "duration", "empty", "field_mask", "struct", "timestamp", "wrappers")
}
# A registry takes these for granted too, and names no reference to them.
_TAKEN_FOR_GRANTED = {
    "confluent/type/decimal.proto": (
        "confluent.type.Decimal",
        {"value": _FIELD.TYPE_BYTES, "precision": _FIELD.TYPE_UINT32, "scale": _FIELD.TYPE_INT32},
    ),
    "google/type/date.proto": ("google.type.Date", dict.fromkeys(["year", "month", "day"], _FIELD.TYPE_INT32)),
}
_MEANINGS: dict[str, Callable[[Any], Any]] = {
    "google.protobuf.Timestamp": lambda time: after_epoch(time.seconds * 10**6 + time.nanos // 1000),
    "google.type.Date": lambda day: date(day.year, day.month, day.day),
    "confluent.type.Decimal": lambda number: scaled(number.value, number.scale),
}


def protobuf_reader(schema: Schema) -> Callable[[bytes], Any]:
    # Each schema has a pool of its own, since its versions define the same names.
    pool, added = descriptor_pool.DescriptorPool(), set[str]()
    for name, each in [*dict(schema.referenced()).items(), ("record", schema)]:
        file = descriptor_pb2.FileDescriptorProto.FromString(base64.b64decode(each.text, validate=True))
        file.name = name
        for needed in file.dependency:
            if needed not in added:
                pool.Add(_built_in(needed))
                added.add(needed)
        if name not in added:
            pool.Add(file)
            added.add(name)

    def read(body: bytes) -> Any:
        rest = iter(body)
        # The path to the message's type within its file comes first. An empty one means the first type.
        path = [_varint(rest) for _ in range(_varint(rest))] or [0]
        kinds, names = file.message_type, [file.package] if file.package else []
        for index in path:
            names.append(kinds[index].name)
            kinds = kinds[index].nested_type
        kind = message_factory.GetMessageClass(pool.FindMessageTypeByName(".".join(names)))
        return _content(kind.FromString(bytes(rest)))

    return read


def _built_in(name: str) -> Any:
    """An import that is unknown here is left empty, which does where it only declares options."""
    if name in _WELL_KNOWN:
        return descriptor_pb2.FileDescriptorProto.FromString(import_module(_WELL_KNOWN[name]).DESCRIPTOR.serialized_pb)
    file = descriptor_pb2.FileDescriptorProto(name=name, syntax="proto3")
    if name in _TAKEN_FOR_GRANTED:
        full_name, fields = _TAKEN_FOR_GRANTED[name]
        file.package, _, own_name = full_name.rpartition(".")
        kind = file.message_type.add(name=own_name)
        for number, (field, field_type) in enumerate(fields.items(), 1):
            kind.field.add(name=field, number=number, type=field_type, label=_FIELD.LABEL_OPTIONAL)
    return file


def _varint(rest: Iterator[int]) -> int:
    """In zigzag form, and never negative."""
    number = 0
    for shift, byte in zip(range(0, 35, 7), rest, strict=False):
        number |= (byte & 0x7F) << shift
        if byte < 0x80 and not number & 1:
            return number >> 1
    raise ValueError("the path to its type is malformed")


def _content(message: Any) -> Any:
    kind = message.DESCRIPTOR
    if meaning := _MEANINGS.get(kind.full_name):
        return meaning(message)
    if kind.file.name == "google/protobuf/wrappers.proto":
        return message.value
    return {field.name: _field(message, field) for field in kind.fields}


def _field(message: Any, field: Any) -> Any:
    """A field that can't be told from zero on the wire is zero. One that can, and is unset, is missing."""
    value = getattr(message, field.name)
    if field.message_type and field.message_type.GetOptions().map_entry:
        return {key: _value(value[key], field.message_type.fields_by_name["value"]) for key in sorted(value)}
    if field.is_repeated:
        return [_value(part, field) for part in value]
    return None if field.has_presence and not message.HasField(field.name) else _value(value, field)


def _value(value: Any, field: Any) -> Any:
    if field.enum_type and (known := field.enum_type.values_by_number.get(value)):
        return known.name
    return _content(value) if field.message_type else value
