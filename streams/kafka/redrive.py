"""Sending dead letters again, each once. A receipt for it goes to the state topic in the same transaction."""

import asyncio
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from contextlib import AsyncExitStack
from typing import Literal, NamedTuple

from aiokafka import TopicPartition

from streams.core.events import DeadLetter
from streams.core.fleet import Fleet, digest
from streams.core.messages import Message, decode
from streams.kafka.admin import FoundTopic
from streams.kafka.clients import Outgoing, open_writer, partition_for, read_to_end
from streams.kafka.connection import Connection, plain_errors
from streams.kafka.formats import REDRIVEN_KEYS, StoredRedriven, dump, event_in, load
from streams.kafka.letters import payload_of
from streams.kafka.plan import ORIGIN_HEADER
from streams.kafka.sources import Sources
from streams.kafka.topics import require_topics

Fate = Literal["sent", "sent before", "cut short", "still unusable"]
Choice = Callable[[DeadLetter, float], bool]
"""Whether to send a letter, given also when it was written, in seconds since the epoch."""

_LETTERS_PER_TRANSACTION = 2000  # Their receipts are one record, of 50 kB.


class _Chosen(NamedTuple):
    written_at: int
    partition: int
    offset: int
    letter: DeadLetter

    @property
    def receipt(self) -> str:
        """Not the id alone: a message that is refused again has the same one, and may be sent once more."""
        return digest(f"{self.letter.id}/{self.partition}/{self.offset}".encode())


def redrive(
    connection: Connection, fleets: Mapping[str, Fleet], choice: Choice, *, dry_run: bool = False
) -> Counter[Fate]:
    """Send the chosen letters that these fleets can now read to `sensors`, oldest first."""
    found = require_topics(connection, ["sensors", "dead-letters", "state"])
    with plain_errors():
        return asyncio.run(_redrive(connection, found, fleets, choice, dry_run))


async def _redrive(
    connection: Connection, found: Mapping[str, FoundTopic], fleets: Mapping[str, Fleet], choice: Choice, dry_run: bool
) -> Counter[Fate]:
    fates: Counter[Fate] = Counter()
    async with AsyncExitStack() as stack:
        writer, claim = None, -1
        if not dry_run:  # First, so that the receipts of any other run are final.
            writer = await stack.enter_async_context(open_writer(connection, "redrive"))
            claim = await writer.claim("state", 0)
        receipts = await _receipts(connection, claim)
        sends, sources = [], Sources(fleets.values())
        for chosen in await _choose(connection, found["dead-letters"].partitions, choice):
            fate, message = _judge(chosen, receipts, fleets, sources)
            fates[fate] += 1
            if message:
                sends.append((chosen.receipt, message))
        if writer:
            for records in _transactions(sends, found["sensors"].partitions):
                await writer.commit(records)
    return fates


async def _receipts(connection: Connection, claim: int) -> set[str]:
    receipts = set()
    async for record in read_to_end(connection, TopicPartition(connection.topic("state"), 0), at_least=claim + 1):
        if record.value and record.key.startswith(REDRIVEN_KEYS):
            receipts.update(load(record.value, StoredRedriven, record.topic).receipts)
    return receipts


async def _choose(connection: Connection, partitions: int, choice: Choice) -> list[_Chosen]:
    """Of letters with one id, as after a reset or a second refusal, the newest stands in the place of the first."""
    chosen = []
    for number in range(partitions):
        chosen += [
            _Chosen(record.timestamp, number, record.offset, letter)
            async for record in read_to_end(connection, TopicPartition(connection.topic("dead-letters"), number))
            if type(letter := event_in(record.value)) is DeadLetter and choice(letter, record.timestamp / 1000)
        ]
    return list({each.letter.id: each for each in sorted(chosen)}.values())


def _judge(
    chosen: _Chosen, receipts: set[str], fleets: Mapping[str, Fleet], sources: Sources
) -> tuple[Fate, Message | None]:
    if chosen.receipt in receipts:
        return "sent before", None
    if chosen.letter.truncated:
        return "cut short", None
    foreign = sources.unread_in(letter := chosen.letter)
    message = sources.message(foreign) if foreign else decode(payload_of(letter), letter.origin, fleets)
    return ("sent", message) if isinstance(message, Message) else ("still unusable", None)


def _transactions(sends: list[tuple[str, Message]], partitions: int) -> Iterator[list[Outgoing]]:
    for start in range(0, len(sends), _LETTERS_PER_TRANSACTION):
        receipts, messages = zip(*sends[start : start + _LETTERS_PER_TRANSACTION], strict=True)
        records = [Outgoing("state", 0, REDRIVEN_KEYS + receipts[0].encode(), dump(StoredRedriven(list(receipts))))]
        for message in messages:
            key, headers = message.key.encode(), [(ORIGIN_HEADER, message.origin.encode())]
            records.append(Outgoing("sensors", partition_for(key, partitions), key, message.payload, headers))
        yield records
