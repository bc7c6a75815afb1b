"""One partition's units: restored from the state topic, stepped in batches, and committed with their events."""

import asyncio
import logging
import time
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property, partial

from aiokafka import TopicPartition

from streams.core.events import AlertEvent, ChangeEvent, DeadLetter, Event, RulEvent, encode_event
from streams.core.fleet import Fleet
from streams.core.messages import Message, decode
from streams.core.observer import Observer, Steps
from streams.core.state import UnitState
from streams.core.step import step
from streams.kafka.checks import changed_partitions
from streams.kafka.clients import POLL_MS, Outgoing, Writer, open_reader, open_writer, partition_for, read_newest
from streams.kafka.connection import Connection
from streams.kafka.formats import POSITIONS_KEY, StoredPositions, StoredSummary, dump, dump_unit, load, load_unit
from streams.kafka.inputs import GroupOffsets, Incoming, Inputs
from streams.kafka.lease import Lease
from streams.kafka.letters import encode_within, too_large_to_forward, with_format_named
from streams.kafka.plan import MAX_RECORD_BYTES, RECORD_OVERHEAD
from streams.kafka.sources import Sources
from streams.kafka.standing import StandingAlerts
from streams.kafka.topics import lost_state

_TOPIC_OF = {RulEvent: "rul", AlertEvent: "alerts", ChangeEvent: "changes", DeadLetter: "dead-letters"}
_BATCH_SECONDS = 0.08
_TURN_SECONDS = 0.003
_TOP_UP_MS = 10
_LONG_MESSAGE = 200

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Job:
    """What all the partitions of a worker share. A learned prior replaces its fleet in `fleets`.

    `caps` holds each topic's max.message.bytes.
    """

    connection: Connection
    partitions: int
    fleets: dict[str, Fleet]
    observer: Observer
    frozen: bool
    accept_loss: bool
    caps: dict[str, int] = field(default_factory=dict)

    @cached_property
    def sources(self) -> Sources:
        return Sources(self.fleets.values())

    def room(self, topic: str) -> int:
        """The longest value that a topic takes."""
        return self.caps.get(topic, MAX_RECORD_BYTES) - RECORD_OVERHEAD


class Batch:
    """What one transaction will write, and what the observer is told once it has."""

    def __init__(self) -> None:
        self.records: list[Outgoing] = []
        self.changed: set[bytes] = set()
        self.steps: defaultdict[str, Steps] = defaultdict(Steps)
        self.reports: list[Callable[[], None]] = []


class Turns:
    """Long work in short turns, since each of the round trips of another partition's commit must wait for one."""

    def __init__(self) -> None:
        self.seconds, self._began = 0.0, time.monotonic()

    def is_over(self) -> bool:
        return time.monotonic() - self._began > _TURN_SECONDS

    async def wait_for_next(self) -> None:
        self.seconds += time.monotonic() - self._began
        await asyncio.sleep(0)
        self._began = time.monotonic()


class Partition:
    """Lives until the lease ends or a write fails. Its states may be ahead of Kafka's then, so it is never reused."""

    def __init__(self, job: Job, number: int) -> None:
        self.job, self.number = job, number
        self.states: dict[bytes, UnitState] = {}
        self.committed: dict[str, int] = {}
        self.standing = StandingAlerts(number)
        self.group_offsets = GroupOffsets(job.partitions)

    async def serve(self, lease: Lease) -> None:
        job = self.job
        try:
            # The writer comes first: only once the former owner is fenced is the stored state final.
            async with open_writer(job.connection, f"partition-{self.number}") as writer:
                await self._restore(writer)
                async with open_reader(job.connection, [], from_start=False) as reader:
                    inputs = Inputs(reader, job.connection, self.number, job.partitions, job.sources.mappers)
                    await inputs.seek(self.committed, accept_loss=job.accept_loss)
                    lease.ready = True
                    while not lease.ended.is_set():
                        await self._work(inputs, writer, lease)
                        if inputs.outgrown:
                            await inputs.seek(self.committed, accept_loss=job.accept_loss)
        finally:
            job.observer.partition_lost(self.number)

    async def _work(self, inputs: Inputs, writer: Writer, lease: Lease) -> None:
        await inputs.fetch(POLL_MS)
        batch, start = Batch(), time.monotonic()
        if await self._fill(batch, inputs) and (batch.steps or batch.reports):
            # That was fetched ahead, before the last pause. What has come since would otherwise wait out another.
            await inputs.fetch(_TOP_UP_MS)
            await self._fill(batch, inputs)
        if inputs.positions != self.committed:
            await self._commit(batch, inputs, writer)
            lease.failures = 0
            # A transaction costs as much as dozens of readings, so a trickle is left to gather.
            behind = any(lane.behind for lane in inputs.lanes)
            await asyncio.sleep(0 if behind else start + _BATCH_SECONDS - time.monotonic())
        elif offsets := self.group_offsets.due(inputs.lanes):
            await writer.commit([], offsets)
        inputs.report_lag(self.job.observer)

    async def _fill(self, batch: Batch, inputs: Inputs) -> bool:
        """Returns whether the batch has room for more."""
        turns = Turns()
        for incoming in inputs.take():
            await self._handle(incoming, inputs, batch)
            if turns.is_over():
                await turns.wait_for_next()
                if turns.seconds > _BATCH_SECONDS:
                    return False
        return True

    async def _restore(self, writer: Writer) -> None:
        job, start = self.job, time.monotonic()
        source = TopicPartition(job.connection.topic("state"), self.number)
        claim = await writer.claim("state", self.number)
        async with open_reader(job.connection, [source]) as reader:
            stored = await read_newest(reader, source, claim + 1)
        if record := stored.pop(POSITIONS_KEY, None):
            positions = load(record.value, StoredPositions, source.topic)
            if positions.partitions != job.partitions:
                raise changed_partitions(job.connection, positions.partitions, job.partitions)
            self.committed = positions.offsets
        elif await self._was_served():
            raise lost_state(job.connection)
        self.standing.restore(stored)
        turns = Turns()
        while stored:
            key, record = stored.popitem()
            # The state of a fleet that is not loaded stays in the topic, untouched.
            if fleet := job.fleets.get(key.partition(b"/")[0].decode(errors="replace")):
                self.states[key] = load_unit(record.value, fleet, source.topic)
                if not self.states[key].vacant:
                    job.observer.unit_restored(self.number, fleet.name, self.states[key], record.timestamp / 1000)
            if turns.is_over():
                await turns.wait_for_next()
        seconds = time.monotonic() - start
        job.observer.partition_restored(self.number, seconds)
        log.info("Partition %d is restored: %d units in %.1f s.", self.number, len(self.states), seconds)

    async def _was_served(self) -> bool:
        """A worker commits the group's offsets only with positions, or after them."""
        connection = self.job.connection
        sensors = TopicPartition(connection.topic("sensors"), self.number)
        async with open_reader(connection, [sensors], group=connection.prefix) as reader:
            return bool(await reader.committed(sensors) is not None)

    async def _handle(self, incoming: Incoming, inputs: Inputs, batch: Batch) -> None:
        job = self.job
        if incoming.foreign:
            message = await job.sources.message_patiently(incoming.foreign, partial(inputs.report_lag, job.observer))
        else:
            message = decode(incoming.payload, incoming.origin, job.fleets)
        if message is None:
            return
        if isinstance(message, DeadLetter):
            self._refuse(with_format_named(message, incoming.payload), batch)
            return
        key = message.key.encode()
        home = self._home(key)
        if home == self.number or incoming.forwarded:
            await self._apply(key, message, batch)
        elif len(message.payload) > job.room("forwarded"):
            self._refuse(too_large_to_forward(message), batch)
        else:
            batch.records.append(Outgoing("forwarded", home, key, message.payload, incoming.forwarding_headers()))
            batch.reports.append(job.observer.forwarded)

    def _refuse(self, letter: DeadLetter, batch: Batch) -> None:
        key = f"{letter.fleet}/{letter.unit}".encode() if letter.fleet and letter.unit else None
        batch.records.append(self._outgoing(letter, self._home(key) if key else self.number, key))
        batch.reports.append(partial(self.job.observer.refused, letter))

    def _outgoing(self, event: Event, partition: int, key: bytes | None) -> Outgoing:
        topic = _TOPIC_OF[type(event)]
        value = encode_within(event, self.job.room(topic)) if type(event) is DeadLetter else encode_event(event)
        return Outgoing(topic, partition, key, value)

    def _home(self, key: bytes) -> int:
        return self.number if key in self.states else partition_for(key, self.job.partitions)

    async def _apply(self, key: bytes, message: Message, batch: Batch) -> None:
        job, before, start = self.job, self.states.get(key), time.perf_counter()
        if len(message.items) < _LONG_MESSAGE:
            outcome = step(before, message, job.fleets[message.fleet])
        else:  # This may take so long that other partitions' open transactions would time out.
            outcome = await asyncio.to_thread(step, before, message, job.fleets[message.fleet])
        batch.steps[message.fleet].add(message, outcome, time.perf_counter() - start)
        if outcome.state is not None and outcome.state is not before:
            batch.changed.add(key)
            self.states[key] = outcome.state
        for event in outcome.events:
            batch.records.append(self._outgoing(event, self.number, key))
        if key in self.standing.units:
            batch.records += self.standing.follow(key, message, outcome.events)
        if not job.frozen:
            for summary in outcome.summaries:
                batch.records.append(Outgoing("summaries", 0, summary.key.encode(), dump(StoredSummary(summary))))

    async def _commit(self, batch: Batch, inputs: Inputs, writer: Writer) -> None:
        job, positions = self.job, inputs.positions
        for key in batch.changed:
            batch.records.append(Outgoing("state", self.number, key, dump_unit(self.states[key], key)))
        stored = dump(StoredPositions(job.partitions, positions))
        batch.records.append(Outgoing("state", self.number, POSITIONS_KEY, stored))
        start = time.monotonic()
        try:
            await writer.commit(batch.records, self.group_offsets.due(inputs.lanes))
        except Exception:
            job.observer.aborted()
            raise
        self.committed = positions
        job.observer.committed(time.monotonic() - start)
        for fleet, steps in batch.steps.items():
            job.observer.stepped(self.number, fleet, steps)
        for report in batch.reports:
            report()
