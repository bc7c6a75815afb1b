"""What is refused at the start, each in one line that names the cure."""

import json

import msgspec
import pytest
from kafka import TopicPartition
from kafka.admin import OffsetSpec

from deploy.kafka.broker import free_ports
from prognostics.errors import InputError
from streams.kafka.admin import open_admin
from streams.kafka.connection import Connection
from streams.kafka.formats import POSITIONS_KEY, StoredPositions, dump
from streams.kafka.plan import TOPICS
from streams.kafka.publishing import publish
from streams.kafka.reset import reset_state
from streams.kafka.topics import check_topics, create_topics
from tests.cli import rulstream
from tests.streams.fleets import fitted, margins
from tests.streams.kafka.driving import add_partitions, drain, folder_of, send


@pytest.mark.parametrize("command", ["topics create", "watch rul", "worker --fleet trent"])
def test_no_broker(command, tmp_path):
    folder_of(fitted(), tmp_path)
    address = f"127.0.0.1:{free_ports(1)[0]}"
    (line,) = rulstream(*command.split(), "--brokers", address, code=1, cwd=tmp_path).stderr.splitlines()
    assert f"{address} (nothing listens there)" in line
    assert "make kafka" in line


def test_with_json_logs_the_refusal_is_json_too(tmp_path):
    (line,) = rulstream("worker", "--fleet", tmp_path / "none", "--log-format", "json", code=2).stderr.splitlines()
    assert json.loads(line)["level"] == "error"
    assert "none" in json.loads(line)["message"]


@pytest.mark.parametrize("brokers", ["", "a:b", "a:99999", "kafka://user:secret@a:1", "a:1,,b:2"])
def test_a_malformed_address(brokers):
    with pytest.raises(InputError, match="HOST:PORT") as refusal:
        Connection(brokers)
    assert "secret" not in str(refusal.value)


def test_a_prefix_that_kafka_would_refuse():
    with pytest.raises(InputError, match="--prefix"):
        Connection("127.0.0.1:1", "my fleet")


@pytest.mark.kafka
def test_missing_topics(empty_site, tmp_path):
    done = rulstream("worker", "--fleet", folder_of(fitted(), tmp_path), *empty_site.options, code=2)
    (line,) = done.stderr.splitlines()
    assert "rulstream topics create" in line
    with pytest.raises(InputError, match="topics create"):
        publish(empty_site.connection, [], {})


@pytest.mark.kafka
def test_new_topics_are_served_as_soon_as_they_are_reported(empty_site):
    """Else a producer's first batch could be refused and its second taken, which loses the first."""
    names, connection = [name for name, topic in TOPICS.items() if topic.partitioned], empty_site.connection
    wanted = {
        TopicPartition(connection.topic(name), number): OffsetSpec.LATEST for name in names for number in range(12)
    }
    with open_admin(connection) as admin:
        create_topics(connection, 12)
        at_first_asking = admin.client.list_partition_offsets(wanted, timeout_ms=0.001)  # 0 is the default.
    assert {at: answer.offset for at, answer in at_first_asking.items()} == dict.fromkeys(wanted, 0)


@pytest.mark.kafka
def test_creating_topics_again_changes_nothing(site):
    assert create_topics(site.connection) == []
    assert check_topics(site.connection) == 3
    with pytest.raises(InputError, match="exist with 3 partitions"):
        create_topics(site.connection, 4)


@pytest.mark.kafka
def test_more_copies_than_brokers(empty_site):
    with pytest.raises(InputError, match="the cluster has 1"):
        create_topics(empty_site.connection, replication=3)


@pytest.mark.kafka
@pytest.mark.parametrize(
    ("topic", "setting", "value"),
    [
        ("state", "cleanup.policy", "compact,delete"),
        ("dead-letters", "max.message.bytes", "100000"),
        ("sensors", "cleanup.policy", "compact"),
        ("forwarded", "cleanup.policy", "compact,delete"),
    ],
)
def test_unsafe_settings(site, topic, setting, value):
    site.configure(topic, setting, value)
    for check in check_topics, create_topics:
        with pytest.raises(InputError, match=f"{topic} has {setting}={value}.* Set it to"):
            check(site.connection)


@pytest.mark.kafka
def test_settings_that_may_lose_messages_are_not_called_sound(site):
    assert "sound" in rulstream("topics", "create", *site.options).stderr
    risks = {
        "sensors": ("retention.bytes", "1000000"),
        "alerts": ("retention.ms", "9000000"),
        "rul": ("cleanup.policy", "compact"),
    }
    for topic, risk in risks.items():
        site.configure(topic, *risk)
    said = rulstream("topics", "create", *site.options).stderr
    assert all(f"{topic} has {setting}={value}" in said for topic, (setting, value) in risks.items())
    assert "sound" not in said


@pytest.mark.kafka
def test_publishing_stops_at_what_the_topic_refuses(site):
    site.configure("sensors", "max.message.bytes", "1000")
    with pytest.raises(ConnectionError, match=r"did not take file:7"):
        publish(site.connection, [(b"x" * 2000, "file:7")], {})


@pytest.mark.kafka
def test_unequal_and_changed_partition_counts(site):
    send(site, margins(count=5))
    drain(site, [fitted()])
    add_partitions(site, ["sensors"], 4)
    assert create_topics(site.connection, warn=(warnings := []).append) == []
    assert [warning.partition(",")[0] for warning in warnings] == [f"{site.prefix}.sensors has 4 partitions"]
    assert check_topics(site.connection) == 3
    add_partitions(site, [name for name, topic in TOPICS.items() if topic.partitioned and name != "sensors"], 4)
    with pytest.raises(InputError, match="had 3 partitions and now have 4"):
        check_topics(site.connection)
    site.partitions = 4  # Once the group's offsets have expired, the stored positions still tell.
    with pytest.raises(InputError, match="had 3 partitions and now have 4"):
        drain(site, [fitted()])


@pytest.mark.kafka
@pytest.mark.parametrize(
    ("key", "value", "cure"),
    [
        (POSITIONS_KEY, dump(StoredPositions(3, {}, format=2)), "Upgrade rulstream"),
        ("trent/E1", b"not a state", "rebuild the state"),
    ],
)
def test_state_that_cannot_be_read(site, key, value, cure):
    send(site, [value], "state", key)
    with pytest.raises(InputError, match=cure):
        drain(site, [fitted()])


@pytest.mark.kafka
def test_a_running_worker_guards_its_state_and_refuses_a_newer_format(site, tmp_path):
    folder = folder_of(fitted(), tmp_path)
    # Faust would take this variable, which is meant for Celery, over --brokers.
    elsewhere = {"BROKER_URL": f"kafka://127.0.0.1:{free_ports(1)[0]}"}
    worker = site.start_worker("--fleet", folder, environment=elsewhere).wait_until_ready()
    with pytest.raises(InputError, match="Stop them all first"):
        reset_state(site.connection)
    assert worker.stop() == 0

    send(site, [msgspec.msgpack.encode({"format": 99})], "state")
    worker = site.start_worker("--fleet", folder)
    assert worker.process.wait(240) == 2
    assert "Upgrade rulstream" in worker.log.splitlines()[-1]
    rulstream("topics", "reset", *site.options, stdin="n\n", code=1)
    assert any(record.key() == b"trent/E1" for record in site.records(["state"]))
    rulstream("topics", "reset", "--yes", *site.options)
    assert [record.value() for record in site.records(["state"]) if record.key() == b"trent/E1"][-1] is None
