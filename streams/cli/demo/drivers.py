"""The two ways from the demo's messages to its board: in process, and through Kafka."""

import os
import signal
import time
from collections.abc import Callable, Iterator
from contextlib import closing, suppress
from functools import partial
from threading import Event, Thread
from typing import TYPE_CHECKING

from streams.cli.demo.summary import Summary
from streams.cli.page import follow_topics
from streams.core.events import DeadLetter
from streams.core.fleet import Fleet
from streams.core.messages import decode
from streams.core.observer import Steps
from streams.metrics.fleet import FleetMetrics
from streams.offline.replay import Replay
from streams.web.board import Board

if TYPE_CHECKING:
    from streams.kafka.connection import Connection

Payloads = Callable[[Event], Iterator[bytes]]
"""Gives messages until they end or the event is set."""

_SESSION_SECONDS = 10
_SETTLE_SECONDS = 1


def in_process(
    fleet: Fleet, metrics: FleetMetrics, board: Board, payloads: Payloads, summary: Summary | None = None
) -> None:
    driver, version = Replay([fleet]), fleet.prior_version
    metrics.ready(True)
    board.report("live")
    for payload in payloads(Event()):
        message = decode(payload, "demo", driver.fleets)
        if isinstance(message, DeadLetter):
            metrics.refused(message)
            continue
        start = time.perf_counter()
        outcome = driver.apply(message)
        metrics.stepped(0, fleet.name, Steps().add(message, outcome, time.perf_counter() - start))
        if driver.fleets[fleet.name].prior_version != version:
            version = driver.fleets[fleet.name].prior_version
            metrics.prior_in_use(fleet.name, version, time.time())
        now = time.time()
        for event in outcome.events:
            board.add(event, now)
        if summary:
            summary.add(outcome.events)


def publish_readings(connection: "Connection", fleet: Fleet, payloads: Payloads, stop: Event | None = None) -> None:
    from streams.kafka.publishing import publish

    publish(connection, ((payload, "demo") for payload in payloads(stop or Event())), {fleet.name: fleet})


def through_kafka(
    connection: "Connection",
    fleet: Fleet,
    metrics: FleetMetrics,
    board: Board,
    payloads: Payloads,
    summary: Summary | None = None,
) -> None:
    """A publisher, a worker and a reader that meet only in Kafka. Runs until `summary` is whole, or a signal."""
    from streams.kafka.partition import Job
    from streams.kafka.topics import check_topics, create_topics
    from streams.kafka.worker import run_worker

    board.report("starting", "Creating the topics and starting a worker.")
    create_topics(connection)
    job = Job(connection, check_topics(connection), {fleet.name: fleet}, metrics, frozen=False, accept_loss=True)
    started, stop = time.time(), Event()
    failures: list[Exception] = []

    def beside_worker(work: Callable[[], None], *, ends_run: bool) -> None:
        try:
            work()
        except Exception as error:
            failures.append(error)
        if (ends_run or failures) and not stop.is_set():
            stop.set()
            os.kill(os.getpid(), signal.SIGINT)

    read = partial(beside_worker, partial(_read, connection, board, started, summary, stop), ends_run=True)
    send = partial(beside_worker, partial(publish_readings, connection, fleet, payloads, stop), ends_run=False)
    threads = [Thread(target=work, daemon=True) for work in (read, send)]
    try:
        with suppress(KeyboardInterrupt):  # The signal may come before the worker listens for it.
            for thread in threads:
                thread.start()
            run_worker(job, _SESSION_SECONDS)
    finally:
        stop.set()
    if failures:
        raise failures[0]
    for thread in threads:
        thread.join(timeout=2)
    if summary and not summary.whole:
        raise KeyboardInterrupt


def _read(connection: "Connection", board: Board, since: float, summary: Summary | None, stop: Event) -> None:
    heard_at = time.monotonic()
    with closing(follow_topics(connection, board, since)) as polls:
        for events in polls:
            if summary and events:
                summary.add(events)
                heard_at = time.monotonic()
            # The last alerts may come a poll after the last forecast.
            if stop.is_set() or (summary and summary.whole and time.monotonic() > heard_at + _SETTLE_SECONDS):
                return
