"""Live learning: one worker of the group turns summaries into priors, and every worker follows the priors."""

import asyncio
import logging
import time
from collections.abc import Mapping

from aiokafka import ConsumerRecord, TopicPartition

from streams.core.fleet import Fleet
from streams.core.learner import Learner, RefitError
from streams.core.prior import LearnedPrior
from streams.kafka.clients import Outgoing, Writer, open_reader, open_writer, poll, read_newest
from streams.kafka.connection import Connection
from streams.kafka.formats import StoredPrior, StoredSummary, dump, load
from streams.kafka.lease import Lease
from streams.kafka.partition import Job

_QUIET_SECONDS = 3.0
_REST = 20  # After a quiet spell, refits take at most a twentieth of the time.

log = logging.getLogger(__name__)


async def follow_priors(job: Job, lease: Lease) -> None:
    """Keep `job.fleets` at the newest priors. The lease is ready once those already committed are in use."""
    source = TopicPartition(job.connection.topic("priors"), 0)
    async with open_reader(job.connection, [source]) as reader:
        end = (await reader.end_offsets([source]))[source]
        for record in (await read_newest(reader, source, end)).values():
            _adopt(job, record, starting=True)
        lease.ready = True
        while not lease.ended.is_set():
            for record in await poll(reader, source):
                if record.value is not None:
                    _adopt(job, record, starting=False)


def _adopt(job: Job, record: ConsumerRecord, *, starting: bool) -> None:
    learned = load(record.value, StoredPrior, record.topic).prior
    fleet = job.fleets.get(learned.fleet.partition("/")[0])
    if fleet is None or (own := fleet.learning.get(learned.fleet)) is None:
        return
    if starting and learned.fitted != own.fitted:
        learned = _successor(learned, own)
    job.fleets[fleet.name] = renewed = fleet.with_learned(learned)
    if renewed is not fleet:
        job.observer.prior_in_use(own.key, learned.version, record.timestamp / 1000)


def _successor(outdated: LearnedPrior, fleet: Fleet) -> LearnedPrior:
    """A new prior.json takes the version after the last one learned from the old, so that versions only rise."""
    return LearnedPrior(fleet.key, fleet.fitted, outdated.version + 1, fleet.prior.parameters)


class _Lessons:
    """One fleet's learner, and when it is next to refit."""

    def __init__(self, fitted: Fleet, stored: StoredPrior | None) -> None:
        self.learner = Learner(fitted, stored.prior.version if stored else 1)
        self.learned_until = stored.learned_until if stored else 0
        self.heard_at = time.monotonic()
        self.quiet_seconds = _QUIET_SECONDS

    def add(self, stored: StoredSummary, offset: int) -> None:
        self.learner.add(stored.summary)
        self.heard_at = time.monotonic()
        if offset < self.learned_until:
            self.learner.unlearned = 0

    @property
    def due(self) -> bool:
        quiet = time.monotonic() - self.heard_at > self.quiet_seconds
        return self.learner.due or (quiet and self.learner.unlearned > 0)

    def refit(self) -> LearnedPrior | None:
        start = time.monotonic()
        try:
            return self.learner.refit()
        except RefitError as error:
            log.warning("%s", error)
            return None
        finally:
            self.quiet_seconds = max(_QUIET_SECONDS, _REST * (time.monotonic() - start))


async def learn(connection: Connection, fitted: Mapping[str, Fleet], lease: Lease) -> None:
    """The learner keeps nothing of its own: it is what the summaries and the priors in Kafka make it."""
    source = TopicPartition(connection.topic("summaries"), 0)
    async with open_writer(connection, "learner") as writer:
        lessons = await _restore(writer, fitted)
        async with open_reader(connection, [source]) as reader:
            end = (await reader.end_offsets([source]))[source]
            lease.ready = True
            while not lease.ended.is_set():
                for record in await poll(reader, source):
                    stored = record.value and load(record.value, StoredSummary, source.topic)
                    if stored and stored.summary.fleet in lessons:
                        lessons[stored.summary.fleet].add(stored, record.offset)
                position = await reader.position(source)
                for fleet_lessons in lessons.values():
                    due = position >= end and fleet_lessons.due
                    if due and (learned := await asyncio.to_thread(fleet_lessons.refit)):
                        await _publish(writer, StoredPrior(learned, position))
                        lease.failures = 0


async def _restore(writer: Writer, fitted: Mapping[str, Fleet]) -> dict[str, _Lessons]:
    source = TopicPartition(writer.connection.topic("priors"), 0)
    claim = await writer.claim("priors", 0)
    async with open_reader(writer.connection, [source]) as reader:
        newest = await read_newest(reader, source, claim + 1)
    lessons = {}
    for name, fleet in (pair for each in fitted.values() for pair in each.learning.items()):
        record = newest.get(name.encode())
        stored = load(record.value, StoredPrior, source.topic) if record else None
        if stored and stored.prior.fitted != fleet.fitted:
            stored = StoredPrior(_successor(stored.prior, fleet), learned_until=0)
            await _publish(writer, stored)
        lessons[name] = _Lessons(fleet, stored)
    return lessons


async def _publish(writer: Writer, stored: StoredPrior) -> None:
    await writer.commit([Outgoing("priors", 0, stored.prior.fleet.encode(), dump(stored))])
    log.info("The prior of %s is now at version %d.", stored.prior.fleet, stored.prior.version)
