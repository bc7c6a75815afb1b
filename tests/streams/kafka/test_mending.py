"""Finding a fault and mending it: `doctor`, a rolling restart that adds a fleet, and `redrive`."""

import os

import pytest
from confluent_kafka.schema_registry import SchemaRegistryClient
from confluent_kafka.schema_registry.avro import AvroSerializer
from confluent_kafka.serialization import SerializationContext

from benchmarks.chaos.site import wait_until
from benchmarks.chaos.stand_ins import SchemaRegistry
from streams.kafka.plan import TOPICS
from streams.kafka.publishing import publish
from streams.kafka.redrive import redrive
from streams.kafka.topics import create_topics
from tests.cli import rulstream
from tests.streams.encodings.test_decoding import SNAPSHOT
from tests.streams.fleets import edited, fitted, margins, reading
from tests.streams.kafka.driving import (
    assert_same,
    delete_topic,
    drain,
    events_of,
    folder_of,
    open_transaction,
    payload_of,
    replay,
    send,
)

pytestmark = pytest.mark.kafka


def leap():
    return edited(fitted(), name="leap")


def of_leap(messages, unit="E1"):
    return [message | {"fleet": "leap", "unit": unit} for message in messages]


def test_a_worker_that_lacks_a_fleet_stands_by(site, tmp_path):
    trent, added = (folder_of(fleet, tmp_path) for fleet in (fitted(), leap()))
    former = site.start_worker("--fleet", trent, "--frozen").wait_until_ready()
    newcomer = site.start_worker("--fleet", trent, "--fleet", added, "--frozen")
    former.wait_for_log("stands by, since others have fleets that it lacks: leap")
    newcomer.wait_for_log("is restored", times=3)
    messages = [message for number in range(12) for message in of_leap(margins(count=5), f"E{number}")]
    publish(site.connection, [(payload_of(message), "") for message in messages], {"leap": leap()})
    site.wait_until_drained()
    assert {record.partition() for record in site.records(["rul"])} == {0, 1, 2}
    assert_same(replay([leap()], messages), site.events())
    assert "different fleets (leap, trent; trent)" in rulstream("doctor", "--records", 0, *site.options).stdout


def test_chosen_dead_letters_are_sent_again_once_and_in_order(empty_site, tmp_path):
    site, wanted, other = empty_site.create_topics(2), of_leap(margins(count=100)), of_leap(margins(count=3), "E2")
    send(site, [*wanted, b"junk", *other])
    drain(site, [fitted()])
    options = "redrive", "--fleet", folder_of(leap(), tmp_path), *site.options
    assert "Choose letters" in rulstream(*options, code=2).stderr
    assert redrive(site.connection, {"trent": fitted()}, lambda *_: True) == {"still unusable": 104}
    assert "Would send 0 " in rulstream(*options, "--since", "2200-01-01", "--dry-run").stderr
    assert redrive(site.connection, {"leap": leap()}, lambda *_: True, dry_run=True) == {
        "sent": 103,
        "still unusable": 1,
    }
    assert "Sent 100 " in rulstream(*options, "--reason", "unknown_fleet", "--unit", "E1").stderr
    drain(site, [fitted(), leap()])
    assert_same(replay([leap()], wanted), site.events(["rul"]))

    # These go to a worker that is not mended yet. They are refused again, and may then be sent once more.
    for fleets in [fitted()], [fitted(), leap()]:
        fates = redrive(site.connection, {"leap": leap()}, lambda letter, _: letter.reason == "unknown_fleet")
        assert fates == {"sent before": 100, "sent": 3}
        drain(site, fleets)
    assert_same(replay([leap()], wanted + other), site.events(["rul"]))
    assert len(events_of(site, "dead-letters")) == 107


def test_the_doctor_shows_how_records_would_be_read_and_writes_nothing(site, tmp_path):
    misspelt = {"unit": "E1", "cycle": 2, "values": {"tgt_margn": 50}}
    send(site, [reading(1, 50.5, "E\x1b1"), misspelt, {"esn": "E1", "egt": 612}])
    own, producer = f"ops.{site.prefix}", site.producer()
    site.add_topics({own: 2})
    with SchemaRegistry() as registry:
        write = AvroSerializer(SchemaRegistryClient({"url": registry.url}), SNAPSHOT)
        producer.produce(own, write({"esn": "E1", "egt": 612.0}, SerializationContext(own, "value")))
        assert producer.flush(60) == 0
        ends, variables = site.ends(TOPICS), os.environ | {"RULSTREAM_REGISTRY_URL": registry.url}
        options = "--fleet", folder_of(fitted(), tmp_path), "--topic", own, *site.options
        print(shown := rulstream("doctor", *options, env=variables).stdout)
    for words in (
        "with 3 partitions and sound settings",
        r"trent/E\x1b1 at cycle 1: tgt_margin = 50.5",
        "no value. Unknown fields or channels: 1",
        "It seems to be flat JSON",
        '{"esn":"E1","egt":612.0}',
        "Messages waiting: 3",
    ):
        assert words in shown
    assert site.ends(TOPICS) == ends
    assert site.prefix not in [group.group_id for group in site.admin.list_consumer_groups().result().valid]


def test_the_doctor_tells_all_that_is_wrong_at_once(empty_site, tmp_path):
    site = empty_site.create_topics(1)
    drain(site, [fitted()])
    delete_topic(site, "state")
    create_topics(site.connection)
    site.configure("covariates", "cleanup.policy", "compact")
    upstream = open_transaction(site, "sensors", margins(count=7))
    wait_until(lambda: site.lag() == 7, "the readings")
    print(shown := rulstream("doctor", "--fleet", tmp_path / "none", *site.options, code=1).stdout)
    upstream.abort_transaction()
    errors = [line.split()[1] for line in shown.splitlines() if line.startswith("error")]
    assert errors == ["fleets", "topics", "topics"]
    for words in "covariates has cleanup.policy=compact", "state was deleted", "partition 0, holds up 7":
        assert words in shown
