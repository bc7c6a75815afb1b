"""Producers and consumers that know nothing of rulstream."""

import subprocess

import pytest
from confluent_kafka import Producer

from deploy.kafka.broker import java
from prognostics.simulation.scenarios import simulate
from streams.offline.simulated import simulated_payloads
from tests.events import checked
from tests.streams.fleets import fitted
from tests.streams.kafka.driving import assert_same, drain, replay

pytestmark = pytest.mark.kafka

PAYLOADS = simulated_payloads(simulate("mixed", units=12, seed=1), "trent")[:1500]


def key_of(payload):
    return b"trent/" + payload.split(b'"')[7]


def console(tool, site, topic, *arguments, lines=()):
    where = "--bootstrap-server", site.brokers, "--topic", site.connection.topic(topic)
    command = java(f"org.apache.kafka.tools.{tool}", *where, *arguments)
    return subprocess.run(command, input=b"\n".join(lines), capture_output=True, check=True, timeout=240).stdout


def test_javas_console_producer_and_consumer(site):
    keyed, bare = PAYLOADS[:1200], PAYLOADS[1200:]
    lines = [key_of(payload) + b"\t" + payload for payload in keyed]
    console("ConsoleProducer", site, "sensors", "--property", "parse.key=true", lines=lines)
    drain(site, [fitted()])
    assert site.records(["forwarded"]) == []
    console("ConsoleProducer", site, "sensors", "--batch-size", "1000000", "--timeout", "60000", lines=bare)
    drain(site, [fitted()])
    assert site.records(["forwarded"])

    expected = [event for event in replay([fitted()], PAYLOADS) if checked(event)["type"] == "rul"]
    options = "--from-beginning", "--isolation-level", "read_committed", "--max-messages", str(len(expected))
    assert_same(expected, console("consumer.ConsoleConsumer", site, "rul", *options).splitlines())


def test_confluent_kafka_with_its_default_partitioner(site):
    producer = Producer({"bootstrap.servers": site.brokers})
    for payload in PAYLOADS:
        producer.produce(site.connection.topic("sensors"), payload, key_of(payload))
    producer.flush()
    drain(site, [fitted()])
    assert_same(replay([fitted()], PAYLOADS), site.events())
    assert 0 < len(site.records(["forwarded"])) < len(PAYLOADS)
