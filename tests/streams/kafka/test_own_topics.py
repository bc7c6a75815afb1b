"""`[[inputs]]` on real Kafka. tests/streams/kafka/test_faults.py has them under kills and freezes."""

import json

import pytest

from benchmarks.chaos import foreign
from benchmarks.chaos.stand_ins import SchemaRegistry
from benchmarks.chaos.workload import Input
from prognostics.errors import InputError
from streams.kafka import clients, sources
from streams.kafka.redrive import redrive
from streams.kafka.upkeep import Upkeep
from streams.metrics.fleet import FleetMetrics
from tests.cli import rulstream
from tests.streams.fleets import edited, fitted, margins
from tests.streams.kafka.driving import (
    assert_same,
    drain,
    events_of,
    folder_of,
    job_for,
    payload_of,
    replay,
    send_to,
    serve,
)
from tests.streams.metrics.test_metrics import total

pytestmark = pytest.mark.kafka


@pytest.fixture
def site(empty_site):
    foreign.create_topics(empty_site.create_topics(2))
    return empty_site


def reading_both(site, **source):
    return edited(fitted(), inputs=[{"topic": topic, **source} for topic in site.foreign])


def life_on(encoding, count=10):
    unit = next(unit for unit in map("E{}".format, range(99)) if foreign.encoding_of(unit) == encoding)
    return [Input(unit, payload_of(message | {"unit": unit}), "") for message in margins(count=count)]


def test_a_registry_that_is_down_is_waited_for(site, monkeypatch, caplog):
    monkeypatch.setattr(sources, "_RETRY_SECONDS", 0.05)
    inputs, metrics = life_on("avro"), FleetMetrics([fitted()])
    with SchemaRegistry() as registry:
        monkeypatch.setenv("RULSTREAM_REGISTRY_URL", registry.url)
        foreign.ForeignFeeder(site, registry.url).send(inputs)
        registry.outage = 503

        def waiting():
            return total(metrics, "input_blocked_seconds") > 0.2 and total(metrics, "consumer_lag_messages") > 0

        stages = waiting, lambda: setattr(registry, "outage", None), lambda: site.lag() == 0
        serve(site, [reading_both(site)], *stages, observer=metrics)
    assert caplog.text.count("with status 503") == 1
    assert_same(replay([fitted()], [each.payload for each in inputs]), site.events())


def test_records_are_redriven_once_their_settings_are_mended(site, tmp_path):
    inputs, wrong = life_on("flat"), reading_both(site, fields={"cycle": "csn"})
    with SchemaRegistry() as registry:
        foreign.ForeignFeeder(site, registry.url).send(inputs)
    drain(site, [wrong])
    assert {letter["detail"] for letter in events_of(site, "dead-letters")} == {
        "The record can't be read: the cycle is missing."
    }
    options = "--fleet", folder_of(reading_both(site), tmp_path), *site.options
    assert f"trent/{inputs[0].unit} at cycle 10: tgt_margin = " in rulstream("doctor", *options).stdout
    acls = json.loads(rulstream("topics", "describe", "--format", "json", *options).stdout)["acls"]
    assert [acl["operations"] for acl in acls if acl["name"] in site.foreign] == [["DescribeConfigs", "Read"]] * 2
    assert redrive(site.connection, {"trent": reading_both(site)}, lambda *_: True) == {"sent": 10}
    drain(site, [reading_both(site)])
    assert_same(replay([fitted()], [each.payload for each in inputs]), site.events(["rul"]))


def test_a_topic_that_is_left_out_for_a_while_is_not_read_anew(site):
    inputs, own = life_on("flat", count=100), site.foreign
    with SchemaRegistry() as registry:
        foreign.ForeignFeeder(site, registry.url).send(inputs)
    drain(site, [fleet := reading_both(site)])
    site.foreign = {}
    for partition in 0, 1:  # So that both write their positions.
        send_to(site, "sensors", partition, [b"junk"])
    drain(site, [fitted()])
    site.foreign = own
    send_to(site, "sensors", 0, [b"junk"])
    drain(site, [fleet])
    assert len(site.events(["rul"])) == 100
    assert {letter["reason"] for letter in events_of(site, "dead-letters")} == {"not_json"}


def test_a_topic_with_one_partition_may_grow_under_a_worker_that_had_none_of_it(empty_site, monkeypatch):
    monkeypatch.setattr(clients, "_METADATA_SECONDS", 0.2)
    site, topic = empty_site.create_topics(2), f"ops.{empty_site.prefix}"
    fleet = edited(fitted(), inputs=[{"topic": topic, "fields": {"unit": "$key", "time": "$timestamp"}}])
    with pytest.raises(InputError, match=f"there is no topic {topic}"):
        Upkeep(job_for(site, [fleet])).run_once(trim=False, starting=True)
    site.add_topics({topic: 1})

    def grow():
        site.add_partitions({topic: 2})
        producer = site.producer()
        for value in None, b'{"flight": 1, "tgt_margin": 50}':
            producer.produce(topic, value, "E1", partition=1, timestamp=1_700_000_000_000)
        assert producer.flush(60) == 0

    serve(site, [fleet], grow, lambda: site.events() != [])
    assert [(event["unit"], event["time"]) for event in map(json.loads, site.events())] == [
        ("E1", "2023-11-14T22:13:20Z")
    ]
