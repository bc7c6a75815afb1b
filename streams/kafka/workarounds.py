"""All that reaches into Faust or aiokafka. tests/streams/kafka/test_workarounds.py shows why.

Faust keeps the group and runs the agents. Its own reading, writing and tables can't keep
the promise of exactly once, and stay off.
"""

import asyncio
import time
from collections.abc import Callable, Iterable
from contextlib import suppress
from typing import Any

import faust
from aiokafka import AIOKafkaConsumer, AIOKafkaProducer
from aiokafka.consumer import fetcher
from aiokafka.errors import KafkaError
from aiokafka.producer.message_accumulator import BatchBuilder
from aiokafka.record.control_record import ABORT_MARKER, ControlRecord
from aiokafka.record.default_records import DefaultRecordBatch, _DefaultRecordBatchPy
from aiokafka.record.memory_records import _MemoryRecordsPy
from faust.app.base import BootStrategy
from faust.auth import OAuthCredentials
from faust.types import TP
from faust.types.settings import Settings
from mode import ServiceT
from mode.threads import WorkerThread

from streams.kafka.assignor import EvenAssignor
from streams.kafka.connection import Connection
from streams.kafka.tokens import AsyncTokens, Tokens

_BATCH_BYTES = 900_000  # Below Kafka's default limit. A batch takes its first record whatever the size.
_STUCK_SECONDS = 300
_RECONNECT_SECONDS = 2  # A broker hangs up whenever a token ends, and that is no outage.


class _Boot(BootStrategy):
    def server(self) -> Iterable[ServiceT]:
        """No producer, no tables, no fetcher, and no web server."""
        return [self.app.consumer, self.app.agents]


class _Settings(Settings):
    def getenv(self, env_name: str) -> None:
        """Faust would let variables meant for other programs, such as BROKER_URL, overrule its arguments."""


class _DaemonThread(WorkerThread):
    """While no broker answers, the group's thread never ends, and would keep the process alive."""

    def start(self) -> None:
        self.daemon = True
        super().start()

    def stop(self) -> None:
        self.is_stopped.wait(1)


class GroupApp(faust.App):
    """A Faust application that calls `on_assigned` with its partitions after each rebalance, and fetches nothing.

    Work goes on through a rebalance. That is safe, since fencing decides who may write and the group does not.
    """

    BootStrategy = _Boot
    Settings = _Settings

    def __init__(
        self,
        connection: Connection,
        session_seconds: float,
        assignor: EvenAssignor,
        on_assigned: Callable[[set[TP]], None],
    ) -> None:
        super().__init__(
            connection.prefix,
            broker=[f"kafka://{address}" for address in connection.addresses],
            broker_client_id="rulstream",
            broker_credentials=_credentials(connection),
            broker_session_timeout=session_seconds,
            broker_heartbeat_interval=min(1.0, session_seconds / 5),
            broker_rebalance_timeout=3 * session_seconds,
            broker_request_timeout=4 * session_seconds,
            broker_max_poll_interval=_STUCK_SECONDS,
            consumer_auto_offset_reset="latest",
            consumer_metadata_max_age_ms=30_000,
            web_enabled=False,
            loop=asyncio.get_running_loop(),
        )
        self._on_assigned = on_assigned
        self._joined, self._in_touch_at = False, 0.0
        self.finalize()
        self.assignor = assignor  # type: ignore[assignment]
        consumer: Any = self.consumer
        # Faust would report partitions that it does not fetch as stalled.
        consumer.verify_event_path = lambda now, partition: None
        self._group_thread = consumer._thread
        self._group_thread.Worker = _DaemonThread

    @property
    def in_group(self) -> bool:
        if self._joined and self._group_thread._consumer._coordinator.coordinator_id is not None:
            self._in_touch_at = time.monotonic()
        return self._joined and time.monotonic() - self._in_touch_at < _RECONNECT_SECONDS

    async def stay_in_group(self, topics: list[str]) -> None:
        """Runs until the group fails. A worker whose event loop hangs stops polling here, and loses its partitions."""
        self.flow_control.resume()
        await self.consumer.subscribe(topics)
        while not self.crashed:
            await self._group_thread.call_thread(_poll_nothing, self._group_thread._consumer)
            await asyncio.sleep(1)
        raise ConnectionError(f"The worker's group failed: {self.crash_reason}") from self.crash_reason

    async def _on_partitions_revoked(self, revoked: set[TP]) -> None:
        """Most partitions come straight back, so nothing is given up until the new assignment is known."""

    async def _on_partitions_assigned(self, assigned: set[TP], generation_id: int = 0) -> None:
        self._joined = True
        self._on_assigned(assigned)
        self.on_rebalance_end()

    async def on_stop(self) -> None:
        """Faust would flush and stop here what was never started."""

    def _create_directories(self) -> None:
        """Nothing is kept on disk."""


async def _poll_nothing(consumer: AIOKafkaConsumer) -> None:
    consumer.pause(*consumer.assignment())
    await consumer.getmany(max_records=1)


def _credentials(connection: Connection) -> Any:
    if isinstance(connection.login, Tokens):
        return OAuthCredentials(oauth_cb=AsyncTokens(connection.login), ssl_context=connection.tls)
    if login := connection.login:
        return faust.SASLCredentials(
            username=login.username, password=login.password, mechanism=login.mechanism, ssl_context=connection.tls
        )
    return connection.tls and faust.SSLCredentials(connection.tls)


def new_batch(*, compressed: bool) -> BatchBuilder:
    """aiokafka offers compression only for all that a producer sends."""
    codec = DefaultRecordBatch.CODEC_ZSTD if compressed else DefaultRecordBatch.CODEC_NONE
    return BatchBuilder(_BATCH_BYTES, codec, is_transactional=True)


async def discard_producer(producer: AIOKafkaProducer) -> None:
    """Close without sending more. `stop` would first wait for all that is unsent, for ever if no broker answers."""
    producer._closed = True
    if sender := producer._sender.sender_task:
        # Once cancelled, the sender still waits for each request under way. Each further cancel ends one.
        while not sender.done():
            sender.cancel()
            await asyncio.wait([sender], timeout=0.01)
    await producer.client.close()


async def discard_consumer(consumer: AIOKafkaConsumer) -> None:
    """`stop` can raise the cancellation of its own fetches, or an error of theirs, and leave sockets open."""
    await asyncio.gather(consumer.stop(), return_exceptions=True)
    with suppress(KafkaError):
        await consumer._client.close()


def follow_metadata(consumer: AIOKafkaConsumer, topics: Iterable[str]) -> None:
    """aiokafka follows only the topics that it was last assigned partitions of."""
    for topic in topics:
        consumer._client.add_topic(topic)


class _AnyText(bytearray):
    def __getitem__(self, index: Any) -> Any:
        part = super().__getitem__(index)
        return _AnyText(part) if isinstance(index, slice) else part

    def decode(self, encoding: str = "utf-8", errors: str = "replace") -> str:
        return super().decode(encoding, errors)


class _TolerantBatch(_DefaultRecordBatchPy):  # type: ignore[misc]
    _buffer: bytearray

    def _maybe_uncompress(self) -> None:
        super()._maybe_uncompress()
        self._buffer = _AnyText(self._buffer)


class _TolerantRecords(_MemoryRecordsPy):  # type: ignore[misc]
    """Kafka takes a header whose name is not UTF-8. aiokafka raises at it, and could never read past it."""

    def next_batch(self) -> Any:
        raw = self._next_slice
        try:
            list(super().next_batch())
        except UnicodeDecodeError:
            return _TolerantBatch(raw)
        return DefaultRecordBatch(raw)


class _CompactedRecords(fetcher.PartitionRecords):  # type: ignore[misc]
    """Compaction empties a producer's last marker, but keeps its batch. aiokafka raises at that (KAFKA-7467)."""

    def _contains_abort_marker(self, next_batch: Any) -> bool:
        return any(ControlRecord.parse(record.key) == ABORT_MARKER for record in next_batch)


fetcher.MemoryRecords = _TolerantRecords
fetcher.PartitionRecords = _CompactedRecords
