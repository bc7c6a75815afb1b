"""The topics: their settings, their creation, and the checks that a worker makes before it starts."""

import time
from collections.abc import Iterable, Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass

from kafka import KafkaAdminClient, OffsetAndMetadata
from kafka.admin import ConfigResource
from kafka.errors import KafkaError

from prognostics.errors import InputError
from streams.kafka.connection import Connection, plain_errors

INPUTS = ("sensors", "covariates", "maintenance")
DEFAULT_PARTITIONS = 6
MAX_RECORD_BYTES = 16 << 20
ORIGIN_HEADER = "origin"
"""Says where a message came from, for its dead letter."""


_EXPIRING = {"cleanup.policy": "delete"}
# An alert must outlast the broker's retention for as long as it fires.
_LASTING = {"cleanup.policy": "delete", "retention.ms": "-1"}
# Kafka never compacts the newest segment, and a restore reads all of it.
_COMPACTED = {"cleanup.policy": "compact", "segment.bytes": str(64 << 20)}


@dataclass(frozen=True)
class Topic:
    """`largest` is the size of record that a worker may have to write to it."""

    settings: dict[str, str]
    largest: int = 1_000_000
    partitioned: bool = True


TOPICS = {
    **dict.fromkeys(INPUTS, Topic(_EXPIRING, largest=0)),
    "rul": Topic(_EXPIRING),
    "alerts": Topic(_LASTING),
    "changes": Topic(_LASTING),
    "dead-letters": Topic(_EXPIRING, largest=12 << 20),
    "forwarded": Topic(_EXPIRING, largest=2 << 20),
    "state": Topic(_COMPACTED, largest=2 << 20),
    "summaries": Topic(_COMPACTED, partitioned=False),
    "priors": Topic(_COMPACTED, largest=2 << 20, partitioned=False),
}

_COORDINATOR_SECONDS = 60
_NEWS_SECONDS = 2  # For word of a new topic to reach every broker.


def create_topics(connection: Connection, partitions: int | None = None, replication: int | None = None) -> list[str]:
    """Check the topics that exist, create the others, and return the names of the new ones."""
    with _admin(connection) as admin:
        existing = _partition_counts(admin, connection)
        found = next((count for name, count in existing.items() if TOPICS[name].partitioned), None)
        if found and partitions and found != partitions:
            raise InputError(
                f"The topics of {connection.prefix!r} exist with {found} partitions, and that can't change. "
                f"Leave out --partitions, or use another --prefix."
            )
        partitions = found or partitions or DEFAULT_PARTITIONS
        _check(admin, connection, existing, partitions)
        missing = [name for name in TOPICS if name not in existing]
        _create(admin, connection, missing, partitions, replication)
    return [connection.topic(name) for name in missing]


def check_topics(connection: Connection) -> int:
    """Refuse topics on which a worker could not keep its promise. Returns their number of partitions."""
    with _admin(connection) as admin:
        counts = _required(admin, connection, TOPICS)
        _check(admin, connection, counts, counts["sensors"])
    return counts["sensors"]


def require_topics(connection: Connection, names: Iterable[str]) -> dict[str, int]:
    """The number of partitions of each of these topics, which must exist."""
    with _admin(connection) as admin:
        return _required(admin, connection, names)


def reset_state(connection: Connection) -> None:
    """Forget all units and input positions, so that workers read the inputs again from their start."""
    with _admin(connection) as admin:
        partitions = _required(admin, connection, INPUTS)["sensors"]
        if admin.describe_groups([connection.prefix])[connection.prefix]["members"]:
            raise InputError(f"Workers of {connection.prefix!r} are running. Stop them all first.")
        described = admin.describe_topics([connection.topic("sensors")])
        replication = len(described[0]["partitions"][0]["replica_nodes"])
        names = ["state", "forwarded"]
        admin.delete_groups([connection.prefix])
        admin.delete_topics([connection.topic(name) for name in names], raise_errors=False)
        _create(admin, connection, names, partitions, replication)


def changed_partitions(connection: Connection, before: int, now: int) -> InputError:
    return InputError(
        f"The topics of {connection.prefix!r} had {before} partitions and now have {now}, which parts units from "
        "their state. Create topics under a new --prefix and publish the history again (docs/failures.md)."
    )


@contextmanager
def _admin(connection: Connection) -> Iterator[KafkaAdminClient]:
    connection.check()
    with plain_errors(), closing(KafkaAdminClient(**connection.client_options())) as admin:
        yield admin


def _create(
    admin: KafkaAdminClient, connection: Connection, names: list[str], partitions: int, replication: int | None
) -> None:
    brokers = len(admin.describe_cluster()["brokers"])
    replication = replication or min(3, brokers)
    if replication > brokers:
        raise InputError(f"--replication {replication} needs as many brokers, and the cluster has {brokers}.")
    shared = {"max.message.bytes": str(MAX_RECORD_BYTES), "min.insync.replicas": str(max(1, replication - 1))}
    topics = {
        connection.topic(name): {
            "num_partitions": partitions if TOPICS[name].partitioned else 1,
            "replication_factor": replication,
            "configs": shared | TOPICS[name].settings,
        }
        for name in names
    }
    if topics:
        admin.create_topics(topics)
        admin.wait_for_topics(topics, timeout_ms=60_000)


def _partition_counts(admin: KafkaAdminClient, connection: Connection) -> dict[str, int]:
    counts = {topic["name"]: len(topic["partitions"]) for topic in admin.describe_topics()}
    return {name: counts[connection.topic(name)] for name in TOPICS if connection.topic(name) in counts}


def _required(admin: KafkaAdminClient, connection: Connection, names: Iterable[str]) -> dict[str, int]:
    names, deadline = list(names), time.monotonic() + _NEWS_SECONDS
    while not (counts := _partition_counts(admin, connection)).keys() >= set(names) and time.monotonic() < deadline:
        time.sleep(0.2)
    if missing := [connection.topic(name) for name in names if name not in counts]:
        listed = ", ".join(missing[:3]) + (f" and {len(missing) - 3} more" if len(missing) > 3 else "")
        raise InputError(f"Topics are missing: {listed}. Run `rulstream topics create`, or check --prefix.")
    return {name: counts[name] for name in names}


def _check(admin: KafkaAdminClient, connection: Connection, counts: dict[str, int], partitions: int) -> None:
    resources = [ConfigResource("topic", connection.topic(name)) for name in counts]
    settings = admin.describe_configs(resources, config_filter="all").get("topic", {})
    for name, count in counts.items():
        topic, full_name = TOPICS[name], connection.topic(name)
        if count != (wanted := partitions if topic.partitioned else 1):
            like = f", like {connection.topic(next(iter(counts)))}" if topic.partitioned else ""
            raise InputError(
                f"{full_name} has {count} partitions, but must have {wanted}{like}. "
                "Delete it and run `rulstream topics create`, or use another --prefix."
            )
        _check_settings(full_name, topic, {key: entry["value"] for key, entry in settings[full_name].items()})
    # A new partition has no stored positions to show the change, but the group's offsets carry the count.
    for offset in _group_offsets(admin, connection.prefix):
        if offset.metadata.isdecimal() and int(offset.metadata) != partitions:
            raise changed_partitions(connection, int(offset.metadata), partitions)


def _group_offsets(admin: KafkaAdminClient, group: str) -> list[OffsetAndMetadata]:
    deadline = time.monotonic() + _COORDINATOR_SECONDS
    while True:
        try:
            return list(admin.list_group_offsets(group)[group].values())
        except KafkaError as error:  # A new cluster sets up its coordinators only when first asked.
            if not error.retriable or time.monotonic() > deadline:
                raise
        time.sleep(0.2)


def _check_settings(name: str, topic: Topic, settings: dict[str, str]) -> None:
    if not settings:
        raise InputError(f"The settings of {name} can't be read. Allow this user DescribeConfigs on it.")
    policy = settings["cleanup.policy"]
    if topic.settings is _COMPACTED and policy != "compact":
        raise InputError(
            f"{name} has cleanup.policy={policy}, so Kafka would delete what is stored. Set it to compact."
        )
    if int(settings["max.message.bytes"]) < topic.largest:
        raise InputError(
            f"{name} has max.message.bytes={settings['max.message.bytes']}, too few for what a worker may write. "
            f"Set it to {topic.largest} or more."
        )
