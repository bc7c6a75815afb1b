"""The Faust worker: the group deals out leases, and agents serve them."""

import asyncio
import gc
import logging
import signal
from collections import defaultdict
from collections.abc import Awaitable, Callable
from functools import partial
from threading import Event, Thread
from typing import Any

import ruptures  # noqa: F401  Loaded at the first change, it would stall every partition for half a second.
from aiokafka.errors import InvalidSessionTimeoutError
from faust import StreamT
from faust.types import TP

from prognostics.errors import InputError
from streams.kafka.assignor import EvenAssignor
from streams.kafka.checks import changed_partitions
from streams.kafka.connection import plain_errors
from streams.kafka.learning import follow_priors, learn
from streams.kafka.lease import Lease
from streams.kafka.partition import Job, Partition
from streams.kafka.rehearsal import rehearse
from streams.kafka.sources import served_names
from streams.kafka.upkeep import Upkeep
from streams.kafka.workarounds import GroupApp

_CHECK_SECONDS = 0.2
_LEAVE_SECONDS = 5
_ALLOCATIONS_BETWEEN_COLLECTIONS = 20_000

log = logging.getLogger(__name__)


def run_worker(job: Job, session_seconds: float) -> None:
    """Work until SIGTERM or SIGINT. The group takes a worker for dead after `session_seconds` of silence."""

    upkeep = Upkeep(job)
    upkeep.run_once(trim=False, starting=True)
    # Before the group is joined, so that no partition is taken from a worker that could serve it meanwhile.
    for fleet in job.fleets.values():
        rehearse(fleet)
        job.observer.ready(False)

    async def run() -> None:
        worker, stopped = _Worker(job, session_seconds), Event()
        first = TP(job.connection.topic("sensors"), 0)
        Thread(target=upkeep.keep_on, args=[lambda: first in worker.leases, stopped], daemon=True).start()
        try:
            await worker.run()
        finally:
            stopped.set()

    # A full collection walks every loaded module and every unit, and no partition is served meanwhile.
    gc.freeze()
    gc.set_threshold(_ALLOCATIONS_BETWEEN_COLLECTIONS)
    with plain_errors():
        asyncio.run(run())


class _Worker:
    """A partition of `sensors` stands for that partition of every input, and that of `priors` for the learner."""

    def __init__(self, job: Job, session_seconds: float) -> None:
        self.job, self.fitted, self.session_seconds = job, dict(job.fleets), session_seconds
        self.leases: dict[TP, Lease] = {}
        self.turns: dict[TP, asyncio.Lock] = defaultdict(asyncio.Lock)
        self.stopping = asyncio.Event()
        self.failure: BaseException | None = None
        self.app = app = GroupApp(
            job.connection, session_seconds, EvenAssignor(job.partitions, served_names(job.fleets)), self._assigned
        )
        forecaster = app.agent(app.channel(), name="forecast", concurrency=job.partitions)(self.forecast)
        self.agents = {job.connection.topic("sensors"): forecaster}
        if not job.frozen:
            self.agents[job.connection.topic("priors")] = app.agent(app.channel(), name="learn")(self.learn)
        self.tasks: set[asyncio.Task[None]] = set()

    async def forecast(self, leases: StreamT[tuple[TP, Lease]]) -> None:
        async for granted, lease in leases:
            await self._hold(granted, lease, partial(self._serve_partition, granted.partition))

    async def learn(self, leases: StreamT[tuple[TP, Lease]]) -> None:
        async for granted, lease in leases:
            await self._hold(granted, lease, partial(learn, self.job.connection, self.fitted))

    async def run(self) -> None:
        for stop_signal in signal.SIGTERM, signal.SIGINT:
            asyncio.get_running_loop().add_signal_handler(stop_signal, self.stopping.set)
        priors = Lease("The reader of priors")
        if not self.job.frozen:
            self._spawn(priors.hold(partial(follow_priors, self.job)))
        self._spawn(self._join(priors))
        self._spawn(self._report_readiness())
        await self.stopping.wait()

        for lease in priors, *self.leases.values():
            lease.ended.set()
        for turn in list(self.turns.values()):
            await turn.acquire()
        for task in self.tasks:
            task.cancel()
        await asyncio.wait([asyncio.create_task(self.app.stop())], timeout=_LEAVE_SECONDS)
        if self.failure:
            raise self.failure
        log.info("Stopped.")

    async def _join(self, priors: Lease) -> None:
        # After a restart, no forecast may come from an older prior than the last did.
        while not (self.job.frozen or priors.ready):
            await asyncio.sleep(_CHECK_SECONDS / 4)
        await self.app.start()
        try:
            await self.app.stay_in_group(list(self.agents))
        except InvalidSessionTimeoutError:
            raise InputError(
                f"The brokers do not allow --session-timeout {self.session_seconds:g}. Keep it between their "
                "group.min.session.timeout.ms and group.max.session.timeout.ms, by default 6 and 1800 seconds."
            ) from None

    def _assigned(self, assigned: set[TP]) -> None:
        if self.stopping.is_set():
            return
        if (highest := max((granted.partition for granted in assigned), default=0)) >= self.job.partitions:
            self._fail(changed_partitions(self.job.connection, self.job.partitions, highest + 1))
            return
        for lost in self.leases.keys() - assigned:
            self.leases.pop(lost).ended.set()
        sensors = self.job.connection.topic("sensors")
        for granted in assigned - self.leases.keys():
            lease = Lease(f"Partition {granted.partition}" if granted.topic == sensors else "The learner")
            self.leases[granted] = lease
            channel: Any = self.agents[granted.topic].channel
            self._spawn(channel.put((granted, lease)))
        log.info("Assigned: %s.", ", ".join(self.leases[key].name.lower() for key in sorted(assigned)) or "nothing")

    async def _serve_partition(self, number: int, lease: Lease) -> None:
        await Partition(self.job, number).serve(lease)

    async def _hold(self, granted: TP, lease: Lease, serve: Callable[[Lease], Awaitable[None]]) -> None:
        # A partition can come back before its former lease has wound up.
        async with self.turns[granted]:
            await self._guarded(lease.hold(serve))

    async def _report_readiness(self) -> None:
        was_ready = False
        while True:
            ready = self.app.in_group and all(lease.ready for lease in self.leases.values())
            self.job.observer.ready(ready)
            if ready != was_ready:
                log.info("Ready." if ready else "Not ready: restoring partitions, or waiting for Kafka.")
            was_ready = ready
            await asyncio.sleep(_CHECK_SECONDS)

    def _spawn(self, work: Awaitable[None]) -> None:
        task = asyncio.create_task(self._guarded(work))
        self.tasks.add(task)
        task.add_done_callback(self.tasks.discard)

    async def _guarded(self, work: Awaitable[None]) -> None:
        """Faust would log an agent's error and start it again, with its lease lost. Here an error ends the worker."""
        try:
            await work
        except Exception as error:
            self._fail(error)

    def _fail(self, error: BaseException) -> None:
        self.failure = self.failure or error
        self.stopping.set()
