"""Reading what the workers have committed."""

from collections.abc import Generator, Iterable
from contextlib import closing
from typing import NamedTuple

from kafka import KafkaConsumer, TopicPartition

from streams.kafka.connection import Connection, plain_errors
from streams.kafka.topics import require_topics

_POLL_MS = 250
_START_MS = 10_000


class Record(NamedTuple):
    """`topic` has no prefix, and `time` is in seconds since the epoch."""

    topic: str
    time: float
    value: bytes


def read_committed(
    connection: Connection, topics: Iterable[str], *, from_start: bool = True, to_end: bool = False
) -> Generator[list[Record], None, None]:
    """The records of some topics, outside any group, for ever. An empty list comes four times a second when idle.

    A unit's records are in order within each topic. While no broker answers, the reader is merely idle.
    With `to_end`, it stops once it has all that was committed when it began, and fails if the brokers are gone.
    """
    counts = {name: topic.partitions for name, topic in require_topics(connection, topics).items()}
    names = {connection.topic(name): name for name in counts}
    with (
        plain_errors(),
        closing(
            KafkaConsumer(
                **connection.client_options(),
                isolation_level="read_committed",
                auto_offset_reset="earliest" if from_start else "latest",
                enable_auto_commit=False,
                allow_auto_create_topics=False,
                reconnect_backoff_max_ms=2000,
            )
        ) as consumer,
    ):
        partitions = [TopicPartition(full, number) for full, name in names.items() for number in range(counts[name])]
        consumer.assign(partitions)
        for partition in partitions:  # So that an empty list never means merely "not connected yet".
            consumer.position(partition, _START_MS)
        ends = consumer.end_offsets(partitions) if to_end else None
        while ends is None or any((consumer.position(own, _START_MS) or 0) < end for own, end in ends.items()):
            found = [
                Record(names[record.topic], record.timestamp / 1000, record.value or b"")
                for records in consumer.poll(_POLL_MS, max_records=5000).values()
                for record in records
            ]
            if to_end and not found:
                connection.check()
            yield found
