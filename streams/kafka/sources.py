"""The users' own topics, which `[[inputs]]` names: only read, and turned into messages where they are read."""

import asyncio
import logging
import time
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import NamedTuple

import msgspec
from aiokafka import ConsumerRecord

from prognostics.errors import InputError
from streams.core.events import MAX_MESSAGE_BYTES, DeadLetter, Reason, dead_letter
from streams.core.fleet import Fleet
from streams.core.messages import Message, decode
from streams.encodings.plain import UndecodableError, after_epoch, plain
from streams.encodings.schemas import framed_value
from streams.kafka.admin import Admin
from streams.kafka.checks import Problem
from streams.kafka.letters import payload_of
from streams.kafka.mapping import KEY_FIELD, TIMESTAMP_FIELD, RecordMapper
from streams.kafka.plan import TOPICS
from streams.kafka.registry import RecordReader
from streams.records.cells import CellError

_LONGEST_DETAIL = 1000
_RETRY_SECONDS = 2

log = logging.getLogger(__name__)


class Foreign(NamedTuple):
    """A record of such a topic. `payload` begins with its schema's id, even if that came in a header."""

    topic: str
    payload: bytes
    origin: str
    key: bytes | None = None
    timestamp_ms: int | None = None

    @classmethod
    def of(cls, record: ConsumerRecord) -> "Foreign":
        payload = framed_value(record.value or b"", dict(record.headers))
        return cls(
            record.topic, payload, f"{record.topic}[{record.partition}]@{record.offset}", record.key, record.timestamp
        )


class Sources:
    """Each topic serves one fleet."""

    def __init__(self, fleets: Iterable[Fleet]) -> None:
        self.mappers: dict[str, RecordMapper] = {}
        for fleet in fleets:
            for source in fleet.config.inputs or ():
                if other := self.mappers.get(source.topic):
                    raise InputError(
                        f"inputs: the topic {source.topic} is named by {other.fleet.name} and again by {fleet.name}. "
                        "A topic can be read only once."
                    )
                self.mappers[source.topic] = RecordMapper(fleet, source)
        self.reader = RecordReader()

    def message(self, record: Foreign) -> Message | DeadLetter | None:
        """None if it has nothing to tell. Raises `ConnectionError` while the registry is away."""
        if not record.payload:  # A tombstone, as follows each deletion in a database's log.
            return None
        mapper = self.mappers[record.topic]
        fleet = mapper.fleet
        try:
            content = self.reader.read(record.payload)
            content[KEY_FIELD] = record.key and record.key.decode(errors="replace")
            content[TIMESTAMP_FIELD] = _iso_time(record.timestamp_ms)
            if (mapped := mapper.message(content)) is None:
                return None
            message = decode(msgspec.json.encode(mapped), record.origin, {fleet.name: fleet})
            if isinstance(message, Message):
                return message
            detail = message.detail
        except (UndecodableError, InputError) as error:
            detail = str(error)
        except (CellError, RecursionError) as error:
            detail = f"The record can't be read: {error}."
        return _letter(detail, record, fleet)

    async def message_patiently(self, record: Foreign, waiting: Callable[[float], None]) -> Message | DeadLetter | None:
        """The same for a worker, which waits for as long as the registry is away. `waiting` is told the seconds."""
        told, since = "", time.monotonic()
        while self.reader.must_ask(record.payload):
            try:
                return await asyncio.to_thread(self.message, record)
            except ConnectionError as error:
                if str(error) != told:
                    told = str(error)
                    log.warning("%s %s waits for it, and all that follows.", told, record.origin)
                waiting(time.monotonic() - since)
                await asyncio.sleep(_RETRY_SECONDS)
        return self.message(record)

    def unread_in(self, letter: DeadLetter) -> Foreign | None:
        """The record in a letter that `message` made. Any other letter holds a message."""
        topic = letter.origin.partition("[")[0]
        if topic in self.mappers and letter.reason == "invalid":
            return Foreign(topic, payload_of(letter), letter.origin)
        return None

    def problems(self, admin: Admin) -> Iterator[Problem]:
        """These topics are other people's, so their settings may be hidden, and are never a reason to refuse."""
        found = admin.find_named(list(self.mappers)) if self.mappers else {}
        for topic, mapper in self.mappers.items():
            if topic in map(admin.connection.topic, TOPICS):
                yield Problem(f"inputs: {topic} is one of rulstream's own topics. Leave it out.", fatal=True)
            elif topic not in found:
                yield Problem(f"inputs: there is no topic {topic}, which {mapper.fleet.name} names.", fatal=True)
            elif mapper.source.holds != "units" and "compact" in found[topic].settings.get("cleanup.policy", ""):
                yield Problem(f"{topic} is compacted, so Kafka may drop records that share a key before they are read.")


def served_names(fleets: Mapping[str, Fleet]) -> list[str]:
    """What workers must agree on: the fleets, and each one's topics."""
    return [
        *fleets,
        *(f"{name}/{source.topic}" for name, fleet in fleets.items() for source in fleet.config.inputs or ()),
    ]


def _iso_time(milliseconds: int | None) -> str | None:
    try:
        return None if milliseconds is None or milliseconds < 0 else str(plain(after_epoch(milliseconds * 1000)))
    except OverflowError:  # A producer that gave nanoseconds.
        return None


def _letter(detail: str, record: Foreign, fleet: Fleet) -> DeadLetter:
    """It holds the record as it came, so that it can be sent again once the settings are mended."""
    reason: Reason = "too_large" if len(record.payload) > MAX_MESSAGE_BYTES else "invalid"
    return dead_letter(reason, detail[:_LONGEST_DETAIL], record.payload, record.origin, fleet=fleet.name)
