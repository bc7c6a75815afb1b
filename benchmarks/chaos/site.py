"""One prefix's topics and workers on a local broker, seen through a client that the product doesn't use."""

import os
import re
import signal
import subprocess
import sys
import time
import uuid
from collections.abc import Callable, Iterable, Mapping, Sequence
from concurrent.futures import Future
from contextlib import suppress
from pathlib import Path
from typing import Self

from confluent_kafka import (
    OFFSET_BEGINNING,
    Consumer,
    KafkaError,
    KafkaException,
    Message,
    Producer,
    TopicPartition,
)
from confluent_kafka.admin import AdminClient, AlterConfigOpType, ConfigEntry, ConfigResource, NewPartitions, NewTopic

from streams.kafka.admin import open_admin
from streams.kafka.connection import Connection
from streams.kafka.inputs import LANES
from streams.kafka.plan import MAX_RECORD_BYTES
from streams.kafka.topics import create_topics

COMMAND = [str(Path(sys.executable).with_name("rulstream"))]
OUTPUTS = ("rul", "alerts", "changes", "dead-letters")
PATIENCE = 240.0
LOSSLESS = {"enable.idempotence": True, "max.in.flight": 1}
"""For a producer. With more in flight, its first batch to a partition is lost if a leader takes over just then."""

_ASK_SECONDS = 10
_ROOT = Path(__file__).parents[2]


def wait_until(condition: Callable[[], object], what: str, seconds: float = PATIENCE) -> None:
    deadline = time.monotonic() + seconds
    while not condition():
        if time.monotonic() > deadline:
            raise TimeoutError(f"Waited {seconds:g} s for {what}.")
        time.sleep(0.1)


class Worker:
    """A worker's process, with its log in a file."""

    def __init__(self, command: Sequence[str], log_file: Path, environment: Mapping[str, str]) -> None:
        self.log_file = log_file
        with log_file.open("wb") as log:
            self.process = subprocess.Popen(
                command, stdin=subprocess.DEVNULL, stdout=log, stderr=log, env=environment, cwd=_ROOT
            )

    @property
    def log(self) -> str:
        return self.log_file.read_text(errors="replace")

    @property
    def running(self) -> bool:
        return self.process.poll() is None

    @property
    def metrics_url(self) -> str:
        self.wait_for_log("/metrics")
        return re.findall(r"http://\S+/metrics", self.log)[0]

    def wait_for_log(self, text: str, times: int = 1) -> Self:
        wait_until(lambda: not self.running or self.log.count(text) >= times, f"{text!r} in {self.log_file}")
        if self.log.count(text) < times:
            raise RuntimeError(f"The worker ended with {self.process.returncode}:\n{self.log}")
        return self

    def wait_until_ready(self) -> Self:
        return self.wait_for_log("Ready.")

    def stop(self) -> int:
        """SIGTERM. Returns the exit code."""
        self.process.terminate()
        return self.process.wait(PATIENCE)

    def kill(self) -> None:
        self.process.kill()
        self.process.wait()

    def freeze(self) -> None:
        self.process.send_signal(signal.SIGSTOP)

    def thaw(self) -> None:
        self.process.send_signal(signal.SIGCONT)


class Site:
    """Has a prefix of its own. Its workers are killed at the end of a `with` block."""

    def __init__(self, brokers: str, folder: Path) -> None:
        self.brokers, self.folder, self.prefix = brokers, folder, f"site-{uuid.uuid4().hex[:8]}"
        self.connection = Connection(brokers, self.prefix)
        self.options = ["--brokers", brokers, "--prefix", self.prefix]
        self.partitions = 0
        self.foreign: dict[str, int] = {}
        """The topics of `[[inputs]]`, by their full names, with their numbers of partitions."""
        self.workers: list[Worker] = []
        self.client_settings = {"bootstrap.servers": brokers, "log_level": 0, "reconnect.backoff.max.ms": 500}
        self.admin = AdminClient(self.client_settings)
        self._onlooker = self._new_onlooker()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        for worker in self.workers:
            worker.kill()
        self._onlooker.close()

    @property
    def lanes(self) -> list[str]:
        """All that workers read."""
        return [*LANES, *self.foreign]

    def reconnect(self) -> None:
        """Forget which broker leads what. A client that only asks would go on asking a dead one."""
        self._onlooker.close()
        self._onlooker = self._new_onlooker()

    def create_topics(self, partitions: int = 3) -> Self:
        create_topics(self.connection, partitions)
        self.partitions = partitions
        return self

    def add_topics(self, partitions: Mapping[str, int]) -> None:
        """By their full names. Each broker has a copy, so that they can be read while one is dead."""
        copies = len(self.brokers.split(","))
        topics = [NewTopic(name, count, copies) for name, count in partitions.items()]
        self._wait_for_leaders(self.admin.create_topics(topics), partitions)

    def add_partitions(self, partitions: Mapping[str, int]) -> None:
        """Bring topics, by their full names, up to these numbers."""
        totals = [NewPartitions(name, count) for name, count in partitions.items()]
        self._wait_for_leaders(self.admin.create_partitions(totals), partitions)

    def configure(self, topic: str, setting: str, value: str) -> None:
        """Change a topic's setting, and wait until the broker shows it."""
        entry = ConfigEntry(setting, value, incremental_operation=AlterConfigOpType.SET)
        resource = ConfigResource("topic", self.connection.topic(topic), incremental_configs=[entry])
        self.admin.incremental_alter_configs([resource])[resource].result()
        wait_until(lambda: self.admin.describe_configs([resource])[resource].result()[setting].value == value, setting)

    def start_worker(
        self,
        *arguments: object,
        metrics_port: int | None = 0,
        command: Sequence[str] = COMMAND,
        environment: Mapping[str, str] = {},
    ) -> Worker:
        """`rulstream worker` with these arguments, on this site's topics."""
        metrics = [] if metrics_port is None else ["--metrics-port", str(metrics_port)]
        return self.start([*command, "worker", *self.options, *metrics, *map(str, arguments)], environment)

    def start(self, command: Sequence[str], environment: Mapping[str, str] = {}) -> Worker:
        log_file = self.folder / f"{self.prefix}-worker-{len(self.workers)}.log"
        self.workers.append(Worker(command, log_file, os.environ | dict(environment)))
        return self.workers[-1]

    def producer(self) -> Producer:
        """With Java's partitioner, which is not librdkafka's default."""
        settings = {"partitioner": "murmur2_random", "message.max.bytes": MAX_RECORD_BYTES}
        return Producer(self.client_settings | LOSSLESS | settings)

    def ends(self, topics: Iterable[str]) -> dict[tuple[str, int], int]:
        """Where each partition ends, open transactions included."""
        return {
            (partition.topic, partition.partition): self._onlooker.get_watermark_offsets(partition, _ASK_SECONDS)[1]
            for partition in self._partitions(topics)
        }

    def progress(self) -> dict[tuple[str, int], int]:
        """How far the workers have committed in each partition of their inputs."""
        offsets = self._onlooker.committed(self._partitions(self.lanes), _ASK_SECONDS)
        return {(found.topic, found.partition): max(0, found.offset) for found in offsets}

    def lag(self) -> int:
        # Progress is read first: what it has caused to be forwarded then counts among the ends.
        progress = self.progress()
        return sum(max(0, end - progress[partition]) for partition, end in self.ends(self.lanes).items())

    def wait_until_drained(self, seconds: float = PATIENCE) -> None:
        """Until all that was published has been processed and committed."""

        def drained() -> bool:
            with suppress(KafkaException):  # A new topic's leader may not be ready.
                if self.lag() == 0:
                    return True
            if not any(worker.running for worker in self.workers):
                raise RuntimeError("No worker is running.\n" + "\n".join(worker.log for worker in self.workers))
            return False

        wait_until(drained, f"the workers to catch up; their logs are in {self.folder}", seconds)

    def consumer(self, topics: Iterable[str], isolation: str = "read_committed") -> Consumer:
        settings = {"group.id": "unused", "enable.auto.commit": False, "enable.partition.eof": True}
        consumer = Consumer(self.client_settings | settings | {"isolation.level": isolation, "fetch.wait.max.ms": 50})
        consumer.assign(self._partitions(topics))
        return consumer

    def records(self, topics: Sequence[str] = OUTPUTS, isolation: str = "read_committed") -> list[Message]:
        """All the records that the topics hold, once no transaction on them is open."""
        ends = self.ends(topics)
        consumer, records = self.consumer(topics, isolation), []

        def read_all() -> bool:
            while (message := consumer.poll(0.05)) is not None:
                where = message.topic(), message.partition()
                if not message.error():
                    records.append(message)
                elif message.error().code() == KafkaError._PARTITION_EOF and message.offset() >= ends.get(where, 0):
                    ends.pop(where, None)
                if not ends:
                    break
            return not ends

        try:
            wait_until(read_all, "open transactions to end")
        finally:
            consumer.close()
        return records

    def events(self, topics: Sequence[str] = OUTPUTS) -> list[bytes]:
        return [record.value() for record in self.records(topics)]

    def _wait_for_leaders(self, answers: Mapping[str, Future], partitions: Mapping[str, int]) -> None:
        for answer in answers.values():
            answer.result()
        with open_admin(self.connection) as admin:
            admin.wait_for_leaders(partitions)

    def _new_onlooker(self) -> Consumer:
        """It reads the group's offsets and never joins. The admin client would hang or crash once a broker died."""
        settings = {"group.id": self.prefix, "enable.auto.commit": False, "isolation.level": "read_uncommitted"}
        return Consumer(self.client_settings | settings)

    def _partitions(self, topics: Iterable[str]) -> list[TopicPartition]:
        return [
            TopicPartition(name if name in self.foreign else self.connection.topic(name), number, OFFSET_BEGINNING)
            for name in topics
            for number in range(1 if name in ("summaries", "priors") else self.foreign.get(name, self.partitions))
        ]
