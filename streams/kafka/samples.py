"""How a few of a topic's newest records would be read, for `doctor`."""

import asyncio
import math
from collections.abc import Iterator, Mapping
from contextlib import suppress

import msgspec
from aiokafka import ConsumerRecord, TopicPartition

from prognostics.errors import InputError
from streams.core.events import DeadLetter
from streams.core.fleet import Fleet
from streams.core.messages import Flight, Message, Notice, decode
from streams.encodings.plain import UndecodableError
from streams.kafka.admin import Admin
from streams.kafka.clients import open_reader
from streams.kafka.connection import Connection, plain_errors
from streams.kafka.doctor import Finding
from streams.kafka.letters import with_format_named
from streams.kafka.plan import INPUTS
from streams.kafka.registry import RecordReader
from streams.kafka.sources import Foreign, Sources
from streams.records.dates import iso_date

_READ_SECONDS = 30
_SPARE_OFFSETS = 20  # Transactions' markers take offsets too.
_SHOWN_LETTERS = 300
_NAME_IT = "If a field holds that, name it in inputs.fields."


def sample(admin: Admin, topic: str, count: int, fleets: Mapping[str, Fleet], sources: Sources) -> Iterator[Finding]:
    """`topic` is a full name. On rulstream's own inputs a record is a message; on any other, of any encoding."""
    connection = admin.connection
    try:
        if not (found := admin.find_named([topic])):
            raise InputError(f"There is no topic {topic}.")
        with plain_errors():
            records = asyncio.run(_newest(connection, topic, found[topic].partitions, count))
        if not records:
            yield Finding("note", "records", f"{topic} has no recent record.")
        for record in records:
            origin = f"{topic}[{record.partition}]@{record.offset}"
            if topic in map(connection.topic, INPUTS):
                yield _as_message(record.value or b"", origin, fleets)
            elif topic in sources.mappers:
                yield _finding(message := sources.message(Foreign.of(record)), origin, fleets)
                if isinstance(message, Message):
                    yield from _not_found(message, origin, fleets[message.fleet])
            else:
                yield _as_record(Foreign.of(record), sources.reader)
    except (InputError, ConnectionError) as error:
        yield Finding("error", "records", str(error))


async def _newest(connection: Connection, topic: str, partitions: int, count: int) -> list[ConsumerRecord]:
    sources, records = [TopicPartition(topic, number) for number in range(partitions)], []
    async with open_reader(connection, sources) as reader:
        starts, ends = await reader.beginning_offsets(sources), await reader.end_offsets(sources)
        for source in sources:
            reader.seek(source, max(starts[source], ends[source] - count - _SPARE_OFFSETS))
        with suppress(TimeoutError):
            async with asyncio.timeout(_READ_SECONDS):
                while unread := [source for source in sources if await reader.position(source) < ends[source]]:
                    for fetched in (await reader.getmany(*unread, timeout_ms=100)).values():
                        records += fetched
    return sorted(records, key=lambda record: record.timestamp)[-count:]


def _as_message(payload: bytes, origin: str, fleets: Mapping[str, Fleet]) -> Finding:
    if not fleets:
        return Finding(
            "note", "records", f"{origin} is {payload[:_SHOWN_LETTERS]!r}. Give --fleet to see how it is read."
        )
    message = decode(payload, origin, fleets)
    return _finding(with_format_named(message, payload) if isinstance(message, DeadLetter) else message, origin, fleets)


def _finding(message: Message | DeadLetter | None, origin: str, fleets: Mapping[str, Fleet]) -> Finding:
    if message is None:
        return Finding("note", "records", f"{origin} reports no reading and no work, and would be passed over.")
    if isinstance(message, DeadLetter):
        return Finding("warning", "records", f"{origin} would be a dead letter, {message.reason}: {message.detail}")
    words = _cut(_words(message, fleets[message.fleet]))
    if message.ignored:
        return Finding("warning", "records", f"{origin} is {words}. Unknown fields or channels: {message.ignored}.")
    return Finding("ok", "records", f"{origin} is {words}.")


def _not_found(message: Message, origin: str, fleet: Fleet) -> Iterator[Finding]:
    """A field that `inputs.fields` does not name makes no dead letter, so this is where it shows."""
    for item in message.items:
        if isinstance(item, Flight):
            known = {name for place, name in fleet.channel_at.items() if not math.isnan(item.values[place])}
            wanted = [*fleet.health, *fleet.conditions]  # Covariates may come on a topic of their own.
            if known.intersection(wanted) and (missing := ", ".join(name for name in wanted if name not in known)):
                yield Finding("warning", "records", f"{origin} has no {missing}. {_NAME_IT}")
        elif isinstance(item, Notice) and fleet.components and item.maintenance == "overhaul" and not item.component:
            yield Finding("warning", "records", f"{origin} has no component, so it renews them all. {_NAME_IT}")


def _words(message: Message, fleet: Fleet) -> str:
    parts = []
    for item in message.items:
        if isinstance(item, Flight):
            known = ((name, item.values[place]) for place, name in fleet.channel_at.items())
            what = ", ".join(f"{name} = {value:g}" for name, value in known if not math.isnan(value)) or "no value"
        elif isinstance(item, Notice):
            what = " of ".join(filter(None, ["failure" if item.failed else item.maintenance, item.component]))
        else:
            parts.append(", ".join(f"{name} is {value}" for name, value in item.attributes.items()) or "no attribute")
            continue
        parts.append(f"at {f'cycle {item.cycle:.15g}' if item.days is None else iso_date(item.days)}: {what}")
    return f"{message.key} {'; '.join(parts)}"


def _as_record(record: Foreign, reader: RecordReader) -> Finding:
    try:
        content = reader.read(record.payload)
    except UndecodableError as error:
        return Finding("warning", "records", f"{record.origin} can't be decoded. {error}")
    return Finding("ok", "records", f"{record.origin} is {_cut(msgspec.json.encode(content).decode())}")


def _cut(text: str) -> str:
    return text if len(text) <= _SHOWN_LETTERS else text[:_SHOWN_LETTERS] + "..."
