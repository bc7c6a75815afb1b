"""What the cluster says of a prefix's topics and group."""

import time
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import closing, contextmanager
from dataclasses import dataclass
from typing import Any, TypeVar

from kafka import KafkaAdminClient, OffsetAndMetadata, TopicPartition
from kafka.admin import ConfigResource, OffsetSpec
from kafka.errors import GroupAuthorizationFailedError, KafkaError, TopicAuthorizationFailedError
from kafka.protocol.consumer import IsolationLevel

from prognostics.errors import InputError
from streams.kafka.connection import Connection, plain_errors
from streams.kafka.plan import MAX_RECORD_BYTES, TOPICS

SEE_RIGHTS = "`rulstream topics describe` lists the rights that are needed."

_SETTING_UP_SECONDS = 60  # For a new coordinator, or the leader of a new partition.
_NEWS_SECONDS = 2  # For word of a new topic to reach every broker.

_Answer = TypeVar("_Answer")


@dataclass(frozen=True)
class FoundTopic:
    """`settings` is empty where the user may not read them. `allowed` is None where the broker does not say."""

    partitions: int
    copies: int
    settings: dict[str, str]
    allowed: list[str] | None

    @property
    def largest(self) -> int:
        return int(self.settings.get("max.message.bytes", MAX_RECORD_BYTES))


class Admin:
    def __init__(self, connection: Connection, client: KafkaAdminClient) -> None:
        self.connection, self.client = connection, client

    def find(self, names: Iterable[str] = TOPICS) -> dict[str, FoundTopic]:
        """Those of the prefix's topics that exist."""
        short = {self.connection.topic(name): name for name in names}
        return {short[name]: topic for name, topic in self.find_named(list(short)).items()}

    def find_named(self, names: list[str]) -> dict[str, FoundTopic]:
        """The same for any topics, by their full names."""
        described = {topic["name"]: topic for topic in self.client.describe_topics(names)}
        if hidden := [name for name in names if described[name]["error_code"] == TopicAuthorizationFailedError.errno]:
            raise InputError(f"This user has no rights on {listed(hidden)}. Check --prefix. {SEE_RIGHTS}")
        names = [name for name in names if described[name]["partitions"]]
        resources = [ConfigResource("topic", name) for name in names]
        settings = self.client.describe_configs(resources, config_filter="all").get("topic", {})
        return {
            name: FoundTopic(
                len(described[name]["partitions"]),
                len(described[name]["partitions"][0]["replica_nodes"]),
                {key: entry["value"] for key, entry in settings[name].items() if entry["value"] is not None},
                described[name].get("authorized_operations"),
            )
            for name in names
        }

    def require(self, names: Iterable[str] = TOPICS) -> dict[str, FoundTopic]:
        names, deadline = list(names), time.monotonic() + _NEWS_SECONDS
        while len(found := self.find(names)) < len(names) and time.monotonic() < deadline:
            time.sleep(0.2)
        if missing := [self.connection.topic(name) for name in names if name not in found]:
            raise InputError(
                f"Topics are missing: {listed(missing)}. Run `rulstream topics create`, or check --prefix."
            )
        return found

    def offsets(
        self,
        partitions: Mapping[str, int],
        which: OffsetSpec,
        isolation: IsolationLevel = IsolationLevel.READ_UNCOMMITTED,
    ) -> dict[TopicPartition, int]:
        """What the leaders say. `partitions` has the number of them for each topic, by its full name."""
        wanted = {TopicPartition(name, number): which for name, count in partitions.items() for number in range(count)}
        answers = self.client.list_partition_offsets(wanted, isolation) if wanted else {}
        return {at: answers[at].offset for at in wanted}

    def wait_for_leaders(self, partitions: Mapping[str, int]) -> None:
        """Until new partitions can be written to, which is later than the metadata name their leaders.

        In between, a broker may refuse a producer's first batch and take its second (KAFKA-15591). librdkafka then
        reports both as delivered.
        """
        _patiently(lambda: self.offsets(partitions, OffsetSpec.LATEST))

    def workers_offsets(self) -> dict[TopicPartition, OffsetAndMetadata]:
        """The group's offsets that a worker wrote. Their metadata is its number of partitions."""
        group = self.connection.prefix
        try:  # A new cluster sets up its coordinators only when first asked.
            offsets = _patiently(lambda: self.client.list_group_offsets(group))[group]
        except GroupAuthorizationFailedError:
            raise InputError(f"This user has no rights on the group {group}. {SEE_RIGHTS}") from None
        return {partition: offset for partition, offset in offsets.items() if offset.metadata.isdecimal()}

    def group(self) -> dict[str, Any]:
        self.workers_offsets()  # Waits for the coordinator.
        described: dict[str, Any] = self.client.describe_groups([self.connection.prefix])[self.connection.prefix]
        return described


@contextmanager
def open_admin(connection: Connection) -> Iterator[Admin]:
    connection.check()
    with plain_errors(), closing(KafkaAdminClient(**connection.client_options())) as client:
        yield Admin(connection, client)


def shared_partitions(found: Mapping[str, FoundTopic]) -> int:
    """The partitions that all topics have, among which units are shared out; 0 with no topics."""
    return min((topic.partitions for name, topic in found.items() if TOPICS[name].partitioned), default=0)


def listed(names: list[str]) -> str:
    return ", ".join(names[:3]) + (f" and {len(names) - 3} more" if len(names) > 3 else "")


def _patiently(ask: Callable[[], _Answer]) -> _Answer:
    deadline = time.monotonic() + _SETTING_UP_SECONDS
    while True:
        try:
            return ask()
        except KafkaError as error:
            if not error.retriable or time.monotonic() > deadline:
                raise
        time.sleep(0.1)
