"""Write the JSON Schemas and the AsyncAPI document from the message types: `python -m docs.schemas.generate`."""

import json
from importlib.metadata import version
from pathlib import Path
from typing import Annotated, Any, Literal

import msgspec
from msgspec import Meta

from streams.core.events import AlertEvent, ChangeEvent, DeadLetter, RulEvent
from streams.core.messages import MAX_CYCLE, MAX_NAME_LENGTH
from streams.records.dates import EPOCH_DAYS, SECONDS_A_DAY

FOLDER = Path(__file__).parent

Name = Annotated[str, Meta(min_length=1, max_length=MAX_NAME_LENGTH)]
Unit = Annotated[Name | int, Meta(description="The unit's name. A whole number is read as its digits.")]
Cycle = Annotated[float, Meta(ge=0, le=MAX_CYCLE, description="The unit's age, in whatever the fleet counts.")]
FleetName = Annotated[str | None, Meta(description="May be left out when only one fleet is loaded.")]
Time = Annotated[
    Annotated[str, Meta(max_length=MAX_NAME_LENGTH)] | float | None,
    Meta(description="Passed on to the events. Where the fleet's clock is dates, it takes the place of the cycle."),
]
Values = Annotated[
    dict[str, float | Name | None],
    Meta(description="A number for each channel, or null if it is missing. Only the group and attributes may be text."),
]
Maintenance = Annotated[
    Literal["wash", "overhaul", "retired"],
    Meta(description="A wash gives back some health, an overhaul starts a new life, and retired forgets the unit."),
]
Attributes = Annotated[dict[str, float | Name | None], Meta(description="What is fixed for the unit.")]
Component = Annotated[Name | int | None, Meta(description="Left out for work on the whole unit.")]
Failed = Annotated[
    bool | None, Meta(description="Whether the part had failed. If so, the reading of this cycle was its last.")
]


class Reading(msgspec.Struct):
    """What was measured on a unit at one cycle. Unknown fields and channels are ignored and counted."""

    unit: Unit
    values: Values
    cycle: Cycle | None = None
    fleet: FleetName = None
    time: Time = None
    snapshot: Annotated[Name | int | None, Meta(description="The phase of the flight, if the fleet has several.")] = (
        None
    )
    maintenance: Maintenance | None = None
    component: Component = None
    failed: Failed = None
    attributes: Attributes | None = None


class Notice(msgspec.Struct):
    """Maintenance that was done before the reading of its cycle."""

    unit: Unit
    maintenance: Maintenance
    cycle: Cycle | None = None
    component: Component = None
    failed: Failed = None
    fleet: FleetName = None
    time: Time = None
    values: Values | None = None


class Register(msgspec.Struct):
    """What is fixed for a unit. Where the fleet's clock is dates, `time` is when it entered service."""

    unit: Unit
    attributes: Attributes
    fleet: FleetName = None
    time: Time = None


EVENTS = {"rul": RulEvent, "change": ChangeEvent, "alert": AlertEvent, "dead_letter": DeadLetter}

# Each topic, with its schema and what it carries.
TOPICS = {
    "sensors": ("input", "Readings of health and operating conditions."),
    "covariates": ("input", "Readings of the channels that are watched for steps."),
    "maintenance": ("input", "Washes, overhauls and retirements."),
    "rul": ("rul", "A forecast for each accepted reading of health."),
    "alerts": ("alert", "Rules that begin or cease to fire."),
    "changes": ("change", "Maintenance and faults, detected or reported."),
    "dead-letters": ("dead_letter", "Messages that could not be used."),
}

_READING = {
    "fleet": "trent",
    "unit": "ESN-1042",
    "cycle": 812,
    "time": "2026-03-01T09:30:00Z",
    "values": {"tgt_margin": 41.2},
}
_NOTICE = {"fleet": "trent", "unit": "ESN-1042", "cycle": 815, "maintenance": "wash"}


def documents() -> dict[str, str]:
    """The text of each published file, by its name."""
    schemas = {"input": _input_schema(), **{name: _event_schema(kind) for name, kind in EVENTS.items()}}
    # Draft 7 is the one that every AsyncAPI tool reads.
    draft = {"$schema": "http://json-schema.org/draft-07/schema#"}
    contents = {f"{name}.schema.json": draft | schema for name, schema in schemas.items()}
    contents["asyncapi.json"] = _asyncapi(list(schemas))
    return {name: json.dumps(content, indent=2) + "\n" for name, content in contents.items()}


def _event_schema(kind: type) -> dict[str, Any]:
    definitions = _definitions(kind)
    own = definitions.pop(kind.__name__)
    return own | {"definitions": definitions} if definitions else own


def _input_schema() -> dict[str, Any]:
    date = {
        "anyOf": [
            {"type": "string", "pattern": r"^\d{4}-\d\d-\d\d"},
            {"type": "number", "minimum": EPOCH_DAYS[0] * SECONDS_A_DAY},
        ]
    }
    clocks = {"cycle": {"type": "number"}, "time": date}
    clocked = {"anyOf": [{"required": [field], "properties": {field: form}} for field, form in clocks.items()]}
    records = [
        *({"allOf": [{"$ref": f"#/definitions/{kind}"}, clocked]} for kind in ("Reading", "Notice")),
        {"$ref": "#/definitions/Register"},
    ]
    return {
        "title": "Input",
        "description": "A reading, a notice, attributes, or an array of one unit's, in at most 1 MiB of UTF-8.",
        "anyOf": [*records, {"type": "array", "minItems": 1, "items": {"anyOf": records}}],
        "examples": [_READING, _NOTICE],
        "definitions": _definitions(Reading, Notice, Register),
    }


def _definitions(*kinds: type) -> dict[str, Any]:
    return msgspec.json.schema_components(kinds, ref_template="#/definitions/{name}")[1]


def _asyncapi(messages: list[str]) -> dict[str, Any]:
    return {
        "asyncapi": "3.0.0",
        "info": {
            "title": "rulstream",
            "version": version("rulstream"),
            "description": "Telemetry in, remaining-useful-life forecasts and alerts out, as the worker sees it. "
            "Subscribe with isolation.level=read_committed to see each event exactly once.",
        },
        "defaultContentType": "application/json",
        "servers": {"local": {"host": "localhost:9092", "protocol": "kafka"}},
        "channels": {topic: _channel(topic) for topic in TOPICS},
        "operations": dict(map(_operation, TOPICS)),
        "components": {
            "parameters": {"prefix": {"description": "The value of --prefix.", "default": "rulstream"}},
            "messages": {
                name: {
                    "name": name,
                    "payload": {"$ref": f"./{name}.schema.json"},
                    "bindings": {"kafka": {"key": {"type": "string", "description": "fleet/unit, where known"}}},
                }
                for name in messages
            },
        },
    }


def _channel(topic: str) -> dict[str, Any]:
    message, description = TOPICS[topic]
    return {
        "address": f"{{prefix}}.{topic}",
        "description": description,
        "parameters": {"prefix": {"$ref": "#/components/parameters/prefix"}},
        "messages": {message: {"$ref": f"#/components/messages/{message}"}},
    }


def _operation(topic: str) -> tuple[str, dict[str, Any]]:
    action = "receive" if TOPICS[topic][0] == "input" else "send"
    return f"{action}-{topic}", {"action": action, "channel": {"$ref": f"#/channels/{topic}"}}


if __name__ == "__main__":
    for name, text in documents().items():
        (FOLDER / name).write_text(text, encoding="utf-8")
