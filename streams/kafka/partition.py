"""One partition's units: restored from the state topic, stepped in batches, and committed with their events."""

import asyncio
import logging
import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

from aiokafka import TopicPartition
from aiokafka.partitioner import murmur2

from prognostics.errors import InputError
from streams.core.events import AlertEvent, ChangeEvent, DeadLetter, RulEvent, encode_event
from streams.core.fleet import Fleet
from streams.core.messages import Message, decode
from streams.core.observer import Observer
from streams.core.state import UnitState
from streams.core.step import step
from streams.core.storage import dump_state, load_state
from streams.kafka.clients import POLL_MS, Outgoing, Writer, open_reader, open_writer, read_newest
from streams.kafka.connection import Connection
from streams.kafka.formats import POSITIONS_KEY, StoredPositions, StoredSummary, dump, load, unreadable
from streams.kafka.inputs import GroupOffsets, Incoming, Inputs, lanes_of
from streams.kafka.lease import Lease
from streams.kafka.topics import changed_partitions

_TOPIC_OF = {RulEvent: "rul", AlertEvent: "alerts", ChangeEvent: "changes", DeadLetter: "dead-letters"}
_BATCH_SECONDS = 0.08
_TURN_SECONDS = 0.003
_TOP_UP_MS = 10
_LONG_MESSAGE = 200

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Job:
    """What all the partitions of a worker share. A learned prior replaces its fleet in `fleets`."""

    connection: Connection
    partitions: int
    fleets: dict[str, Fleet]
    observer: Observer
    frozen: bool
    accept_loss: bool


class Batch:
    """What one transaction will write, and what the observer is told once it has."""

    def __init__(self) -> None:
        self.records: list[Outgoing] = []
        self.changed: set[bytes] = set()
        self.reports: list[Callable[[], None]] = []


class Turns:
    """Long work in short turns, since each of the round trips of another partition's commit must wait for one."""

    def __init__(self) -> None:
        self.seconds, self._began = 0.0, time.monotonic()

    async def pass_if_due(self) -> None:
        if (length := time.monotonic() - self._began) > _TURN_SECONDS:
            await asyncio.sleep(0)
            self.seconds, self._began = self.seconds + length, time.monotonic()


class Partition:
    """Lives until the lease ends or a write fails. Its states may be ahead of Kafka's then, so it is never reused."""

    def __init__(self, job: Job, number: int) -> None:
        self.job, self.number = job, number
        self.states: dict[bytes, UnitState] = {}
        self.committed: dict[str, int] = {}
        self.group_offsets = GroupOffsets(job.partitions)

    async def serve(self, lease: Lease) -> None:
        job, lanes = self.job, lanes_of(self.job.connection, self.number)
        try:
            # The writer comes first: only once the former owner is fenced is the stored state final.
            async with open_writer(job.connection, f"partition-{self.number}") as writer:
                await self._restore(writer)
                async with open_reader(job.connection, [lane.partition for lane in lanes], from_start=False) as reader:
                    inputs = Inputs(reader, lanes)
                    await inputs.seek(self.committed, accept_loss=job.accept_loss)
                    lease.ready = True
                    while not lease.ended.is_set():
                        await self._work(inputs, writer, lease)
        finally:
            job.observer.partition_lost(self.number)

    async def _work(self, inputs: Inputs, writer: Writer, lease: Lease) -> None:
        await inputs.fetch(POLL_MS)
        batch, start = Batch(), time.monotonic()
        if await self._fill(batch, inputs) and batch.reports:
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
        for lane in inputs.lanes:
            self.job.observer.lagging(lane.name, self.number, max(0, lane.end - lane.position))

    async def _fill(self, batch: Batch, inputs: Inputs) -> bool:
        """Returns whether the batch has room for more."""
        turns = Turns()
        for incoming in inputs.take():
            await self._handle(incoming, batch)
            await turns.pass_if_due()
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
        turns = Turns()
        while stored:
            key, record = stored.popitem()
            # The state of a fleet that is not loaded stays in the topic, untouched.
            if fleet := job.fleets.get(key.partition(b"/")[0].decode(errors="replace")):
                self.states[key] = _opened(record.value, fleet, source.topic)
                job.observer.unit_restored(self.number, fleet.name, self.states[key], record.timestamp / 1000)
            await turns.pass_if_due()
        seconds = time.monotonic() - start
        job.observer.partition_restored(self.number, seconds)
        log.info("Partition %d is restored: %d units in %.1f s.", self.number, len(self.states), seconds)

    async def _handle(self, incoming: Incoming, batch: Batch) -> None:
        job = self.job
        message = decode(incoming.payload, incoming.origin, job.fleets)
        if isinstance(message, DeadLetter):
            key = f"{message.fleet}/{message.unit}".encode() if message.fleet and message.unit else None
            partition = self._home(key) if key else self.number
            batch.records.append(Outgoing("dead-letters", partition, key, encode_event(message)))
            batch.reports.append(partial(job.observer.refused, message))
            return
        key = message.key.encode()
        home = self._home(key)
        if home == self.number or incoming.forwarded:
            await self._apply(key, message, batch)
        else:
            batch.records.append(Outgoing("forwarded", home, key, incoming.payload, incoming.forwarding_headers()))
            batch.reports.append(job.observer.forwarded)

    def _home(self, key: bytes) -> int:
        """A unit's partition, as Java's producer chooses it."""
        return self.number if key in self.states else int(murmur2(key) & 0x7FFFFFFF) % self.job.partitions

    async def _apply(self, key: bytes, message: Message, batch: Batch) -> None:
        job, before, start = self.job, self.states.get(key), time.perf_counter()
        if len(message.items) < _LONG_MESSAGE:
            outcome = step(before, message, job.fleets[message.fleet])
        else:  # This may take so long that other partitions' open transactions would time out.
            outcome = await asyncio.to_thread(step, before, message, job.fleets[message.fleet])
        batch.reports.append(partial(job.observer.stepped, self.number, message, outcome, time.perf_counter() - start))
        if outcome.state is not before:
            batch.changed.add(key)
            if outcome.state is None:
                del self.states[key]
            else:
                self.states[key] = outcome.state
        for event in outcome.events:
            batch.records.append(Outgoing(_TOPIC_OF[type(event)], self.number, key, encode_event(event)))
        if not job.frozen:
            for summary in outcome.summaries:
                batch.records.append(Outgoing("summaries", 0, summary.key.encode(), dump(StoredSummary(summary))))

    async def _commit(self, batch: Batch, inputs: Inputs, writer: Writer) -> None:
        job, positions = self.job, inputs.positions
        for key in batch.changed:
            state = self.states.get(key)
            batch.records.append(Outgoing("state", self.number, key, None if state is None else _stored(state, key)))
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
        for report in batch.reports:
            report()


def _stored(state: UnitState, key: bytes) -> bytes:
    try:
        return dump_state(state)
    except (AttributeError, OverflowError, TypeError, ValueError) as error:
        # Dead letters would hide that the model is at fault, for every unit, until all its readings were spent.
        raise InputError(
            f"The state of {key.decode()} can't be stored ({error}). "
            "A model's state may hold only numbers, text and arrays. No reading is lost."
        ) from None


def _opened(value: bytes, fleet: Fleet, topic: str) -> UnitState:
    try:
        return load_state(value, fleet)
    except InputError:
        raise
    except (ValueError, KeyError, TypeError) as error:
        raise unreadable(topic, error) from None
