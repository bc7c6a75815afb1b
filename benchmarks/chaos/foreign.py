"""A company's own topics in the fault runs: flat JSON and Avro, written by confluent-kafka's own serialisers."""

import json
import random
import zlib
from collections.abc import Iterable

from confluent_kafka import Producer
from confluent_kafka.schema_registry import SchemaRegistryClient
from confluent_kafka.schema_registry.avro import AvroSerializer
from confluent_kafka.serialization import SerializationContext, StringSerializer

from benchmarks.chaos.site import LOSSLESS, Site
from benchmarks.chaos.workload import FLEET, Input

# Fewer and more than the workers have.
_PARTITIONS = {"flat": 4, "avro": 11}
_GAS = {
    "type": "record",
    "name": "Gas",
    "fields": [{"name": name, "type": ["null", "double"], "default": None} for name in ("tgt_margin", "vibration")],
}
_FIELDS = [
    {"name": "esn", "type": "string"},
    {"name": "flight", "type": "double"},
    {"name": "gas", "type": _GAS},
    {"name": "maintenance", "type": ["null", "string"], "default": None},
]
_ADDED_FIELD = {"name": "airline", "type": "string", "default": "north"}


def topics_of(site: Site) -> dict[str, str]:
    return {encoding: f"ops.{site.prefix}.{encoding}" for encoding in _PARTITIONS}


def create_topics(site: Site) -> None:
    site.foreign = {topic: _PARTITIONS[encoding] for encoding, topic in topics_of(site).items()}
    site.add_topics(site.foreign)


def encoding_of(unit: str) -> str | None:
    """A third of the units keep to each own topic, and a third to rulstream's."""
    return [None, *_PARTITIONS][zlib.crc32(b"own" + unit.encode()) % 3]


def with_single_readings(inputs: Iterable[Input]) -> list[Input]:
    """For the units of own topics: a record holds one reading, and nothing that would be a dead letter.

    A letter's id follows from its offset there, so `replay` could not foretell it.
    """
    kept = []
    for unit, payload, origin, _ in inputs:
        if encoding_of(unit) is None:
            kept.append(Input(unit, payload, origin))
        elif payload.startswith((b'{"fleet": "%b"' % FLEET.encode(), b"[{")):
            content = json.loads(payload)
            messages = content if isinstance(content, list) else [content]
            kept += [
                Input(unit, json.dumps(each).encode(), origin)
                for each in messages
                if each["cycle"] % 1 == 0 < each["cycle"]
            ]
    return kept


class ForeignFeeder:
    """Keyed by the bare unit, with librdkafka's own partitioner. Avro comes in two versions of its schema, mixed."""

    def __init__(self, site: Site, registry_url: str) -> None:
        self.topics, self.errors, self.rng = topics_of(site), [], random.Random(0)
        self.producer = Producer(site.client_settings | LOSSLESS)
        registry = SchemaRegistryClient({"url": registry_url})
        self.versions = [
            AvroSerializer(registry, json.dumps({"type": "record", "name": "Snapshot", "fields": fields}))
            for fields in (_FIELDS, [_ADDED_FIELD, *_FIELDS])
        ]

    def send(self, inputs: Iterable[Input]) -> None:
        for unit, payload, *_ in inputs:
            encoding, message = encoding_of(unit), json.loads(payload)
            context = SerializationContext(self.topics[encoding], "value")
            record = {"esn": unit, "flight": message["cycle"], "maintenance": message.get("maintenance")}
            if encoding == "avro":
                value = self.rng.choice(self.versions)(record | {"gas": message.get("values", {})}, context)
            else:
                value = StringSerializer()(json.dumps(record | message.get("values", {})), context)
            self.producer.produce(
                context.topic, value, unit, on_delivery=lambda error, _: error and self.errors.append(error)
            )
        if self.producer.flush(240) or self.errors:
            raise RuntimeError(f"The input was not all delivered: {self.errors[:1]}")
