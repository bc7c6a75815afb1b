"""What stock Faust and aiokafka do on real Kafka, beside what the worker does instead.

When a test of stock behaviour fails after an upgrade, a work-around may have become needless.
"""

import asyncio
import sys
from contextlib import closing

import pytest
from aiokafka.errors import KafkaError
from kafka import KafkaProducer

from benchmarks.chaos.site import wait_until
from prognostics.errors import InputError
from streams.kafka.assignor import EvenAssignor
from streams.kafka.clients import Outgoing, open_writer
from streams.kafka.workarounds import GroupApp
from tests.streams.fleets import fitted, margins
from tests.streams.kafka.driving import assert_same, drain, payload_of, replay, send

pytestmark = pytest.mark.kafka

STOCK_FAUST = """
import sys, faust

brokers, prefix, folder, guarantee = sys.argv[1:]
app = faust.App(
    prefix, broker=f"kafka://{brokers}", value_serializer="raw", key_serializer="raw", web_enabled=False,
    datadir=folder, processing_guarantee=guarantee, topic_partitions=1, broker_commit_interval=0.5,
    topic_disable_leader=True, stream_recovery_delay=0,
)
output = app.topic(prefix + ".rul")

@app.agent(app.topic(prefix + ".sensors"))
async def pass_through(stream):
    async for value in stream:
        if value == b"raise":
            raise RuntimeError
        await output.send(key=b"key", value=value * 2000 if value == b"refused" else value)

faust.Worker(app, loglevel="critical").execute_from_commandline()
"""


@pytest.fixture
def site(empty_site):
    empty_site.create_topics(1).configure("rul", "max.message.bytes", "5000")
    return empty_site


def start_stock_faust(site, guarantee):
    return site.start([sys.executable, "-c", STOCK_FAUST, site.brokers, site.prefix, str(site.folder), guarantee])


def pass_one_by_one(site, worker, values):
    for value in values:
        send(site, [value])
        wait_until(lambda: site.lag() == 0 or not worker.running, "the message to be committed")


def test_stock_faust_commits_a_message_whose_send_failed_or_whose_agent_raised(site):
    pass_one_by_one(site, start_stock_faust(site, "at_least_once"), [b"first", b"refused", b"raise", b"last"])
    assert site.lag() == 0
    assert site.events(["rul"]) == [b"first", b"last"]


def test_stock_fausts_exactly_once_sends_events_outside_the_transaction(site):
    pass_one_by_one(site, start_stock_faust(site, "exactly_once"), [b"first", b"last"])
    assert site.events(["rul"]) == [b"first", b"last"]
    assert list(site.ends(["rul"]).values()) == [2]  # Each transaction would have left a marker.


def test_stock_aiokafka_commits_the_rest_of_a_transaction_with_a_failed_send_and_the_writer_does_not(site):
    async def write():
        async with open_writer(site.connection, "role") as writer:
            async with writer.producer.transaction():
                await writer.producer.send(site.connection.topic("alerts"), b"stock")
                refused = await writer.producer.send(site.connection.topic("rul"), b"x" * 9000)
            assert refused.exception()
        async with open_writer(site.connection, "role") as writer:
            with pytest.raises(InputError, match=r"too large for .*rul. Raise its max.message.bytes"):
                await writer.commit([Outgoing("alerts", 0, None, b"ours"), Outgoing("rul", 0, None, b"x" * 9000)])
        async with open_writer(site.connection, "role"):
            pass

    asyncio.run(write())
    assert site.events(["alerts"]) == [b"stock"]


def test_a_writer_that_has_already_failed_still_raises_an_error_of_kafka(site):
    async def write():
        async with open_writer(site.connection, "role") as former, open_writer(site.connection, "role"):
            for _ in range(3):
                with pytest.raises(KafkaError):
                    await former.commit([Outgoing("alerts", 0, None, b"stale")])

    asyncio.run(write())
    assert site.events(["alerts"]) == []


def test_a_header_whose_name_is_not_utf8_stops_nothing(site):
    class Latin(str):
        def encode(self, *_):
            return super().encode("latin-1")

    messages = margins(count=3)
    with closing(KafkaProducer(bootstrap_servers=site.brokers, compression_type="gzip")) as producer:
        for message in messages:
            producer.send(site.connection.topic("sensors"), payload_of(message), headers=[(Latin("café"), b"x")])
    drain(site, [fitted()])
    assert_same(replay([fitted()], messages), site.events())


def test_the_group_is_joined_without_files_topics_or_settings_of_fausts_own(site, tmp_path, monkeypatch):
    (empty := tmp_path / "empty").mkdir()
    monkeypatch.chdir(empty)
    monkeypatch.setenv("BROKER_SESSION_TIMEOUT", "1234")
    topics = set(site.admin.list_topics().topics)

    async def join():
        assignments = asyncio.Queue()
        app = GroupApp(site.connection, 10, EvenAssignor(1, []), assignments.put_nowait)
        await app.start()
        member = asyncio.create_task(app.stay_in_group([site.connection.topic("sensors")]))
        try:
            return await asyncio.wait_for(assignments.get(), 120), app.conf.broker_session_timeout
        finally:
            member.cancel()
            await app.stop()

    assert asyncio.run(join()) == ({(site.connection.topic("sensors"), 0)}, 10)
    assert not list(empty.iterdir())
    assert {name for name in site.admin.list_topics().topics if name.startswith(site.prefix)} <= topics
