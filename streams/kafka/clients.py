"""A worker's two ways to Kafka: a writer of whole transactions, and a reader of committed records."""

import asyncio
import time
from collections import defaultdict
from collections.abc import AsyncIterator, Iterable, Mapping, Sequence
from contextlib import asynccontextmanager

import msgspec
from aiokafka import AIOKafkaConsumer, AIOKafkaProducer, ConsumerRecord, TopicPartition
from aiokafka.errors import IllegalOperation, KafkaError, MessageSizeTooLargeError
from aiokafka.partitioner import murmur2

from prognostics.errors import InputError
from streams.kafka.connection import Connection
from streams.kafka.formats import CLAIM_KEY
from streams.kafka.workarounds import discard_consumer, discard_producer, new_batch

POLL_MS = 100

# A commit is given up, and its producer replaced, before aiokafka would time a request out and send it again:
# the first try of an EndTxn, arriving late, could end the next transaction half written (KIP-890).
_TRANSACTION_SECONDS = 30
_REQUEST_SECONDS = 40
_METADATA_SECONDS = 10  # How soon a reader hears of a partition that was added.


class Outgoing(msgspec.Struct, frozen=True, gc=False):
    """A record to write. `topic` has no prefix."""

    topic: str
    partition: int
    key: bytes | None
    value: bytes | None
    headers: Sequence[tuple[str, bytes]] = ()


def partition_for(key: bytes, partitions: int) -> int:
    """As Java's producer chooses it."""
    return int(murmur2(key) & 0x7FFFFFFF) % partitions


class Writer:
    """The one producer of a role. After any error it is of no more use, and its transaction may go either way."""

    def __init__(self, connection: Connection, producer: AIOKafkaProducer) -> None:
        self.connection, self.producer = connection, producer
        self._state_offsets: dict[int, int] = {}

    async def claim(self, topic: str, partition: int) -> int:
        """Write a mark, and return its offset: all that former owners will ever commit there lies below it."""
        async with self._transaction():
            return await self._send([Outgoing(topic, partition, CLAIM_KEY, None)], _now())

    async def commit(self, records: Iterable[Outgoing], offsets: Mapping[TopicPartition, tuple[int, str]] = {}) -> None:
        """Write all or nothing. `offsets` go to the workers' group, where Kafka's own tools look for lag."""
        by_partition = defaultdict(list)
        for record in records:
            by_partition[record.topic, record.partition].append(record)
        timestamp = _now()  # One for all, so that a reader of several topics can put transactions in order.
        async with self._transaction():
            # aiokafka would commit a transaction with a failed send in it, so each one is awaited first.
            sends = (self._send(group, timestamp) for group in by_partition.values())
            for result in await asyncio.gather(*sends, return_exceptions=True):
                if isinstance(result, BaseException):
                    raise result
            # Not beside the sends: a broker turns those away while it adds the group to the transaction.
            if offsets:
                await self.producer.send_offsets_to_transaction(offsets, self.connection.prefix)

    @asynccontextmanager
    async def _transaction(self) -> AsyncIterator[None]:
        try:
            async with asyncio.timeout(_TRANSACTION_SECONDS):
                await self.producer.begin_transaction()
                yield
                await self.producer.commit_transaction()
        except (IllegalOperation, AssertionError) as error:  # What aiokafka raises once it has failed between calls.
            raise KafkaError("the producer failed or was fenced") from error

    async def _send(self, records: list[Outgoing], timestamp: int) -> int:
        """Write one partition's records in order. Returns the offset at which the last batch begins."""
        topic, partition = records[0].topic, records[0].partition
        # Names and layout repeat from one state to the next. Events stay plain, for any subscriber to read.
        compressed = topic in ("state", "priors")
        batches = [new_batch(compressed=compressed)]
        for record in records:
            key, value, headers = record.key, record.value, [*record.headers]
            while batches[-1].append(timestamp=timestamp, key=key, value=value, headers=headers) is None:
                batches.append(new_batch(compressed=compressed))
        name = self.connection.topic(topic)
        try:
            for batch in batches:
                written = await (await self.producer.send_batch(batch, name, partition=partition))
        except MessageSizeTooLargeError:
            raise InputError(
                f"A record of {batch.size():,} bytes is too large for {name}. Raise its max.message.bytes. "
                "No reading is lost."
            ) from None
        if topic == "state":
            # To go on would leave positions there, beside no state of the units that are quiet.
            if 0 <= written.offset < self._state_offsets.get(partition, 0):
                raise KafkaError(f"{name} was made anew")
            self._state_offsets[partition] = written.offset + 1
        return int(written.offset)


def _now() -> int:
    return time.time_ns() // 1_000_000


@asynccontextmanager
async def open_writer(connection: Connection, role: str) -> AsyncIterator[Writer]:
    """Take a role over. Kafka ends its former owner's open transaction, and refuses that owner from now on."""
    producer = AIOKafkaProducer(
        **connection.async_client_options(),
        transactional_id=f"{connection.prefix}.{role}",
        transaction_timeout_ms=_TRANSACTION_SECONDS * 1000,
        request_timeout_ms=_REQUEST_SECONDS * 1000,
    )
    try:
        async with asyncio.timeout(_TRANSACTION_SECONDS):
            await producer.start()
        yield Writer(connection, producer)
    finally:
        await discard_producer(producer)


@asynccontextmanager
async def open_reader(
    connection: Connection, partitions: Sequence[TopicPartition], *, from_start: bool = True, group: str | None = None
) -> AsyncIterator[AIOKafkaConsumer]:
    """A consumer that joins no group, though it can ask for the offsets of one.

    Unless `from_start`, it must be given its offsets and never moves them itself.
    """
    consumer = AIOKafkaConsumer(
        **connection.async_client_options(),
        group_id=group,
        metadata_max_age_ms=_METADATA_SECONDS * 1000,
        isolation_level="read_committed",
        auto_offset_reset="earliest" if from_start else "none",
        enable_auto_commit=False,
        fetch_max_wait_ms=POLL_MS,
    )
    try:
        await consumer.start()
        if partitions:
            consumer.assign(partitions)
        yield consumer
    finally:
        await discard_consumer(consumer)


async def poll(reader: AIOKafkaConsumer, partition: TopicPartition) -> list[ConsumerRecord]:
    records: list[ConsumerRecord] = (await reader.getmany(timeout_ms=POLL_MS)).get(partition, [])
    return records


async def read_to_end(
    connection: Connection, source: TopicPartition, at_least: int = 0
) -> AsyncIterator[ConsumerRecord]:
    """What has been committed to a partition by now, and at least as far as an offset."""
    async with open_reader(connection, [source]) as reader:
        end = max(at_least, (await reader.end_offsets([source]))[source])
        while await reader.position(source) < end:
            for record in await poll(reader, source):
                if record.offset < end:
                    yield record


async def read_newest(reader: AIOKafkaConsumer, partition: TopicPartition, end: int) -> dict[bytes, ConsumerRecord]:
    """What a compacted partition holds, read at least as far as the offset `end`."""
    newest: dict[bytes, ConsumerRecord] = {}
    while await reader.position(partition) < end:
        for record in await poll(reader, partition):
            if record.value is None:
                newest.pop(record.key, None)
            else:
                newest[record.key] = record
    return newest
