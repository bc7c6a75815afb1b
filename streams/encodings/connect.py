"""Kafka Connect's envelope, in which JSON carries its own schema: {"schema": ..., "payload": ...}."""

import base64
from datetime import timedelta
from typing import Any

from streams.encodings.plain import EPOCH, after_epoch, scaled

# How many nanoseconds each logical type counts at a time. Debezium's are the commonest beside Connect's own.
_INSTANTS = {
    "org.apache.kafka.connect.data.Timestamp": 10**6,
    "io.debezium.time.Timestamp": 10**6,
    "io.debezium.time.MicroTimestamp": 10**3,
    "io.debezium.time.NanoTimestamp": 1,
}
_DATES = ("org.apache.kafka.connect.data.Date", "io.debezium.time.Date")


def is_envelope(content: Any) -> bool:
    return type(content) is dict and content.keys() == {"schema", "payload"} and not isinstance(content["schema"], str)


def typed(value: Any, schema: dict[str, Any] | None) -> Any:
    """A payload with its times and decimals made what the schema says they are."""
    if value is None or schema is None:
        return value
    name, kind = schema.get("name"), schema.get("type")
    if name in _INSTANTS:
        return after_epoch(value * _INSTANTS[name] // 1000)
    if name in _DATES:
        return EPOCH.date() + timedelta(days=value)
    if name == "org.apache.kafka.connect.data.Decimal" and isinstance(value, str):
        return scaled(base64.b64decode(value), int(schema["parameters"]["scale"]))
    if name == "io.debezium.data.VariableScaleDecimal":
        return scaled(base64.b64decode(value["value"]), value["scale"])
    if kind == "struct":
        fields = {field["field"]: field for field in schema["fields"]}
        return {key: typed(part, fields.get(key)) for key, part in value.items()}
    if kind == "array":
        return [typed(part, schema["items"]) for part in value]
    if kind == "map":  # Unless its keys are text, a map is a list of pairs.
        return {key: typed(part, schema["values"]) for key, part in dict(value).items()}
    return value
