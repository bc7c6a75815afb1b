"""One partition's input topics, merged into one stream by the records' timestamps."""

import logging
import time
from collections import deque
from collections.abc import Iterable, Iterator

import msgspec
from aiokafka import AIOKafkaConsumer, ConsumerRecord, TopicPartition

from prognostics.errors import InputError
from streams.core.observer import Observer
from streams.kafka.connection import Connection
from streams.kafka.plan import ORIGIN_HEADER
from streams.kafka.sources import Foreign
from streams.kafka.workarounds import follow_metadata

# Equal timestamps go in this order: a wash that comes late is rewound to, but a retirement is final.
LANES = ("sensors", "forwarded", "covariates", "maintenance")

_TIME_HEADER = "time"
_LONGEST_ORIGIN = 1000
_OFFSETS_SECONDS = 0.5
_BLOCKED_SECONDS = 60  # Java's producer gives a transaction this long by default.

log = logging.getLogger(__name__)


class Incoming(msgspec.Struct, frozen=True, gc=False):
    """A message as it was first published, also when it has been forwarded since; or a `foreign` record."""

    time: int
    offset: int
    payload: bytes
    origin: str
    forwarded: bool
    foreign: Foreign | None = None

    def forwarding_headers(self) -> list[tuple[str, bytes]]:
        # The time is not the record's own, since retention would go by that.
        return [(ORIGIN_HEADER, self.origin.encode()), (_TIME_HEADER, b"%d" % self.time)]


class Lane:
    """One partition of one topic, whose position is stored under `key`.

    `fetched` is the offset after what waits, which may be past transaction markers. `end` is as far as can be read,
    and `written` as far as there are records: an open transaction holds the two apart.
    """

    def __init__(self, name: str, partition: TopicPartition, key: str) -> None:
        self.name, self.partition, self.key = name, partition, key
        self._place = f"{partition.topic}[{partition.partition}]"
        self.waiting: deque[Incoming] = deque()
        self.fetched = self.end = self.written = 0
        self._moved_at, self._told_blocked = time.monotonic(), False

    def __str__(self) -> str:
        return f"{self.partition.topic}, partition {self.partition.partition}"

    @property
    def lag(self) -> int:
        return max(0, self.end - self.position, self.written - self.position)

    @property
    def blocked_seconds(self) -> float:
        """How long one open transaction has held up what follows it."""
        return time.monotonic() - self._moved_at if self.written > self.end else 0.0

    def note_ends(self, end: int, written: int) -> None:
        if end > self.end or self.written <= self.end:
            self._moved_at, self._told_blocked = time.monotonic(), False
        self.end, self.written = max(self.end, end), written
        if self.blocked_seconds > _BLOCKED_SECONDS and not self._told_blocked:
            self._told_blocked = True
            log.warning(
                "A producer's open transaction at offset %d of %s, holds up %d messages. They are read once it ends.",
                *(self.end, self, self.written - self.end),
            )

    @property
    def position(self) -> int:
        return self.waiting[0].offset if self.waiting else self.fetched

    @property
    def behind(self) -> bool:
        """Whether this lane's next message is on the broker still, where it may be older than all others."""
        return not self.waiting and self.fetched < self.end

    def add(self, record: ConsumerRecord) -> None:
        if self.name not in LANES:
            foreign = Foreign.of(record)
            self.waiting.append(Incoming(record.timestamp, record.offset, b"", foreign.origin, False, foreign))
            return
        origin, sent_at, forwarded = f"{self._place}@{record.offset}", record.timestamp, self.name == "forwarded"
        if record.headers:
            headers = dict(record.headers)
            origin = (headers.get(ORIGIN_HEADER) or b"")[:_LONGEST_ORIGIN].decode(errors="replace") or origin
            sent_at = int(headers[_TIME_HEADER]) if forwarded and _TIME_HEADER in headers else sent_at
        self.waiting.append(Incoming(sent_at, record.offset, record.value or b"", origin, forwarded))


class Inputs:
    """The reader is this partition's alone and is moved only from here, so no message can be stepped over.

    A topic may have any number of partitions. Number p is read by the owner of p mod `shared`.
    """

    def __init__(
        self, reader: AIOKafkaConsumer, connection: Connection, number: int, shared: int, foreign: Iterable[str]
    ) -> None:
        self.reader, self.number, self.shared = reader, number, shared
        self.topics = {name: connection.topic(name) for name in LANES}
        self.topics |= {f"input:{topic}": topic for topic in foreign}  # No topic's name has a colon.
        self.lanes: list[Lane] = []
        self._stored: dict[str, int] = {}

    @property
    def positions(self) -> dict[str, int]:
        """With those of topics that are left out for now, which must not be read anew when they are back."""
        return self._stored | {lane.key: lane.position for lane in self.lanes}

    async def seek(self, stored: dict[str, int], *, accept_loss: bool) -> None:
        """Go on from the stored positions, or from the start of a topic that has none."""
        firsts = [TopicPartition(topic, 0) for topic in self.topics.values()]
        self.reader.assign(firsts)
        self.reader.pause(*firsts)
        await self.reader.beginning_offsets(firsts)  # Waits for the topics' metadata.
        self.lanes, self._stored = self._lanes_in_metadata(), stored
        partitions = [lane.partition for lane in self.lanes]
        starts, ends = await self.reader.beginning_offsets(partitions), await self.reader.end_offsets(partitions)
        for lane in self.lanes:
            start, lane.end = starts[lane.partition], ends[lane.partition]
            lane.fetched = stored.get(lane.key, start)
            if loss := _loss(lane, start):
                if not accept_loss:
                    raise InputError(f"{loss} To go on with what is left, start once with --accept-lost-input.")
                log.warning("%s Going on from offset %d.", loss, start)
                lane.fetched = start
        self.reader.assign(partitions)
        follow_metadata(self.reader, self.topics.values())
        for lane in self.lanes:
            self.reader.seek(lane.partition, lane.fetched)

    @property
    def outgrown(self) -> bool:
        """Whether a partition was added since `seek`."""
        return sum(len(self._numbers(name)) for name in self.topics) > len(self.lanes)

    def _numbers(self, name: str) -> range:
        count = len(self.reader.partitions_for_topic(self.topics[name]) or ())
        return range(self.number, max(count, self.shared if name in LANES else 0), self.shared)

    def _lanes_in_metadata(self) -> list[Lane]:
        return [
            Lane(name, TopicPartition(topic, number), name if number == self.number else f"{name}/{number}")
            for name, topic in self.topics.items()
            for number in self._numbers(name)
        ]

    async def fetch(self, wait_ms: int) -> None:
        """Fill the empty lanes. Waits only when there is nothing to take."""
        if not (empty := [lane for lane in self.lanes if not lane.waiting]):
            return
        timeout = 0 if _next_lane(self.lanes) else wait_ms
        records = await self.reader.getmany(*(lane.partition for lane in empty), timeout_ms=timeout)
        for lane in empty:
            for record in records.get(lane.partition, ()):
                lane.add(record)
            lane.fetched = await self.reader.position(lane.partition)
        for lane in self.lanes:
            end, written = self.reader.last_stable_offset(lane.partition), self.reader.highwater(lane.partition)
            lane.note_ends(end or 0, written or 0)

    def report_lag(self, observer: Observer, waited_seconds: float = 0.0) -> None:
        """`waited_seconds` is for how long the schema registry has held the partition up."""
        for name in self.topics:
            if lanes := [lane for lane in self.lanes if lane.name == name]:
                blocked = max(0.0 if name in LANES else waited_seconds, *(lane.blocked_seconds for lane in lanes))
                observer.lagging(name, self.number, sum(lane.lag for lane in lanes), blocked)

    def take(self) -> Iterator[Incoming]:
        """Oldest first, for as long as it is known which that is. Positions move with each message taken."""
        busy = [lane for lane in self.lanes if lane.waiting or lane.behind]
        while lane := _next_lane(busy):
            yield lane.waiting.popleft()


def _next_lane(lanes: list[Lane]) -> Lane | None:
    oldest = None
    for lane in lanes:
        if not lane.waiting:
            if lane.behind:
                return None
        elif oldest is None or lane.waiting[0].time < oldest.waiting[0].time:
            oldest = lane
    return oldest


class GroupOffsets:
    """The copy of the positions that Kafka's tools read. It costs two more requests, so few transactions carry it."""

    def __init__(self, partitions: int) -> None:
        self._note = str(partitions)  # It shows a later change in their number.
        self._given: dict[TopicPartition, tuple[int, str]] = {}
        self._next_at = 0.0

    def due(self, lanes: list[Lane]) -> dict[TopicPartition, tuple[int, str]]:
        """What the next transaction is to commit, which is often nothing."""
        offsets = {lane.partition: (lane.position, self._note) for lane in lanes}
        if offsets == self._given or time.monotonic() < self._next_at:
            return {}
        self._given, self._next_at = offsets, time.monotonic() + _OFFSETS_SECONDS
        return offsets


def _loss(lane: Lane, start: int) -> str | None:
    if lane.fetched < start:
        return (
            f"Kafka deleted offsets {lane.fetched} to {start - 1} of {lane}, before they were read, as by retention. "
            "It keeps no trace of whether they held input, or only transactions that were aborted."
        )
    if lane.fetched > lane.end:
        return f"Input was cut back or made anew: {lane}, ends at offset {lane.end}, but {lane.fetched} were read."
    return None
