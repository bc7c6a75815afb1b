"""What befalls topics that other people run: added partitions, deletions, expiry, compaction and open transactions."""

import asyncio
import json

import pytest
from aiokafka import TopicPartition
from aiokafka.consumer import fetcher
from aiokafka.errors import KafkaError

from benchmarks.chaos.site import wait_until
from prognostics.errors import InputError
from streams.kafka import clients, inputs, lease
from streams.kafka.plan import INPUTS
from streams.kafka.reset import reset_state
from streams.kafka.topics import check_topics, create_topics, require_topics
from streams.kafka.upkeep import Upkeep
from streams.metrics.fleet import FleetMetrics
from tests.streams.fleets import by_date, dated, edited, fitted, margins, notice, reading, run
from tests.streams.kafka.driving import (
    add_partitions,
    assert_same,
    delete_topic,
    drain,
    events_of,
    expire,
    job_for,
    open_transaction,
    payload_of,
    replay,
    send,
    send_to,
    serve,
)
from tests.streams.metrics.test_metrics import total

pytestmark = pytest.mark.kafka


@pytest.fixture
def site(empty_site):
    return empty_site.create_topics(1)


def test_partitions_added_to_inputs_are_read_once_also_by_a_running_worker(empty_site, monkeypatch):
    monkeypatch.setattr(clients, "_METADATA_SECONDS", 0.2)
    site, messages = empty_site.create_topics(2), [*margins(count=20), notice(21, "overhaul")]
    add_partitions(site, ["sensors"], 4)
    send_to(site, "sensors", 2, messages[:10])

    def add_to_maintenance():
        add_partitions(site, ["maintenance"], 3)
        send_to(site, "maintenance", 2, messages[20:])

    serve(site, [fitted()], lambda: len(site.events(["rul"])) == 10)
    send_to(site, "sensors", 3, messages[10:20])
    serve(
        site,
        [fitted()],
        lambda: len(site.events(["rul"])) == 20,
        add_to_maintenance,
        lambda: site.events(["changes"]) != [],
    )
    assert_same(replay([fitted()], messages), site.events())


def test_a_topic_with_too_few_partitions_is_the_one_that_is_blamed(empty_site):
    site = empty_site.create_topics(2)
    drain(site, [fitted()])
    delete_topic(site, "rul")
    with pytest.raises(InputError, match="exist with 2 partitions"):
        create_topics(site.connection, 1)
    topic = site.connection.topic("rul")
    site.add_topics({topic: 1})
    with pytest.raises(InputError, match=r"\.rul has 1 partitions, but the workers use 2\. Add partitions to it\.$"):
        check_topics(site.connection)


def alarming():
    return edited(fitted(), alerts=[{"name": "soon", "within": 400}])


def turns_of(site, unit):
    return [(alert["state"], alert["id"]) for alert in events_of(site, "alerts") if alert["unit"] == unit]


def test_alerts_resolve_after_a_reset_whose_inputs_have_expired(empty_site):
    site, units = empty_site.create_topics(2), ["overhauled", "retired", "quiet"]
    site.configure("state", "min.cleanable.dirty.ratio", "0.25")
    for unit in units:
        send(site, [message | {"unit": unit} for message in margins(count=10)])
    drain(site, [alarming()])
    expire(site, INPUTS)
    assert reset_state(site.connection) == 3
    assert require_topics(site.connection, ["state"])["state"].settings["min.cleanable.dirty.ratio"] == "0.25"
    send(site, [notice(11, "overhaul", "overhauled"), notice(11, "retired", "retired")] * 2)
    drain(site, [alarming()])
    states = [[state for state, _ in turns_of(site, unit)] for unit in units]
    assert states == [["firing", "resolved"], ["firing", "resolved"], ["firing"]]
    send(site, [reading(11, 60, "quiet"), reading(12, 60, "quiet")])
    drain(site, [fitted()])  # By now the rule is gone.
    assert [state for state, _ in turns_of(site, "quiet")] == ["firing", "resolved"]


def test_by_dates_an_alert_resolves_although_the_rebuilt_unit_counts_from_a_later_day(site):
    sent = by_date(margins(count=12))
    send(site, sent[:10])
    drain(site, [dated(alarming())])
    expire(site, INPUTS)
    reset_state(site.connection)
    send(site, sent[10:11])
    drain(site, [dated(fitted())])
    assert [state for state, _ in turns_of(site, "E1")] == ["firing", "resolved"]


def test_a_rebuild_fires_the_same_alert_again_and_resolves_nothing(site):
    send(site, margins(count=10))
    drain(site, [alarming()])
    (firing,) = turns_of(site, "E1")
    reset_state(site.connection)
    drain(site, [alarming()])
    assert turns_of(site, "E1") == [firing, firing]
    send(site, [notice(11, "overhaul")])
    drain(site, [alarming()])
    assert [state for state, _ in turns_of(site, "E1")] == ["firing", "firing", "resolved"]


def test_a_deleted_state_topic_is_refused_until_a_reset(site):
    send(site, messages := margins(count=10))
    drain(site, [fitted()])
    delete_topic(site, "state")
    assert create_topics(site.connection, warn=(warnings := []).append) == [site.connection.topic("state")]
    assert "state was deleted" in warnings[0]
    for _ in range(2):
        with pytest.raises(InputError, match=r"state was deleted.*topics reset"):
            drain(site, [fitted()])
    assert events_of(site, "rul") == run(fitted(), messages)
    reset_state(site.connection)
    drain(site, [fitted()])
    assert events_of(site, "rul") == 2 * run(fitted(), messages)


def test_a_state_topic_made_anew_under_a_running_worker_is_noticed(site, monkeypatch):
    monkeypatch.setattr(lease, "_RETRY_SECONDS", 0.1)

    def make_anew():
        delete_topic(site, "state")
        create_topics(site.connection)
        send(site, [reading(1, 50, "E2")])

    send(site, margins(count=10))
    with pytest.raises(InputError, match="state was deleted"):
        serve(site, [fitted()], lambda: site.lag() == 0, make_anew, lambda: False)


def test_an_open_transaction_shows_as_lag_and_in_the_log(site, monkeypatch, caplog):
    monkeypatch.setattr(inputs, "_BLOCKED_SECONDS", 0.2)
    messages, metrics = margins(count=30), FleetMetrics([fitted()])
    upstream = open_transaction(site, "sensors", messages[:1])
    send(site, messages[1:])

    def figures():
        return total(metrics, "consumer_lag_messages"), total(metrics, "input_blocked_seconds") > 0

    blocked = [lambda: figures() == (30, True), lambda: "holds up 30 messages" in caplog.text]
    serve(site, [fitted()], *blocked, upstream.commit_transaction, lambda: figures() == (0, False), observer=metrics)
    assert_same(replay([fitted()], messages), site.events())


def test_what_is_forwarded_is_kept_until_it_is_read_and_then_deleted(site):
    """So an aborted batch can't expire there, and be taken for lost input."""
    upkeep = Upkeep(job_for(site, [fitted()]))
    assert require_topics(site.connection, ["forwarded"])["forwarded"].settings["retention.ms"] == "-1"
    send(site, (messages := margins(count=20))[:10], "forwarded")
    drain(site, [fitted()])
    open_transaction(site, "forwarded", [reading(10.5, 0)]).abort_transaction()
    send(site, messages[10:], "forwarded")
    upkeep.run_once(trim=True)
    assert [json.loads(event) for event in site.events(["forwarded"])] == messages[10:]
    drain(site, [fitted()])
    upkeep.run_once(trim=True)
    assert site.events(["forwarded"]) == []
    assert_same(replay([fitted()], messages), site.events())


def test_an_aborted_batch_that_a_worker_has_passed_may_expire(site):
    send(site, (messages := margins(count=20))[:10])
    upstream = open_transaction(site, "sensors", [reading(10.5, 0)])
    serve(site, [fitted()], upstream.abort_transaction, lambda: sum(site.progress().values()) == 12)
    expire(site, ["sensors"])
    send(site, messages[10:])
    drain(site, [fitted()])
    assert_same(replay([fitted()], messages), site.events())


def test_a_running_worker_warns_once_of_an_input_that_becomes_compacted(site, caplog):
    upkeep = Upkeep(job_for(site, [fitted()]))
    site.configure("sensors", "cleanup.policy", "compact")
    for _ in range(2):
        upkeep.run_once(trim=False)
    assert caplog.text.count("sensors has cleanup.policy=compact") == 1


def test_a_marker_that_compaction_has_emptied_stops_nothing(site, monkeypatch):
    for setting in "segment.ms", "delete.retention.ms", "max.compaction.lag.ms":
        site.configure("state", setting, "1")
    # Kafka keeps the batch of a marker that fenced its producer, as when a partition's owner is killed.
    open_transaction(site, "state", [b"aborted"])
    open_transaction(site, "state", [])
    monkeypatch.setattr(fetcher, "PartitionRecords", fetcher.PartitionRecords.__base__)

    async def read_state():
        return [
            record
            async for record in clients.read_to_end(site.connection, TopicPartition(site.connection.topic("state"), 0))
        ]

    def stock_aiokafka_fails():
        send(site, [b"for the cleaner to work on"], "state", "/other")
        try:
            asyncio.run(read_state())
        except KafkaError as error:
            return "Control batch" in str(error)
        return False

    wait_until(stock_aiokafka_fails, "the marker to be emptied")
    monkeypatch.undo()
    send(site, messages := margins(count=5))
    drain(site, [fitted()])
    assert_same(replay([fitted()], messages), site.events())


def test_kafkas_default_cap_cuts_dead_letters_and_refuses_only_what_cannot_be_forwarded(empty_site):
    site, cap = empty_site.create_topics(2), 1_048_588
    for topic in "dead-letters", "forwarded":
        site.configure(topic, "max.message.bytes", str(cap))
    padded = payload_of(reading(1, 50)).ljust(1 << 20)
    for partition in 0, 1:
        send_to(site, "sensors", partition, [padded])
    send_to(site, "sensors", 0, [b"\x01" * 300_000, b"\x01" * (1 << 20)])
    drain(
        site,
        [fitted()],
        caps={
            name: topic.largest
            for name, topic in require_topics(site.connection, ["dead-letters", "forwarded"]).items()
        },
    )
    letters = sorted((letter["reason"], letter.get("truncated", False)) for letter in events_of(site, "dead-letters"))
    assert letters == [("not_json", False), ("not_json", True), ("too_large", True)]
    assert len(site.events(["rul"])) == 1


def test_a_dead_letter_names_the_format_that_it_seems_to_be_in(site):
    send(site, [b"\0\0\0\0\7\4E1", {"esn": "E1", "flight": 3, "egt": 612.0}])
    drain(site, [fitted()])
    framed, flat = (letter["detail"] for letter in events_of(site, "dead-letters"))
    assert "Avro or Protobuf framed by a Schema Registry, with schema 7" in framed
    assert "flat JSON" in flat
