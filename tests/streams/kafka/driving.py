"""What the Kafka tests share. Partitions are served in process where the group plays no part, which is quicker."""

import asyncio
import json
from functools import partial

from confluent_kafka import Producer, TopicPartition

from benchmarks.chaos.site import wait_until
from benchmarks.chaos.verifier import compare
from streams.core.events import encode_event
from streams.core.observer import Observer
from streams.files.fleets import save_fleet
from streams.kafka.lease import Lease
from streams.kafka.partition import Job, Partition
from streams.offline.replay import Replay
from tests.events import checked


def folder_of(fleet, tmp_path):
    folder = tmp_path / fleet.name
    save_fleet(fleet, folder)
    return folder


def payload_of(message):
    return message if message is None or isinstance(message, bytes) else json.dumps(message).encode()


def send(site, messages, topic="sensors", key="trent/E1"):
    producer = site.producer()
    for message in messages:
        producer.produce(site.connection.topic(topic), payload_of(message), key)
    assert producer.flush(60) == 0


def send_to(site, topic, partition, messages):
    producer = site.producer()
    for message in messages:
        producer.produce(site.connection.topic(topic), payload_of(message), partition=partition)
    assert producer.flush(60) == 0


def open_transaction(site, topic, messages):
    producer = Producer(site.client_settings | {"transactional.id": site.prefix, "transaction.timeout.ms": 600_000})
    producer.init_transactions()
    producer.begin_transaction()
    for message in messages:
        producer.produce(site.connection.topic(topic), payload_of(message), "trent/E1", partition=0)
    producer.flush()
    return producer


def replay(fleets, messages):
    driver = Replay(fleets, frozen=True)
    return [encode_event(event) for message in messages for event in driver.feed(payload_of(message))]


def assert_same(expected, seen):
    assert expected
    for event in seen:
        checked(event)
    damage = compare(expected, seen)
    assert not damage, damage


def add_partitions(site, names, count):
    site.add_partitions({site.connection.topic(name): count for name in names})


def delete_topic(site, name):
    topic = site.connection.topic(name)
    site.admin.delete_topics([topic])[topic].result()
    wait_until(lambda: topic not in site.admin.list_topics(timeout=60).topics, "the topic to go")


def expire(site, names):
    """As retention would."""
    ends = [TopicPartition(*partition, end) for partition, end in site.ends(names).items()]
    for deletion in site.admin.delete_records(ends).values():
        deletion.result()


def events_of(site, topic):
    return [checked(event) for event in site.events([topic])]


def job_for(site, fleets, observer=None, *, frozen=True, accept_loss=False, caps=()):
    by_name = {fleet.name: fleet for fleet in fleets}
    return Job(site.connection, site.partitions, by_name, observer or Observer(), frozen, accept_loss, dict(caps))


async def until(condition, *tasks):
    """Wait for a condition that may block, and fail as soon as one of the tasks does."""
    async with asyncio.timeout(240):
        while not await asyncio.to_thread(condition):
            for task in tasks:
                if task.done():
                    task.result()
            await asyncio.sleep(0.05)


async def serve_partition(job, number, lease):
    await Partition(job, number).serve(lease)


def drain(site, fleets, observer=None, **options):
    """Restore every partition, process all that waits, and stop."""
    serve(site, fleets, lambda: site.lag() == 0, observer=observer, **options)


def serve(site, fleets, *stages, observer=None, **options):
    """Serve every partition while each stage in turn is called until it is true. One that returns None is done."""
    job = job_for(site, fleets, observer, **options)

    async def run():
        leases = [Lease(f"Partition {number}") for number in range(site.partitions)]
        tasks = [
            asyncio.create_task(lease.hold(partial(serve_partition, job, number)))
            for number, lease in enumerate(leases)
        ]
        try:
            for stage in (lambda: all(lease.ready for lease in leases), *stages):
                await until(lambda stage=stage: stage() in (None, True), *tasks)
        finally:
            for lease in leases:
                lease.ended.set()
            await asyncio.gather(*tasks, return_exceptions=True)

    asyncio.run(run())
