"""The faults. Each is struck just after a slice of the input has arrived, so that the workers are busy."""

import random
import time
from collections import Counter
from collections.abc import Callable, Sequence

from confluent_kafka import KafkaException

from benchmarks.chaos.site import Site, Worker, wait_until
from deploy.kafka.broker import Cluster

WORKERS = 3

_LONG_OUTAGE_SECONDS = 35  # Longer than a transaction may take.

Feed = Callable[[], None]


class Faults:
    """Keeps three workers going, as a supervisor would. `crashes` are those that ended unasked, once ready."""

    def __init__(
        self, site: Site, cluster: Cluster | None, start_worker: Callable[..., Worker], rng: random.Random
    ) -> None:
        self.site, self.cluster, self.start_worker, self.rng = site, cluster, start_worker, rng
        self.workers: list[Worker] = []
        self.crashes: list[Worker] = []
        self.furthest: Counter[tuple[str, int]] = Counter()

    def strike(self, fault: str, feed: Feed) -> None:
        self._wait(lambda: all("Ready." in worker.log for worker in self.workers), "the workers to start")
        if self.rng.random() < 0.7:  # Otherwise this fault lands on top of the last.
            self.settle()
        getattr(self, fault)(feed)

    def settle(self) -> None:
        self._wait(self._caught_up, "the workers to catch up")

    def kill(self, feed: Feed) -> None:
        self._get_busy(feed)
        self._take_one().kill()

    def kill_after_commit(self, feed: Feed) -> None:
        doomed = self.start_worker("doomed")
        self._wait(lambda: "Ready." in doomed.log or not doomed.running, "a newcomer to take its partitions")
        feed()
        self.settle()
        doomed.kill()  # It is dead by now, unless none of the input was its own.

    def kill_in_recovery(self, feed: Feed) -> None:
        self._take_one().stop()
        newcomer = self.start_worker()
        self.settle()
        feed()
        wait_until(lambda: "partition" in newcomer.log or "Ready." in newcomer.log or not newcomer.running, "a join")
        time.sleep(self.rng.uniform(0, 0.2))
        newcomer.kill()

    def freeze_busy(self, feed: Feed) -> None:
        self._get_busy(feed)
        self._frozen_during(lambda: None)

    def freeze_idle(self, feed: Feed) -> None:
        self.settle()
        self._frozen_during(feed)

    def wake_unaware(self, feed: Feed) -> None:
        """The others stand still as the sleeper wakes, so the group can't tell it that its partitions are gone."""
        self._wait(self._all_restored, "the workers to restore")
        self._frozen_during(feed, unaware=True)

    def add(self, feed: Feed) -> None:
        self.workers.append(newcomer := self.start_worker())
        newcomer.wait_for_log("Metrics")
        feed()

    def remove(self, feed: Feed) -> None:
        self._get_busy(feed)
        if (leaver := self._take_one()).stop():
            self.crashes.append(leaver)

    def kill_broker(self, feed: Feed, outage: float = 1.0) -> None:
        if self.cluster is None:
            raise ValueError("This fault needs a cluster of its own.")
        node = self.rng.randrange(len(self.cluster.ports))
        self._get_busy(feed)
        self.cluster.kill(node)
        time.sleep(outage)
        if len(self.cluster.ports) > 1:  # The others must carry on without it.
            self.settle()
        self.cluster.start(node)
        self.cluster.wait_until_serving(node)
        self._wait(self._all_replicas_in_step, "the broker to catch up")

    def long_outage(self, feed: Feed) -> None:
        self.kill_broker(feed, _LONG_OUTAGE_SECONDS)

    def _get_busy(self, feed: Feed) -> None:
        feed()
        time.sleep(self.rng.uniform(0.05, 0.5))

    def _take_one(self) -> Worker:
        return self.workers.pop(self.rng.randrange(len(self.workers)))

    def _frozen_during(self, action: Callable[[], None], *, unaware: bool = False) -> None:
        """A worker wakes only once the group has dropped it and others have done its work."""
        sleeper = self.rng.choice(self.workers)
        others = {worker: worker.log.count("Assigned") for worker in self.workers if worker is not sleeper}
        sleeper.freeze()
        action()
        self._wait(lambda: any(worker.log.count("Assigned") > seen for worker, seen in others.items()), "a rebalance")
        self.settle()
        for worker in others if unaware else ():
            worker.freeze()
        sleeper.thaw()
        time.sleep(self.rng.uniform(1, 2) + 2 * unaware)
        for worker in others:
            worker.thaw()

    def _all_restored(self) -> bool:
        logs = [worker.log for worker in self.workers]
        time.sleep(2)
        steady = logs == [worker.log for worker in self.workers]
        return steady and all(log.rfind("Ready.") > log.rfind("Not ready") for log in logs)

    def _caught_up(self) -> bool:
        # A worker that is not fenced moves the group's offsets back. That is for the verifier to judge.
        self.furthest |= Counter(self.site.progress())
        return all(self.furthest[partition] >= end for partition, end in self.site.ends(self.site.lanes).items())

    def _all_replicas_in_step(self) -> bool:
        topics = self.site.admin.list_topics(timeout=10).topics.values()
        return all(len(part.isrs) == len(part.replicas) for topic in topics for part in topic.partitions.values())

    def _wait(self, condition: Callable[[], bool], what: str) -> None:
        def supervised() -> bool:
            self.crashes += [worker for worker in self.workers if not worker.running and "Ready." in worker.log]
            self.workers = [worker for worker in self.workers if worker.running]
            self.workers += [self.start_worker() for _ in range(WORKERS - len(self.workers))]
            try:
                return condition()
            except KafkaException:  # A broker is away.
                self.site.reconnect()
                return False

        wait_until(supervised, f"{what}; the logs are in {self.site.folder}")


def schedule(kinds: Sequence[str], count: int, rng: random.Random) -> list[str]:
    """Each kind as often as it is listed, in a seeded order."""
    faults = [kinds[number % len(kinds)] for number in range(count)]
    rng.shuffle(faults)
    return faults
