"""Forgetting all units, in one transaction. No topic is deleted, so their settings and rights stay."""

import asyncio

from aiokafka import ConsumerRecord, TopicPartition

from prognostics.errors import InputError
from streams.core.events import AlertEvent
from streams.kafka.admin import open_admin, shared_partitions
from streams.kafka.clients import Outgoing, open_reader, open_writer, partition_for, read_newest, read_to_end
from streams.kafka.connection import Connection, plain_errors
from streams.kafka.formats import POSITIONS_KEY, REDRIVEN_KEYS, StoredPositions, dump, event_in
from streams.kafka.inputs import LANES
from streams.kafka.standing import StandingAlerts, subject


def reset_state(connection: Connection) -> int:
    """Make workers read the inputs again from their start. Returns how many alerts are left firing."""
    with open_admin(connection) as admin:
        found = admin.require()
        if admin.group()["members"]:
            raise InputError(
                f"Workers of {connection.prefix!r} are running. Stop them all first. "
                "One that was killed counts until its --session-timeout has passed."
            )
    with plain_errors():
        return asyncio.run(
            _reset(connection, shared_partitions(found), {name: found[name].partitions for name in LANES})
        )


async def _reset(connection: Connection, partitions: int, counts: dict[str, int]) -> int:
    # First every former owner is fenced, and its open transaction ended. Only then are the topics' ends final.
    claims = []
    for number in range(partitions):
        async with open_writer(connection, f"partition-{number}") as writer:
            claims.append(await writer.claim("state", number))
    starts = await _starts(connection, counts)
    firing = await _firing(connection, partitions)
    records = []
    for number, claim in enumerate(claims):
        source = TopicPartition(connection.topic("state"), number)
        async with open_reader(connection, [source]) as reader:
            keys = await read_newest(reader, source, claim + 1)
        records += [Outgoing("state", number, key, None) for key in keys if not key.startswith(REDRIVEN_KEYS)]
        forwarded = starts[TopicPartition(connection.topic("forwarded"), number)]
        positions = StoredPositions(partitions, {"forwarded": forwarded})
        records.append(Outgoing("state", number, POSITIONS_KEY, dump(positions)))
        own = (alert for alert in firing if partition_for(f"{alert.fleet}/{alert.unit}".encode(), partitions) == number)
        records += StandingAlerts(number).add(own)
    async with open_writer(connection, "reset") as writer:
        await writer.commit(records, {partition: (start, str(partitions)) for partition, start in starts.items()})
    return len(firing)


async def _starts(connection: Connection, counts: dict[str, int]) -> dict[TopicPartition, int]:
    """Where workers will begin. They skip what was forwarded, since they will forward it again."""
    lanes = [
        TopicPartition(connection.topic(name), number) for name, count in counts.items() for number in range(count)
    ]
    forwarded = [lane for lane in lanes if lane.topic == connection.topic("forwarded")]
    async with open_reader(connection, lanes) as reader:
        return {**await reader.beginning_offsets(lanes), **await reader.end_offsets(forwarded)}


async def _firing(connection: Connection, partitions: int) -> list[AlertEvent]:
    """By what subscribers were told, since the state may be gone or unreadable."""
    newest: dict[tuple[str, ...], tuple[ConsumerRecord, AlertEvent]] = {}
    for number in range(partitions):
        async for record in read_to_end(connection, TopicPartition(connection.topic("alerts"), number)):
            if type(event := event_in(record.value)) is AlertEvent:
                # A unit has alerts on two partitions if their number has changed.
                other, _ = newest.get(subject(event), (record, event))
                if other.partition == number or other.timestamp < record.timestamp:
                    newest[subject(event)] = record, event
    return [alert for _, alert in newest.values() if alert.state == "firing"]
