"""Records written by confluent-kafka's own serialisers, read back through the registry's client."""

import base64
import json
from datetime import UTC, date, datetime
from decimal import Decimal

import pytest
from confluent_kafka.schema_registry import (
    Schema,
    SchemaReference,
    SchemaRegistryClient,
    header_schema_id_serializer,
)
from confluent_kafka.schema_registry.avro import AvroSerializer
from confluent_kafka.schema_registry.confluent.type import decimal_pb2
from confluent_kafka.schema_registry.json_schema import JSONSerializer
from confluent_kafka.schema_registry.protobuf import ProtobufSerializer
from confluent_kafka.serialization import SerializationContext
from google.protobuf import descriptor_pb2, descriptor_pool, message_factory, text_format, timestamp_pb2, wrappers_pb2
from google.type import date_pb2
from hypothesis import given
from hypothesis import strategies as st

from benchmarks.chaos.stand_ins import SchemaRegistry
from deploy.kafka.broker import free_ports
from prognostics.errors import InputError
from streams.encodings.decoding import decode_json, decoder_for
from streams.encodings.plain import UndecodableError
from streams.encodings.recognition import apparent_format
from streams.encodings.schemas import Schema as OwnSchema
from streams.encodings.schemas import framed_value
from streams.kafka.registry import RecordReader

VALUE = SerializationContext("snapshots", "value")
MOMENT = datetime(2026, 3, 1, 9, 30, tzinfo=UTC)
ISO = "2026-03-01T09:30:00Z"


def record_type(name, **fields):
    listed = [{"name": key, **(kind if "aliases" in kind else {"type": kind})} for key, kind in fields.items()]
    return json.dumps({"type": "record", "name": name, "fields": listed})


SNAPSHOT = record_type("Snapshot", esn="string", egt="double")


@pytest.fixture
def registry():
    with SchemaRegistry("planner:made-up") as registry:
        registry.client = SchemaRegistryClient({"url": registry.url, "basic.auth.user.info": registry.login})
        registry.variables = {
            "RULSTREAM_REGISTRY_URL": registry.url,
            "RULSTREAM_REGISTRY_USERNAME": "planner",
            "RULSTREAM_REGISTRY_PASSWORD": "made-up",
        }
        registry.reader = RecordReader(registry.variables)
        yield registry


def test_avro_with_logical_types_unions_and_a_reference(registry):
    registry.client.register_schema("gas/path", Schema(record_type("Gas", egt=["null", "double"], n1="float"), "AVRO"))
    text = record_type(
        "Snapshot",
        at={"type": "long", "logicalType": "timestamp-micros"},
        day={"type": "int", "logicalType": "date"},
        oil={"type": "bytes", "logicalType": "decimal", "precision": 6, "scale": 2},
        phase={"type": "enum", "name": "Phase", "symbols": ["climb", "cruise"]},
        gas="Gas",
    )
    write = AvroSerializer(registry.client, Schema(text, "AVRO", [SchemaReference("Gas", "gas/path", 1)]))
    written = {"at": MOMENT, "day": date(2026, 3, 1), "oil": Decimal("-1.25"), "phase": "cruise"}
    payload = write(written | {"gas": {"egt": None, "n1": float("nan")}}, VALUE)
    expected = {"at": ISO, "day": "2026-03-01", "oil": -1.25, "phase": "cruise", "gas": {"egt": None, "n1": None}}
    assert registry.reader.read(payload) == expected


def test_avro_schemas_evolve_and_each_is_fetched_once(registry):
    renamed = record_type("Snapshot", n1="int", esn="string", exhaust={"type": "double", "aliases": ["egt"]})
    old = AvroSerializer(registry.client, SNAPSHOT)({"esn": "E1", "egt": 612.0}, VALUE)
    new = AvroSerializer(registry.client, renamed)({"n1": 88, "esn": "E1", "exhaust": 613.0}, VALUE)
    asked = registry.requests
    expected = [{"esn": "E1", "egt": 612.0}, {"n1": 88, "esn": "E1", "exhaust": 613.0, "egt": 613.0}]
    assert [registry.reader.read(payload) for payload in [old, new] * 3] == expected * 3
    assert registry.requests == asked + 2
    for spoilt in old[:-1], old + b"\0", old[:4] + b"\x09" + old[5:]:
        with pytest.raises(UndecodableError, match=r"as Avro|not in the registry"):
            registry.reader.read(spoilt)


def test_a_schema_named_in_a_header(registry):
    context = SerializationContext("snapshots", "value", headers := {})
    write = AvroSerializer(registry.client, SNAPSHOT, conf={"schema.id.serializer": header_schema_id_serializer})
    payload = write({"esn": "", "egt": 612.0}, context)  # It begins with a zero, as framing does.
    assert registry.reader.read(framed_value(payload, headers)) == {"esn": "", "egt": 612.0}


def test_json_schema(registry):
    schema = {"title": "Snapshot", "type": "object", "properties": {"esn": {"type": "string"}}}
    payload = JSONSerializer(json.dumps(schema), registry.client)({"esn": "E1", "gas": {"egt": 612}}, VALUE)
    assert registry.reader.read(payload) == {"esn": "E1", "gas": {"egt": 612}}
    assert apparent_format(payload) == "JSON framed by a Schema Registry, with schema 1"


GAS_PROTO = """name: "gas.proto" package: "ops" syntax: "proto3"
message_type { name: "Gas" field { name: "egt" number: 1 type: TYPE_DOUBLE } }"""
SNAPSHOT_PROTO = """name: "snapshot.proto" package: "ops" syntax: "proto3"
dependency: ["gas.proto", "google/protobuf/timestamp.proto", "google/protobuf/wrappers.proto", "google/type/date.proto",
             "%s"]
enum_type { name: "Phase" value { name: "climb" number: 0 } value { name: "cruise" number: 1 } }
message_type { name: "First" field { name: "esn" number: 1 type: TYPE_STRING } }
message_type { name: "Outer" nested_type { name: "Snapshot" oneof_decl { name: "_n2" }
  field { name: "flight" number: 1 type: TYPE_INT64 }
  field { name: "n1" number: 2 type: TYPE_DOUBLE }
  field { name: "n2" number: 3 type: TYPE_DOUBLE oneof_index: 0 proto3_optional: true }
  field { name: "gas" number: 4 type_name: ".ops.Gas" }
  field { name: "at" number: 5 type_name: ".google.protobuf.Timestamp" }
  field { name: "oil" number: 6 type_name: ".google.protobuf.DoubleValue" }
  field { name: "phase" number: 7 type_name: ".ops.Phase" }
  field { name: "day" number: 8 type_name: ".google.type.Date" }
  field { name: "cost" number: 9 type_name: ".confluent.type.Decimal" }
  %s } }"""


def protobuf_types(more=""):
    pool = descriptor_pool.DescriptorPool()
    for module in timestamp_pb2, wrappers_pb2, date_pb2, decimal_pb2:
        pool.AddSerializedFile(module.DESCRIPTOR.serialized_pb)
    for text in GAS_PROTO, SNAPSHOT_PROTO % (decimal_pb2.DESCRIPTOR.name, more):
        pool.Add(text_format.Parse(text, descriptor_pb2.FileDescriptorProto()))
    names = "ops.First", "ops.Outer.Snapshot"
    return [message_factory.GetMessageClass(pool.FindMessageTypeByName(name)) for name in names]


def test_protobuf_with_imports_nested_types_and_a_new_version(registry):
    def read(message):
        return registry.reader.read(ProtobufSerializer(type(message), registry.client)(message, VALUE))

    first, snapshot = protobuf_types()
    assert read(first(esn="E1")) == {"esn": "E1"}
    given = {"gas": {"egt": 612.0}, "at": MOMENT, "oil": {"value": 0.0}, "day": {"year": 2026, "month": 3, "day": 1}}
    message = snapshot(flight=2**40, phase=1, cost={"value": b"\xff\x83", "scale": 2}, **given)
    plain = {"gas": {"egt": 612.0}, "at": ISO, "oil": 0.0, "day": "2026-03-01", "cost": -1.25}
    assert read(message) == {"flight": 2**40, "n1": 0.0, "n2": None, "phase": "cruise", **plain}
    _, evolved = protobuf_types('field { name: "vibration" number: 10 type: TYPE_FLOAT label: LABEL_REPEATED }')
    unset = dict.fromkeys(plain) | {"flight": 0, "n1": 0.0, "phase": "climb"}
    assert read(evolved(n2=0.0, vibration=[0.5])) == unset | {"n2": 0.0, "vibration": [0.5]}


def test_connects_envelope():
    logical = "org.apache.kafka.connect.data."
    fields = [
        {"field": "at", "type": "int64", "name": logical + "Timestamp"},
        {"field": "day", "type": "int32", "name": logical + "Date"},
        {"field": "esn", "type": "bytes", "name": logical + "Decimal", "parameters": {"scale": "0"}},
        {"field": "gas", "type": "struct", "fields": [{"field": "egt", "type": "double", "optional": True}]},
    ]
    payload = {"at": int(MOMENT.timestamp()) * 1000, "day": 365, "esn": base64.b64encode(b"\x04\x12").decode()}
    envelope = {"schema": {"type": "struct", "fields": fields}, "payload": payload | {"gas": {"egt": None}}}
    record = decode_json(json.dumps(envelope).encode())
    assert json.dumps(record) == json.dumps({"at": ISO, "day": "1971-01-01", "esn": 1042, "gas": {"egt": None}})
    assert decode_json(b'{"schema": null, "payload": {"egt": NaN}}') == {"egt": None}


@pytest.mark.parametrize("outage", [503, 401, 404, 200])
def test_a_registry_that_is_away_is_no_fault_of_the_record(registry, outage):
    payload = AvroSerializer(registry.client, SNAPSHOT)({"esn": "E1", "egt": 612.0}, VALUE)
    registry.outage = outage
    with pytest.raises(ConnectionError, match=f"with status {outage}"):
        registry.reader.read(payload)
    registry.outage = None
    assert registry.reader.read(payload) == {"esn": "E1", "egt": 612.0}


def test_a_registry_that_is_not_there_or_not_named():
    nowhere = RecordReader({"RULSTREAM_REGISTRY_URL": f"http://127.0.0.1:{free_ports(1)[0]}"})
    with pytest.raises(ConnectionError, match="can't be reached"):
        nowhere.read(b"\0\0\0\0\7data")
    with pytest.raises(UndecodableError, match=r"schema 7\. Set RULSTREAM_REGISTRY_URL"):
        RecordReader({}).read(b"\0\0\0\0\7data")
    with pytest.raises(InputError, match="no user or password") as refusal:
        RecordReader({"RULSTREAM_REGISTRY_URL": "http://planner:hunter2@127.0.0.1:1"})
    assert "hunter2" not in str(refusal.value)


GAS_FILE = text_format.Parse(GAS_PROTO, descriptor_pb2.FileDescriptorProto()).SerializeToString()
DECODERS = [
    decode_json,
    decoder_for(OwnSchema("AVRO", SNAPSHOT)),
    decoder_for(OwnSchema("PROTOBUF", base64.b64encode(GAS_FILE).decode())),
    decoder_for(OwnSchema("AVRO", "{}")),
    decoder_for(OwnSchema("XML", "")),
]


@given(st.binary(max_size=20) | st.sampled_from([b"[" * 5000, b'{"a": "\\ud800"}', b'{"schema": 1, "payload": 2}']))
def test_any_bytes_give_a_record_or_a_refusal(payload):
    for decoder in DECODERS:
        try:
            assert json.dumps(decoder(payload), allow_nan=False, ensure_ascii=False).encode().startswith(b"{")
        except UndecodableError as refusal:
            assert str(refusal).startswith("The record")  # noqa: PT017


@pytest.mark.parametrize(
    ("payload", "words"),
    [
        (b"\0\0\0\0\7\4E1", "Avro or Protobuf framed by a Schema Registry, with schema 7"),
        (b'{"schema": {"type": "struct"}, "payload": {}}', "JSON in Kafka Connect's envelope"),
        (b"E1,3,612.0\n", "a row of CSV"),
        ('{"unit": 1}'.encode("utf-16"), "JSON in UTF-16"),
        (b'{"unit": "E1", "cycle": "x", "values": {}}', None),
        (b'{"unit": "E1"}', None),
        (b"hello", None),
    ],
)
def test_formats_are_recognised(payload, words):
    assert apparent_format(payload) == words
